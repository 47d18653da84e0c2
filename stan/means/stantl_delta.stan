#include shared/sigma.stan
