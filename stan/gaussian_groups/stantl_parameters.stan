  vector[k] latent;
  vector[p] delta_raw;
  real sigma_raw;
  real<lower=0> stantl_sd_raw;
