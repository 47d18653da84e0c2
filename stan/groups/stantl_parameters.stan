#include stantl_parameters.stan
  real<lower=0> stantl_sd_raw;
  vector[stantl_groups] stantl_intercepts_raw;
