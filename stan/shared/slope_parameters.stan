  vector[learn_slope] slope_raw;  // both are empty unless the factor is learned
  vector<lower=0>[learn_slope] slope_lambda;
