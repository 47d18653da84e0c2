#include groups/intercept_data.stan
  vector[stantl_groups] stantl_pilot;                     // the pilot's intercepts
  matrix[stantl_groups, stantl_rank] stantl_group_means;  // of the move's basis
