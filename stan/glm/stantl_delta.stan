  real sigma = 1;  // scales are in units of the linear predictor
#include shared/delta.stan
