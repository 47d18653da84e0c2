  int<lower=1> n;                  // target rows
  int<lower=1> p;                  // terms, less the intercept
  vector<lower=0>[p] unit;         // 1 / sqrt(n): a scaled column's standard error over sigma
  vector<lower=0>[p] information;  // the diagonal of R'R
  vector<lower=1>[p] support;      // rows that in effect bear on a column
  int<lower=1> r;                  // at most min(n, p)
  matrix[r, p] R;                  // u ~ N(R delta, sigma^2 I) is the likelihood, whitened
  vector[r] u;
  // sigma_known, sigma_median, rss, dof
#include shared/sigma_data.stan
