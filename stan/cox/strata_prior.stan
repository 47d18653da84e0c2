    // The Dirichlet prior holds within each stratum, and its total is flat in the log.
    if (stantl_strata > 1) {
      target += -0.5 * sum(log(stantl_owners * stantl_shares)' * stantl_owners);
    }
