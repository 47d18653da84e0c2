#include shared/delta_prior.stan
  latent ~ normal(latent_mean + latent_slope * delta, latent_sd);
  stantl_spread ~ std_normal();
  y ~ neg_binomial_2_log_glm(X, baseline, append_row(delta, latent), stantl_phi);
