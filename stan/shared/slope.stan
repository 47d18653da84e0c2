  // A source may be too strong or too weak throughout. So delta gains (slope - 1) times the
  // source's slopes, where slope - 1 has a horseshoe of scale 0.1, capped softly at 1.
  real slope_scale = 0;
  real slope = 1;
  if (learn_slope) {
    vector[1] slope_precision = inv_square(0.1 * slope_lambda) + 1;
    slope_scale = inv_sqrt(slope_precision[1]);
    slope += from_raw(slope_raw, rep_vector(source_information, 1), slope_precision)[1];
    delta += (slope - 1) * source;
  }
