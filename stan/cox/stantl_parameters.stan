  vector[k] latent;
  vector[p] delta_raw;
  vector[stantl_splines - 1] stantl_hazard;
