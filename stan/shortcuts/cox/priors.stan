    // The splines' shares are Dirichlet(1/2). Stan samples weights whose sum is only kept near 1.
    // A large weight is linear in its parameter and a small one exponential, since neighbouring
    // splines trade weight along straight lines until one has none.
    vector[stantl_splines] stantl_free = stantl_start + stantl_turn * stantl_hazard;
    vector[stantl_splines] stantl_soft = log1p_exp(stantl_free);
    vector[stantl_splines] stantl_weights = stantl_bends .* stantl_soft;
    real stantl_sum = sum(stantl_weights);
    vector[stantl_splines] stantl_shares = stantl_weights / stantl_sum;
    target += sum(stantl_free - stantl_soft - 0.5 * log(stantl_soft));  // Jacobian included
    target += stantl_events * (log(stantl_sum) - stantl_sum);
#include strata_prior.stan
