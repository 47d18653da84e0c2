#include priors.stan
    y ~ neg_binomial_2_log(stantl_eta, stantl_phi);
