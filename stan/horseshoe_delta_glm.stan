// A horseshoe on the change, for any family; the default of all but the Gaussian (docs/model.md):
//   y       ~ the family's likelihood, in stan/FAMILY/stantl_likelihood.stan
//   delta_j ~ N(0, sigma^2 tau^2 lambda_j^2 / n)        with half-Cauchy tau and lambda_j
// Here n is the sum of the working weights, and sigma is 1 but for Student t. The default adds a
// slab, and one factor on all the source's slopes.
// @stantl: ratio_scale, shortcuts
functions {
#include functions/horseshoe.stan
}
data {
  // p, unit = 1 / sqrt(n), support, and the family's data
#include stantl_data.stan
  // tau_fixed, tau_factor, slab, learn_slope and source
#include shared/horseshoe_data.stan
}
transformed data {
  real tau_scale = tau_factor * tau_prior_scale(slab, p);
}
parameters {
  // delta_raw, and the family's parameters
#include stantl_parameters.stan
  real<lower=0> tau_free;
  real<lower=0> slab_raw;
  vector<lower=0>[p] lambda;
#include shared/slope_parameters.stan
}
transformed parameters {
  real tau = tau_fixed > 0 ? tau_fixed : tau_scale * tau_free;
  vector[p] delta_scale = tau * unit[1] * lambda;
  if (slab > 0) {
    delta_scale = inv_sqrt(add_slab(inv_square(delta_scale), slab, slab_raw, support));
  }
  // sigma, and delta ~ N(0, sigma^2 delta_scale^2)
#include stantl_delta.stan
#include shared/slope.stan
}
model {
  tau_free ~ cauchy(0, 1);
  lambda ~ cauchy(0, 1);
  slab_raw ~ inv_gamma(4, 4);
#include shared/slope_prior.stan
  // the densities of delta and sigma, and the likelihood
#include stantl_likelihood.stan
}
