#include priors.stan
    vector[n] stantl_odds = stantl_eta - log(stantl_phi);
    target += dot_product(stantl_counts, lgamma(stantl_values + stantl_phi))
              - sum(stantl_w) * lgamma(stantl_phi);
    target += dot_product(stantl_w .* to_vector(y), stantl_odds)
              - dot_product(stantl_w .* (to_vector(y) + stantl_phi), log1p_exp(stantl_odds));
