  // log(sigma) ~ N(log(sigma_median), 1), and the likelihood of rss
#include shared/sigma_prior.stan
  z ~ normal(0, sigma * sqrt(square(unit) + square(delta_scale)));
