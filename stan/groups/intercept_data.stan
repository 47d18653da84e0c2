  int<lower=1> stantl_groups;
  real<lower=0> stantl_sd_scale;  // of the half-normal prior on the intercepts' sd
  real<lower=0> stantl_sd_guess;  // where sampling starts; no part of the model
  // Roughly, a group's rows add (pull - overlap * coefficients) u - curvature u^2 / 2 to the log
  // density of its intercept u. That only tunes the sampler.
  vector<lower=0>[stantl_groups] stantl_curvature;
  vector[stantl_groups] stantl_pull;
  matrix[stantl_groups, p + k] stantl_overlap;
