  slope_lambda ~ cauchy(0, 1);
  slope_raw ~ normal(0, sqrt(1 + source_information * square(slope_scale)));  // as raw_sd()
