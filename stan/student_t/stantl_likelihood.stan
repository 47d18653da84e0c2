#include shared/delta_prior.stan
  latent ~ normal(latent_mean + latent_slope * delta, latent_sd);
  if (sigma_known) {
    sigma_raw ~ std_normal();
  } else {
    target += -0.5 * square(log(sigma / sigma_median));
  }
  stantl_nu ~ gamma(2, 0.1);
  y ~ student_t(stantl_nu, baseline + X * append_row(delta, latent), sigma);
