// Gaussian regression with a horseshoe on the change. With Z = y - X beta1_hat,
//   Z       ~ N(X delta, sigma^2 (I + X Sigma X'))
//   delta_j ~ N(0, sigma^2 tau^2 lambda_j^2 / n),  half-Cauchy tau and lambda_j,
// regularised by a slab (Piironen and Vehtari 2017). Z's covariance is constant but for
// sigma, so it is whitened once: Z and X become u and R, and rss is what no delta explains.
data {
  // n, p, unit = 1 / sqrt(n), support, information, R, u, rss, dof, and what is known of sigma
#include stantl_data.stan
  real<lower=0> tau_fixed;  // 0: learn tau
  real<lower=0> slab;       // 0: the paper's plain horseshoe
  int<lower=0, upper=1> learn_slope;
  vector[p] source;         // beta1_hat, in delta's units
  real<lower=0> source_information;  // the likelihood's curvature along it
  real<lower=0, upper=1> centring;   // affects only the sampler's speed; see lift
}
transformed data {
  real tau_scale = slab > 0 ? fmin(1, 5.0 / p) : 1;  // about five terms change
  // A change seen in a row or two may be an outlier, so its slab is narrow and light-tailed.
  vector[p] narrow = inv_square(fmin(support / 4, 1));
  vector[p] weight = fmin((support - 1) / 2, 1);
  int one_slab = min(support) >= 4;  // then narrow and weight are 1 throughout
}
parameters {
  // sigma_raw and delta_raw
#include stantl_parameters.stan
  real<multiplier=fmin(1, 5 / sqrt(p))> log_tau;  // about its posterior sd, to shorten warm-up
  real<lower=0> slab_raw;
  vector<lower=0>[p] lifted;  // lambda times lift
  vector[learn_slope] slope_raw;
  vector<lower=0>[learn_slope] slope_lambda;
}
transformed parameters {
  real tau = tau_fixed > 0 ? tau_fixed : tau_scale * exp(log_tau);
  real sigma = sigma_known ? 1.0 : exp(sigma_raw / sqrt(2 * (n + dof)));
  // A clear change fixes tau lambda_j, not lambda_j, so lambda is sampled with a part of tau in it.
  real lift = tau_fixed > 0 ? 1.0 : exp(centring * log_tau);
  vector[p] delta_precision = inv_square((sigma * tau * unit[1] / lift) * lifted);  // in the prior
  if (slab > 0 && one_slab) {
    delta_precision += inv(slab_raw * square(sigma * slab));
  } else if (slab > 0) {
    delta_precision += exp(-log(slab_raw) * weight - 2 * log(sigma * slab)) .* narrow;
  }
  // delta_raw is delta over its conditional posterior sd: neither centred nor non-centred.
  vector[p] delta = delta_raw .* inv_sqrt(information + delta_precision);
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
  target += cauchy_lpdf(exp(log_tau) | 0, 1) + log_tau;
  lifted ~ cauchy(0, lift);  // lambda ~ cauchy(0, 1)
  slab_raw ~ inv_gamma(4, 4);
  slope_lambda ~ cauchy(0, 1);
  slope_raw ~ normal(0, sqrt(1 + source_information * square(slope_scale)));
  // log(sigma) ~ N(log(sigma_median), 1), and the likelihood of rss
#include shared/sigma_prior.stan
  // delta ~ N(0, 1 / delta_precision), stated for delta_raw
  delta_raw ~ normal(0, sqrt(1 + information ./ delta_precision));
  // The likelihood of Z, u ~ N(R delta, sigma^2 I). R is triangular: bands of rows skip its zeros.
  for (band in 0:((r - 1) %/% 64)) {
    int a = 64 * band + 1;
    int b = min(a + 63, r);
    u[a:b] ~ normal_id_glm(R[a:b, a:p], 0, delta[a:p], sigma);
  }
}
