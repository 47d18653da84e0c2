  // An include of a file's own name is the next one on the search path: here, the family's.
#include stantl_data.stan
  array[rows(X)] int<lower=1> stantl_group;
#include groups/intercept_data.stan
