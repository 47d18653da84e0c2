#include shared/sigma_prior.stan
#include shared/delta_prior.stan
  u ~ normal_id_glm(R, 0, delta, sigma);
