// R2-D2 (Zhang, Naughton, Bondell and Reich 2022): a uniform prior on R2, the share of the
// source's residual variance that the change explains. A Dirichlet(1/4) splits it over
// the terms, and given its share delta_j is Laplace.
// @stantl: shortcuts
data {
  // n, p, unit and the likelihood's data
#include stantl_data.stan
}
parameters {
  // the likelihood's parameters
#include stantl_parameters.stan
  real<lower=0, upper=1> R2;
  vector<lower=0>[p] share;  // gamma variables, Dirichlet once normalised
  vector<lower=0>[p] psi;    // a normal with exponential variance is Laplace
}
transformed parameters {
  real tau = sqrt(R2 / (1 - R2));
  vector[p] delta_scale = tau * sqrt(n / sum(share) * share .* psi) .* unit;
  // sigma, and delta ~ N(0, sigma^2 delta_scale^2)
#include stantl_delta.stan
}
model {
  share ~ gamma(0.25, 1);
  psi ~ exponential(1);
  // the densities of delta and sigma, and the likelihood
#include stantl_likelihood.stan
}
