// The penalised-complexity prior with one factor on the source's slopes, for the families other
// than the Gaussian: delta ~ N((slope - 1) source, tau^2 I).
// As in pcp_delta_glm.stan, delta is along the likelihood's axes while this code is unedited.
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
  int<lower=0, upper=1> learn_slope;  // 0 if the source has no slopes
  vector[p] source;                   // those slopes, in delta's units
}
parameters {
  // delta_raw, and the family's own parameters
#include stantl_parameters.stan
  real tau_raw;
#include shared/slope_parameters.stan
}
transformed parameters {
  real tau = tau_fixed > 0 ? tau_fixed : tau_guess * exp(tau_raw);
  vector[p] delta_scale = rep_vector(tau, p);
  // sigma
#include stantl_delta.stan
  // This prior's sd is tau whatever sigma is, in a family where that is not 1.
  delta_scale = delta_scale / sigma;
  real source_information = sum(square(source) .* information ./ (1 + information * square(tau)));
#include shared/slope_factor.stan
  real shift_density;
  {
    // The rest of the change is sampled about its mean given tau and slope, so that they are nearly
    // unrelated. shift_density corrects the include's prior of delta_raw for that.
    vector[p] variance = inv(information + inv_square(tau));
    vector[p] about_mean = delta_raw .* sqrt(variance);
    vector[p] rest = about_mean + (score - (slope - 1) * source .* information) .* variance;
    shift_density = 0.5 * (dot_self(about_mean) - dot_self(rest)) / square(tau);
    delta = rest + (slope - 1) * source;
  }
}
model {
  // the prior of tau
#include shared/pcp_prior.stan
#include shared/slope_prior.stan
  target += shift_density;
  // the density of delta, and the likelihood
#include stantl_likelihood.stan
}
