  real sigma_raw;
  vector[p] delta_raw;
