  // slope - 1 has a horseshoe of scale 0.1, capped softly at 1, as in slope.stan.
  real slope_scale = 0;
  real slope = 1;
  if (learn_slope) {
    slope_scale = inv_sqrt(inv_square(0.1 * slope_lambda[1]) + 1);
    slope += slope_raw[1] * inv_sqrt(source_information + inv_square(slope_scale));
  }
