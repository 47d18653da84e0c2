  real sigma = 1;  // scales are in units of the linear predictor
  // delta_j is delta_raw_j times its conditional posterior sd: non-centred where the data
  // say little, centred where they say much. Either textbook form alone diverges.
  vector[p] delta = delta_raw .* inv_sqrt(information + inv_square(sigma * delta_scale));
  real stantl_phi = inv_square(stantl_spread);
