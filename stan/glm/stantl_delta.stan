  real sigma = 1;  // scales are in units of the linear predictor
  // delta
#include shared/delta.stan
