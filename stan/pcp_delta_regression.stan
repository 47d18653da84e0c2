// Gaussian regression with the penalised-complexity prior:
//   Z ~ N(X delta, sigma^2 (I + X Sigma X')),  delta ~ N(0, tau^2 I).
// In the singular basis of the reduced likelihood delta integrates out, which leaves
// two parameters and O(r) work a gradient. delta is drawn afterwards.
functions {
  // log_pcp_lpdf()
#include functions/pcp.stan
}
data {
  int<lower=1> n;
  int<lower=1> r;
  vector<lower=0>[r] singular;  // the singular values of R
  vector[r] rotated;            // u in R's left singular basis
  // sigma_known, sigma_median, rss, dof
#include shared/sigma_data.stan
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
  rotated ~ normal(0, sqrt(square(sigma) + square(tau) * square(singular)));
}
