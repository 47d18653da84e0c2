#include shared/delta_prior.stan
  latent ~ normal(latent_mean + latent_slope * delta, latent_sd);
  y ~ binomial_logit(stantl_trials, baseline + X * append_row(delta, latent));
