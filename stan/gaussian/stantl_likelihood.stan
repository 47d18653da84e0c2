  // log(sigma) ~ N(log(sigma_median), 1), and the likelihood of rss
#include shared/sigma_prior.stan
  // delta ~ N(0, sigma^2 delta_scale^2)
#include shared/delta_prior.stan
  u ~ normal_id_glm(R, 0, delta, sigma);
