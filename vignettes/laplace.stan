// The Bayesian lasso: a normal whose variance is exponential is Laplace.
data {
  // n, p, unit and the likelihood's data
#include stantl_data.stan
}
parameters {
  // the likelihood's parameters
#include stantl_parameters.stan
  real<lower=0> tau;
  vector<lower=0>[p] psi;
}
transformed parameters {
  vector[p] delta_scale = tau * sqrt(psi) .* unit;
  // sigma, and delta ~ N(0, sigma^2 delta_scale^2)
#include stantl_delta.stan
}
model {
  tau ~ cauchy(0, 1);
  psi ~ exponential(1);
  // the densities of delta and sigma, and the likelihood
#include stantl_likelihood.stan
}
