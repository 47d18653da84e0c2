  vector[k] latent;
  vector[p] delta_raw;
