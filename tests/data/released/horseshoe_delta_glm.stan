// The horseshoe of horseshoe_delta_regression.stan, for the families other than the Gaussian.
// Their likelihoods are in stan/FAMILY/stantl_likelihood.stan.
functions {
  // with_slab()
#include functions/slab.stan
}
data {
  // n, p, unit = 1 / sqrt(n), support, and the family's data
#include stantl_data.stan
  real<lower=0> tau_fixed;  // 0: learn tau
  real<lower=0> slab;       // 0: the paper's plain horseshoe
  int<lower=0, upper=1> learn_slope;
  vector[p] source;         // beta1_hat, in delta's units
  real<lower=0> source_information;  // the likelihood's curvature along it
}
transformed data {
  real tau_scale = slab > 0 ? fmin(1, 5.0 / p) : 1;  // about five terms change
  // A change seen in a row or two may be an outlier, so its slab is narrow and light-tailed.
  vector[p] width = slab * fmin(support / 4, 1);
  vector[p] weight = fmin((support - 1) / 2, 1);
}
parameters {
  // delta_raw, and the family's own parameters
#include stantl_parameters.stan
  real<lower=0> tau_free;
  real<lower=0> slab_raw;
  vector<lower=0>[p] lambda;
  vector[learn_slope] slope_raw;
  vector<lower=0>[learn_slope] slope_lambda;
}
transformed parameters {
  real tau = tau_fixed > 0 ? tau_fixed : tau_scale * tau_free;
  vector[p] delta_scale = (tau * unit[1]) * lambda;
  if (slab > 0) {
    delta_scale = with_slab(delta_scale, width, slab_raw, weight);
  }
  // sigma, and delta ~ N(0, sigma^2 delta_scale^2)
#include stantl_delta.stan
  // One factor on all the source's slopes: slope - 1 ~ N(0, slope_scale^2), sampled as delta is.
  real slope_scale = 0;
  real slope = 1;
  if (learn_slope) {
    slope_scale = inv_sqrt(inv_square(0.1 * slope_lambda[1]) + 1);
    slope += slope_raw[1] * inv_sqrt(source_information + inv_square(slope_scale));
    delta += (slope - 1) * source;
  }
}
model {
  tau_free ~ cauchy(0, 1);
  lambda ~ cauchy(0, 1);
  slab_raw ~ inv_gamma(4, 4);
  slope_lambda ~ cauchy(0, 1);
  slope_raw ~ normal(0, sqrt(1 + source_information * square(slope_scale)));
  // the densities of delta and sigma, and the likelihood
#include stantl_likelihood.stan
}
