  vector[k] latent;
  vector[p] delta_raw;
  vector[stantl_splines] stantl_hazard;
