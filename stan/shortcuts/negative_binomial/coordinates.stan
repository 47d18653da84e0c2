    // The log-likelihood of many rows is nearly quadratic in this.
    vector[1] stantl_coordinates = [log(square(stantl_spread) + stantl_floor)]';
