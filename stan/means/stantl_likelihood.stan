#include shared/sigma_prior.stan
  z ~ normal(0, sigma * sqrt(square(unit) + square(delta_scale)));
