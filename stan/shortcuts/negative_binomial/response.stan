#include priors.stan
    // y ~ neg_binomial_2_log(stantl_eta, stantl_phi), with one gamma function for each value of y
    vector[n] stantl_odds = stantl_eta - log(stantl_phi);
    target += dot_product(stantl_counts, lgamma(stantl_values + stantl_phi)) - n * lgamma(stantl_phi);
    target += dot_product(to_vector(y), stantl_odds)
              - dot_product(to_vector(y) + stantl_phi, log1p_exp(stantl_odds));
