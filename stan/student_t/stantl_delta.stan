  // sigma_raw is roughly in units of log(sigma)'s posterior sd.
  real sigma = sigma_known ? 1.0 : exp(sigma_raw / sqrt(n));
#include shared/delta.stan
