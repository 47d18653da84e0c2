// Dirichlet-Laplace with a = 1/2 (Bhattacharya, Pati, Pillai and Dunson 2015): delta_j is
// Laplace with scale tau phi_j, phi ~ Dirichlet(a), tau ~ Gamma(p a, 1/2). The products
// lambda_j = tau phi_j are independent Gamma(a, 1/2), so no simplex is needed.
// @stantl: shortcuts
data {
  // n, p, unit and the likelihood's data
#include stantl_data.stan
}
parameters {
  // the likelihood's parameters
#include stantl_parameters.stan
  vector<lower=0>[p] lambda;
  vector<lower=0>[p] psi;  // a normal with exponential variance is Laplace
}
transformed parameters {
  real tau = sum(lambda);
  vector[p] delta_scale = lambda .* sqrt(psi) .* unit;
  // sigma, and delta ~ N(0, sigma^2 delta_scale^2)
#include stantl_delta.stan
}
model {
  lambda ~ gamma(0.5, 0.5);
  psi ~ exponential(0.5);
  // the densities of delta and sigma, and the likelihood
#include stantl_likelihood.stan
}
