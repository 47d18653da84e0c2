  int<lower=1> n;                  // target rows
  int<lower=1> p;                  // terms, less the intercept
  vector<lower=0>[p] unit;         // a scaled column's standard error
  vector<lower=0>[p] information;  // the likelihood's curvature in each delta_j
  vector<lower=1>[p] support;      // rows that in effect bear on a column
  int<lower=1> k;                  // directions of source error, the intercept's shift among them
  vector[k] latent_mean;           // latent is sheared so that a posteriori it is nearly free of
  matrix[k, p] latent_slope;       // delta: its prior is N(mean + slope * delta, sd^2)
  vector<lower=0>[k] latent_sd;
