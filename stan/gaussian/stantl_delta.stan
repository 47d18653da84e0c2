#include shared/sigma.stan
#include shared/delta.stan
