// The horseshoe+ (Bhadra, Datta, Polson and Willard 2017): each local scale is the
// product of two half-Cauchy variables, which sharpens the spike and thickens the tails.
// @stantl: shortcuts
data {
  // n, p, unit and the likelihood's data
#include stantl_data.stan
}
parameters {
  // the likelihood's parameters
#include stantl_parameters.stan
  real<lower=0> tau;
  vector<lower=0>[p] lambda;
  vector<lower=0>[p] eta;
}
transformed parameters {
  vector[p] delta_scale = tau * lambda .* eta .* unit;
  // sigma, and delta ~ N(0, sigma^2 delta_scale^2)
#include stantl_delta.stan
}
model {
  tau ~ cauchy(0, 1);
  lambda ~ cauchy(0, 1);
  eta ~ cauchy(0, 1);
  // the densities of delta and sigma, and the likelihood
#include stantl_likelihood.stan
}
