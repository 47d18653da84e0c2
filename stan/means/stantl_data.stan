  int<lower=1> n;           // equals p: one observation a mean
  int<lower=1> p;
  vector<lower=0>[p] unit;  // sd of z over sigma: sqrt(1 / n1 + 1 / n2)
  vector[p] z;              // target means less source means
  // sigma_known, sigma_median, rss, dof
#include shared/sigma_data.stan
