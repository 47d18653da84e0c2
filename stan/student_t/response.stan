#include shared/log_sigma_prior.stan
    stantl_nu ~ gamma(2, 0.1);
    y ~ student_t(stantl_nu, stantl_eta, sigma);
