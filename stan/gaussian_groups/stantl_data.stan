#include shared/latent_data.stan
  // The groups' intercepts are integrated out, and the rows are reduced to a few independent
  // ones: contrasts within groups (size 0), and the means of the groups of each size.
  int<lower=1> stantl_rows;
  vector<lower=0>[stantl_rows] stantl_size;
  vector<lower=0>[stantl_rows] stantl_count;  // how many observations a row stands for
  vector[stantl_rows] y;           // less the source's linear predictor, over a pilot's sigma
  matrix[stantl_rows, p + k] X;    // the columns of delta, then those of latent
  int<lower=0, upper=1> sigma_known;  // 1: sigma is 1, since y is divided by it
  real<lower=0> sigma_median;         // prior median of sigma
  real<lower=0> stantl_sd_scale;   // of the half-normal prior on the intercepts' sd
  real<lower=0> stantl_sd_guess;   // where sampling starts; no part of the model
