// The penalised-complexity prior, delta ~ N(0, tau^2 I), for the families other than the Gaussian.
// That prior is the same along any axes. So while this code is unedited, stantl states delta along
// those of the likelihood, which is faster. An edited copy gets delta term by term.
// @stantl: shortcuts
functions {
  // log_pcp_lpdf()
#include functions/pcp.stan
}
data {
  // n, p, unit, information and the family's data
#include stantl_data.stan
  vector[p] score;  // roughly the log-likelihood's gradient at delta = 0; no part of the model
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
  real shift_density;
  {
    // delta is sampled about its mean given tau, so that the two are nearly unrelated.
    // shift_density corrects the include's prior of delta_raw for that.
    vector[p] variance = inv(information + inv_square(tau));
    vector[p] about_mean = delta_raw .* sqrt(variance);
    delta = about_mean + score .* variance;
    shift_density = 0.5 * (dot_self(about_mean) - dot_self(delta)) / square(tau);
  }
}
model {
  // the prior of tau
#include shared/pcp_prior.stan
  target += shift_density;
  // the density of delta, and the likelihood
#include stantl_likelihood.stan
}
