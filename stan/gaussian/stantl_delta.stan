  // sigma
#include shared/sigma.stan
  // delta
#include shared/delta.stan
