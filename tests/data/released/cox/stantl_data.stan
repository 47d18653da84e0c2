  int<lower=1> n;                  // target rows
  int<lower=1> p;                  // terms, less the intercept
  vector<lower=0>[p] unit;         // a scaled column's standard error
  vector<lower=0>[p] information;  // the likelihood's curvature in each delta_j
  vector<lower=1>[p] support;      // rows that in effect bear on a column
  array[n] int<lower=0> y;         // 1 for an event, 0 if censored
  vector[n] baseline;              // the source's linear predictor, plus any offset
  int<lower=1> k;                  // directions of source error, the intercept's shift among them
  matrix[n, p + k] X;              // the columns of delta, then those of latent
  vector[k] latent_mean;           // latent is sheared so that a posteriori it is nearly free of
  matrix[k, p] latent_slope;       // delta: its prior is N(mean + slope * delta, sd^2)
  vector<lower=0>[k] latent_sd;
  int<lower=1> stantl_events;
  int<lower=1> stantl_splines;     // of the baseline hazard
  matrix[stantl_events, stantl_splines] stantl_rates;  // the splines at each event's time
  matrix[n, stantl_splines] stantl_cumulative;         // their integrals up to each row's
  vector[stantl_splines] stantl_centre;  // the splines' log shares are sampled about this point,
  matrix[stantl_splines, stantl_splines - 1] stantl_axes;  // along axes that are nearly independent
