  // An include of a file's own name is the next one on the search path: here, the family's.
#include stantl_data.stan
  vector<lower=0>[rows(X)] stantl_w;  // each row's log-likelihood is multiplied by its weight
