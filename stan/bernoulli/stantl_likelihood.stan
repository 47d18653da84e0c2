  // The same as glm/stantl_likelihood.stan with response.stan, in one faster statement.
#include shared/latent_prior.stan
  y ~ bernoulli_logit_glm(X, baseline, append_row(delta, latent));
