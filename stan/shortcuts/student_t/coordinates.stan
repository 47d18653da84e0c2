    // The log-likelihood of many rows is nearly quadratic in these.
    vector[2] stantl_coordinates = [log(inv(stantl_nu) + stantl_floor), log(sigma)]';
