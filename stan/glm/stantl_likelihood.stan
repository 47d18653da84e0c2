#include shared/latent_prior.stan
  {
    vector[rows(X)] stantl_eta = baseline + X * append_row(delta, latent);
#include response.stan
  }
