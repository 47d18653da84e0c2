#include shared/delta_prior.stan
  latent ~ normal(latent_mean + latent_slope * delta, latent_sd);
  y ~ bernoulli_logit_glm(X, baseline, append_row(delta, latent));
