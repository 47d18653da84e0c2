  real<lower=0> tau_fixed;        // 0: learn tau
  real<lower=0> tau_guess;        // where sampling starts; no part of the model
  real<lower=0> rate;             // the paper's lambda
  real<lower=0> source_variance;  // a source coefficient's variance, over sigma^2
