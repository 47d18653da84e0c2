  real<lower=0> tau_fixed;            // 0: learn tau
  real<lower=0> tau_factor;           // under 1 on a logit or log scale with few events
  real<lower=0> slab;                 // its width over sigma; 0 for the paper's plain horseshoe
  int<lower=0, upper=1> learn_slope;  // 1: learn one factor on all the source's slopes
  vector[p] source;                   // those slopes, in delta's units
  real<lower=0> source_information;   // the likelihood's curvature along them
