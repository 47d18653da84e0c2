// Gaussian regression with a horseshoe on the change from source to target (docs/model.md):
//   u       ~ N(R delta, sigma^2 I)                     the likelihood, reduced to r rows
//   delta_j ~ N(0, sigma^2 tau^2 lambda_j^2 / n)        with half-Cauchy tau and lambda_j
// The default adds a slab, and one factor on all the source's slopes. The paper has neither.
// @stantl: shortcuts, optimise
functions {
#include functions/horseshoe.stan
#include functions/sampler_tuning.stan
}
data {
  // n, p, R, u, unit = 1 / sqrt(n), support, information, and what is known of sigma
#include stantl_data.stan
  // tau_fixed, tau_factor, slab, learn_slope and source
#include shared/horseshoe_data.stan
  real<lower=0, upper=1> centring;  // see lambda_multiplier()
}
transformed data {
  real tau_scale = tau_factor * tau_prior_scale(slab, p);
}
parameters {
  // sigma_raw and delta_raw
#include stantl_parameters.stan
  real<multiplier=fmin(1, 5 / sqrt(p))> log_tau;  // the multiplier only shortens warm-up
  real<lower=0> slab_raw;
  vector<lower=0>[p] lambda_raw;
#include shared/slope_parameters.stan
}
transformed parameters {
#include shared/sigma.stan
  real tau = tau_fixed > 0 ? tau_fixed : tau_scale * exp(log_tau);
  real lambda_scale = lambda_multiplier(log_tau, centring, tau_fixed);
  vector[p] delta_precision;  // 1 / the prior variance
  {
    vector[p] lambda = lambda_raw / lambda_scale;
    delta_precision = inv_square(sigma * tau * unit[1] * lambda);
  }
  if (slab > 0) {
    delta_precision = add_slab(delta_precision, sigma * slab, slab_raw, support);
  }
  vector[p] delta = from_raw(delta_raw, information, delta_precision);
#include shared/slope.stan
}
model {
  target += cauchy_lpdf(exp(log_tau) | 0, 1) + log_tau;         // tau ~ cauchy(0, tau_scale)
  lambda_raw ~ cauchy(0, lambda_scale);                         // lambda ~ cauchy(0, 1)
  slab_raw ~ inv_gamma(4, 4);
  delta_raw ~ normal(0, raw_sd(information, delta_precision));  // delta ~ N(0, 1 / precision)
  u ~ triangular_normal(R, delta, sigma);                       // u ~ N(R delta, sigma^2 I)
#include shared/slope_prior.stan
#include shared/sigma_prior.stan
}
