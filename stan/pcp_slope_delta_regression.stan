// Gaussian regression with the penalised-complexity prior, and one factor on the source's slopes:
//   delta ~ N((slope - 1) source, tau^2 I).
// As in pcp_delta_regression.stan, delta is integrated out here and drawn afterwards.
functions {
  // log_pcp_lpdf()
#include functions/pcp.stan
}
data {
  int<lower=1> n;
  int<lower=1> r;
  vector<lower=0>[r] singular;  // the singular values of R
  vector[r] rotated;            // u in R's left singular basis
  vector[r] rotated_source;     // R times the source's slopes, in that basis
  int<lower=0, upper=1> learn_slope;  // 0 if there are no such slopes
  // sigma_known, sigma_median, rss, dof
#include shared/sigma_data.stan
  // tau_fixed, tau_guess, rate, source_variance
#include shared/pcp_data.stan
}
parameters {
  real sigma_raw;
  real tau_raw;
#include shared/slope_parameters.stan
}
transformed parameters {
  // sigma
#include shared/sigma.stan
  real tau = tau_fixed > 0 ? tau_fixed : tau_guess * exp(tau_raw);
  real delta_scale = tau / sigma;
  vector[r] variance = square(sigma) + square(tau) * square(singular);
  real source_information = sum(square(rotated_source) ./ variance);
#include shared/slope_factor.stan
}
model {
  // the prior of sigma, and the likelihood of rss
#include shared/sigma_prior.stan
  // the prior of tau
#include shared/pcp_prior.stan
#include shared/slope_prior.stan
  rotated ~ normal((slope - 1) * rotated_source, sqrt(variance));
}
