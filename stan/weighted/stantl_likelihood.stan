#include glm/stantl_likelihood.stan
