  vector[k] latent;
  vector[p] delta_raw;
  // 1 / sqrt(phi). Without the bound the density loses its precision, and has a false mode.
  real<lower=0.01> stantl_spread;
