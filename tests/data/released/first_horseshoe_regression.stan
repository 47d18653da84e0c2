// Regression with a horseshoe on the change:
//   delta_j ~ N(0, sigma^2 tau^2 lambda_j^2 / n),  half-Cauchy tau and lambda_j,
// regularised by a slab (Piironen and Vehtari 2017). For the Gaussian family the
// likelihood is Z ~ N(X delta, sigma^2 (I + X Sigma X')), in reduced form.
functions {
  // with_slab()
#include functions/slab.stan
}
data {
  // n, p, unit = 1 / sqrt(n), support, and the family's data
#include stantl_data.stan
  real<lower=0> tau_fixed;  // 0: learn tau
  real<lower=0> slab;       // 0: the paper's plain horseshoe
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
}
transformed parameters {
  real tau = tau_fixed > 0 ? tau_fixed : tau_scale * tau_free;
  vector[p] delta_scale = (tau * unit[1]) * lambda;
  if (slab > 0) {
    delta_scale = with_slab(delta_scale, width, slab_raw, weight);
  }
  // sigma, and delta ~ N(0, sigma^2 delta_scale^2)
#include stantl_delta.stan
}
model {
  tau_free ~ cauchy(0, 1);
  lambda ~ cauchy(0, 1);
  slab_raw ~ inv_gamma(4, 4);
  // the densities of delta and sigma, and the likelihood
#include stantl_likelihood.stan
}
