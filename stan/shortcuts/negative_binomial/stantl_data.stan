#include glm/stantl_data.stan
  int<lower=1> stantl_distinct;           // values of y
  vector[stantl_distinct] stantl_values;
  vector[stantl_distinct] stantl_counts;  // of the rows that have each
