#include shared/latent_prior.stan
  {
    vector[p + k] stantl_coef = append_row(delta, latent);
#include groups/intercepts.stan
    vector[rows(X)] stantl_eta = baseline + X * stantl_coef + stantl_intercepts[stantl_group];
#include response.stan
  }
