  // The same as glm/stantl_likelihood.stan with response.stan, in one faster statement.
#include shared/latent_prior.stan
  y ~ poisson_log_glm(X, baseline, append_row(delta, latent));
