  // slope - 1 ~ N(0, slope_scale^2)
  if (learn_slope) {
    slope_lambda ~ cauchy(0, 1);
    slope_raw ~ normal(0, raw_sd([source_information]', [inv_square(slope_scale)]'));
  }
