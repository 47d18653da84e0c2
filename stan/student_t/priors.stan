#include shared/log_sigma_prior.stan
  stantl_nu ~ gamma(2, 0.1);
