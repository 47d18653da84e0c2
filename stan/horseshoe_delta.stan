// Normal means with a horseshoe on the change (the paper's section 2.1):
//   z_j ~ N(delta_j, sigma_n^2),  delta_j ~ N(0, sigma_n^2 tau^2 lambda_j^2),
// with half-Cauchy tau and lambda_j, and sigma_n = sigma * unit_j.
// delta is integrated out here and drawn afterwards.
functions {
#include functions/horseshoe.stan
}
data {
  // p, z, unit and what is known of sigma
#include means/stantl_data.stan
  real<lower=0> tau_fixed;  // 0: learn tau
  real<lower=0> slab;       // 0: the plain horseshoe
}
transformed data {
  vector[p] support = rep_vector(4, p);  // enough for every mean to get the full slab
}
parameters {
  // sigma_raw
#include means/stantl_parameters.stan
  real<lower=0> tau_free;
  real<lower=0> slab_raw;
  vector<lower=0>[p] lambda;
}
transformed parameters {
  real tau = tau_fixed > 0 ? tau_fixed : tau_free;
  vector[p] delta_scale = tau * lambda .* unit;
  if (slab > 0) {
    delta_scale = inv_sqrt(add_slab(inv_square(delta_scale), slab, slab_raw, support));
  }
  // sigma
#include means/stantl_delta.stan
}
model {
  tau_free ~ cauchy(0, 1);
  lambda ~ cauchy(0, 1);
  slab_raw ~ inv_gamma(4, 4);
  // z_j ~ N(0, sigma^2 (unit_j^2 + delta_scale_j^2))
#include means/stantl_likelihood.stan
}
