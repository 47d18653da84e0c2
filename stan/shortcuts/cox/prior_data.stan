  vector[stantl_splines] stantl_start;  // the splines' weights are sampled about this point,
  matrix[stantl_splines, stantl_splines] stantl_turn;  // along axes that are nearly independent
  vector<lower=0>[stantl_splines] stantl_bends;        // below these, a weight is sampled by its log
