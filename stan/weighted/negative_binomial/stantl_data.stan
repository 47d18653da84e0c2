#include shortcuts/negative_binomial/stantl_data.stan
  vector<lower=0>[n] stantl_w;  // each row's weight; stantl_counts has their sums
