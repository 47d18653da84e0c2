    // As cox/curves.stan. With many strata, each row takes only the splines of its own.
    vector[stantl_events] stantl_rate;
    vector[n] stantl_reached;
    if (stantl_strata < 8) {
      stantl_rate = stantl_rates * stantl_shares;
      stantl_reached = stantl_cumulative * stantl_shares;
    } else {
      matrix[stantl_strata, stantl_widest] stantl_table
          = to_matrix(stantl_shares[stantl_own_splines], stantl_strata, stantl_widest);
      stantl_rate = rows_dot_product(stantl_own_rates, stantl_table[stantl_stratum[stantl_event_rows]]);
      stantl_reached = rows_dot_product(stantl_own_cumulative, stantl_table[stantl_stratum]);
    }
