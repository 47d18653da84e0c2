// The penalised-complexity prior with one factor on the source's slopes, for the families other
// than the Gaussian: delta ~ N((slope - 1) source, tau^2 I).
// The prior is the same along any axes, so the change is sampled along those of the likelihood.
// @stantl: shortcuts
functions {
  // log_pcp_lpdf()
#include functions/pcp.stan
}
data {
  // n, p, the family's data, and information, which here is the curvature along each axis
#include stantl_data.stan
  matrix[p, p] principal_axes;
  // tau_fixed, tau_guess, rate, source_variance
#include shared/pcp_data.stan
  int<lower=0, upper=1> learn_slope;  // 0 if the source has no slopes
  vector[p] source;                   // those slopes, in delta's units
}
transformed data {
  vector[p] source_on_axes = principal_axes' * source;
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
  real source_information = sum(square(source_on_axes) .* information ./ (1 + information * square(tau)));
#include shared/slope_factor.stan
  real shift_density;
  {
    // Where the rows fix the whole change, the rest of it must undo what slope adds. So it is
    // sampled about that shift, and shift_density corrects the include's prior of delta_raw for it.
    vector[p] variance = inv(information + inv_square(tau));
    vector[p] about_shift = delta_raw .* sqrt(variance);
    vector[p] on_axes = about_shift - (slope - 1) * source_on_axes .* information .* variance;
    shift_density = 0.5 * (dot_self(about_shift) - dot_self(on_axes)) / square(tau);
    delta = principal_axes * on_axes + (slope - 1) * source;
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
