    vector[stantl_splines] stantl_shares = softmax(stantl_centre + stantl_axes * stantl_hazard);
    target += 0.5 * sum(log(stantl_shares));  // Dirichlet(1/2), Jacobian included
#include strata_prior.stan
