#include shared/delta_prior.stan
  stantl_rotated ~ normal_id_glm(stantl_root, 0, delta, 1);
