// Normal means with the penalised-complexity prior (the paper's section 2.2):
//   z_j ~ N(delta_j, sigma^2 unit_j^2),  delta_j ~ N(0, tau^2).
// delta is integrated out here and drawn afterwards.
functions {
  // log_pcp_lpdf()
#include functions/pcp.stan
}
data {
  // p, z, unit and what is known of sigma
#include means/stantl_data.stan
  // tau_fixed, tau_guess, rate, source_variance
#include shared/pcp_data.stan
}
parameters {
  real sigma_raw;
  real tau_raw;
}
transformed parameters {
  // sigma
#include shared/sigma.stan
  real tau = tau_fixed > 0 ? tau_fixed : tau_guess * exp(tau_raw);
  real delta_scale = tau / sigma;
}
model {
  // the prior of sigma, and the likelihood of rss
#include shared/sigma_prior.stan
  // the prior of tau
#include shared/pcp_prior.stan
  z ~ normal(0, sqrt(square(sigma) * square(unit) + square(tau)));
}
