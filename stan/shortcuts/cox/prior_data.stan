  array[stantl_strata + 1] int stantl_splines_before;  // each stratum's, and then all
  int<lower=1> stantl_widest;                          // the most splines in a stratum
  // The splines' weights are sampled about stantl_start, along axes that are nearly independent. A
  // row of stantl_turn holds only the axes of its own stratum.
  vector[stantl_splines] stantl_start;
  matrix[stantl_splines, stantl_widest] stantl_turn;
  vector<lower=0>[stantl_splines] stantl_bends;  // below these, a weight is sampled by its log
  vector<lower=0>[stantl_splines] stantl_bearing;  // of each weight on the level
  real<lower=0> stantl_intercept_sd;               // of the intercept's prior
