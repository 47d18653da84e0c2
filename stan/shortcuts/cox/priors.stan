    // Stan samples weights of the splines, whose level is only kept near 1.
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
    vector[stantl_splines] stantl_soft;
    if (min(stantl_bearing) > 0.01) {
      stantl_soft = log(1 + exp(stantl_free));  // faster, and the rows keep it from overflow
    } else {
      stantl_soft = log1p_exp(stantl_free);
    }
    vector[stantl_splines] stantl_weights = stantl_bends .* square(stantl_soft);
    // The shares are scaled to a level of 1 and not to a sum of 1, since the rows may say nothing of
    // a late spline. The log of their sum belongs to the intercept, so it moves that one's prior.
    real stantl_height = dot_product(stantl_bearing, stantl_weights);
    vector[stantl_splines] stantl_shares = stantl_weights * inv(stantl_height);
    vector[stantl_strata] stantl_upto = cumulative_sum(stantl_shares)[stantl_splines_before[2:]];
    real stantl_z = (latent[k] - latent_mean[k]) / latent_sd[k];
    target += 0.5 * (square(stantl_z) - square(stantl_z + log(stantl_upto[stantl_strata]) / stantl_intercept_sd));
    target += stantl_events * (log(stantl_height) - stantl_height);
    // In each stratum the shares are Dirichlet(1/2), and their total is flat in the log.
    target += sum(stantl_free) - sum(stantl_soft);  // Jacobian included
    target += -0.5 * dot_product(
        to_vector(stantl_splines_before[2:]) - to_vector(stantl_splines_before[:stantl_strata]),
        log(stantl_upto - append_row(0, stantl_upto)[:stantl_strata]));
