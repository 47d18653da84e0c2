    // The baseline hazard at each event, and its integral over each row's time at risk.
    vector[stantl_events] stantl_rate = stantl_rates * stantl_shares;
    vector[n] stantl_reached = stantl_cumulative * stantl_shares;
