  // A quadratic that stands in for the log-likelihood of many rows; see joint_quadratic.py.
#include shared/latent_data.stan
  int<lower=0, upper=1> sigma_known;  // these two are for Student t
  real<lower=0> sigma_median;
  int<lower=1> stantl_rank;           // of the design
  int<lower=1> stantl_q;              // the family's own parameters
  real<lower=0> stantl_floor;         // see the family's coordinates.stan
  vector[stantl_q] stantl_centre;     // those are measured from here,
  matrix[stantl_q, stantl_q] stantl_root;  // and are stantl_root * own - stantl_lean standard errors
  vector[stantl_q] stantl_lean;            // from their best values
  vector[stantl_q] stantl_growth;     // of the log information about the coefficients, with them
  // The coefficients' distance from their best values given those, in standard errors, is
  // stantl_gap + stantl_axes * [delta; latent; own].
  vector[stantl_rank] stantl_gap;
  matrix[stantl_rank, p + k + stantl_q] stantl_axes;
