  int<lower=1> n;                  // target rows
  int<lower=1> p;                  // terms, less the intercept
  vector<lower=0>[p] unit;         // a scaled column's standard error
  vector<lower=0>[p] information;  // the likelihood's curvature in each delta_j
  vector<lower=1>[p] support;      // rows that in effect bear on a column
  // The groups' intercepts are integrated out, and the rows are reduced to a few independent
  // ones: contrasts within groups (size 0), and the means of the groups of each size.
  int<lower=1> stantl_rows;
  vector<lower=0>[stantl_rows] stantl_size;
  vector<lower=0>[stantl_rows] stantl_count;  // how many observations a row stands for
  vector[stantl_rows] y;           // less the source's linear predictor, over a pilot's sigma
  int<lower=1> k;                  // directions of source error, the intercept's shift among them
  matrix[stantl_rows, p + k] X;    // the columns of delta, then those of latent
  vector[k] latent_mean;           // latent is sheared so that a posteriori it is nearly free of
  matrix[k, p] latent_slope;       // delta: its prior is N(mean + slope * delta, sd^2)
  vector<lower=0>[k] latent_sd;
  int<lower=0, upper=1> sigma_known;  // 1: sigma is 1, since y is divided by it
  real<lower=0> sigma_median;         // prior median of sigma
  real<lower=0> stantl_sd_scale;   // of the half-normal prior on the intercepts' sd
  real<lower=0> stantl_sd_guess;   // where sampling starts; no part of the model
