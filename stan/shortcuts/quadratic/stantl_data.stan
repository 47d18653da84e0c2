  // A quadratic that stands in for the log-likelihood of many rows; see quadratic.py.
  int<lower=1> n;                  // target rows, or their trials
  int<lower=1> p;                  // terms, less the intercept
  vector<lower=0>[p] unit;         // a scaled column's standard error
  vector<lower=0>[p] information;  // the likelihood's curvature in each delta_j
  vector<lower=1>[p] support;      // rows that in effect bear on a column
  int<lower=1> stantl_rank;
  matrix[stantl_rank, p] stantl_root;  // stantl_rotated ~ N(stantl_root delta, I)
  vector[stantl_rank] stantl_rotated;
