#include shared/delta_prior.stan
  latent ~ normal(latent_mean + latent_slope * delta, latent_sd);
