// The penalised-complexity prior, delta ~ N(0, tau^2 I), for the families other than the Gaussian.
// @stantl: shortcuts
functions {
  // log_pcp_lpdf()
#include functions/pcp.stan
}
data {
  // n, p, unit and the family's data
#include stantl_data.stan
  // tau_fixed, tau_guess, rate, source_variance
#include shared/pcp_data.stan
}
parameters {
  // delta_raw, and the family's own parameters
#include stantl_parameters.stan
  real tau_raw;
}
transformed parameters {
  real tau = tau_fixed > 0 ? tau_fixed : tau_guess * exp(tau_raw);
  vector[p] delta_scale = rep_vector(tau, p);
  // sigma, and delta ~ N(0, sigma^2 delta_scale^2)
#include stantl_delta.stan
  // This prior's sd is tau whatever sigma is, in a family where that is not 1.
  delta_scale = delta_scale / sigma;
  delta = delta_raw .* inv_sqrt(information + inv_square(tau));
}
model {
  // the prior of tau
#include shared/pcp_prior.stan
  // the density of delta, and the likelihood
#include stantl_likelihood.stan
}
