#include cox/stantl_data.stan
#include prior_data.stan
