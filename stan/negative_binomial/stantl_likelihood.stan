  // The same as glm/stantl_likelihood.stan with response.stan, in one faster statement.
#include shared/latent_prior.stan
#include priors.stan
  y ~ neg_binomial_2_log_glm(X, baseline, append_row(delta, latent), stantl_phi);
