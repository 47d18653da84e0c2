    // The splines' shares are Dirichlet(1/2). Stan samples weights whose sum is only kept near 1.
    // The root of a large weight is linear in its parameter, and that of a small one exponential,
    // since neighbouring splines trade weight smoothly until one has none.
    vector[stantl_splines] stantl_free;
    for (stantl_s in 1:stantl_strata) {
      int stantl_a = stantl_splines_before[stantl_s] + 1;
      int stantl_b = stantl_splines_before[stantl_s + 1];
      stantl_free[stantl_a:stantl_b] = stantl_turn[stantl_a:stantl_b, 1:(stantl_b - stantl_a + 1)]
                                       * stantl_hazard[stantl_a:stantl_b];
    }
    stantl_free += stantl_start;
    vector[stantl_splines] stantl_soft = log(1 + exp(stantl_free));
    vector[stantl_splines] stantl_weights = stantl_bends .* square(stantl_soft);
    real stantl_sum = sum(stantl_weights);
    vector[stantl_splines] stantl_shares = stantl_weights * inv(stantl_sum);
    target += sum(stantl_free) - sum(stantl_soft);  // Jacobian included
    target += stantl_events * (log(stantl_sum) - stantl_sum);
    // The Dirichlet prior holds within each stratum, and its total is flat in the log.
    if (stantl_strata > 1) {
      array[stantl_strata] int stantl_last = stantl_splines_before[2:];
      array[stantl_strata] int stantl_before = stantl_splines_before[:stantl_strata];
      vector[stantl_strata] stantl_upto = cumulative_sum(stantl_shares)[stantl_last];
      target += -0.5 * dot_product(to_vector(stantl_last) - to_vector(stantl_before),
                                   log(stantl_upto - append_row(0, stantl_upto[:(stantl_strata - 1)])));
    }
