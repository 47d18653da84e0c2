    vector[stantl_splines] stantl_shares = softmax(stantl_centre + stantl_axes * stantl_hazard);
    target += 0.5 * sum(log(stantl_shares));  // Dirichlet(1/2), Jacobian included
    if (stantl_strata > 1) {  // that holds within each stratum, and its total is flat in the log
      target += -0.5 * sum(log(stantl_owners * stantl_shares)' * stantl_owners);
    }
