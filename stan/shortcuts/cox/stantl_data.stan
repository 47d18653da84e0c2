#include cox/stantl_data.stan
#include prior_data.stan
  // Each stratum's splines by columns, padded with any, and those columns of each row's stratum.
  array[stantl_strata * stantl_widest] int<lower=1> stantl_own_splines;
  array[n] int<lower=1> stantl_stratum;
  matrix[stantl_events, stantl_widest] stantl_own_rates;
  matrix[n, stantl_widest] stantl_own_cumulative;
