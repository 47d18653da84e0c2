#include priors.stan
    y ~ student_t(stantl_nu, stantl_eta, sigma);
