  real sigma_raw;
