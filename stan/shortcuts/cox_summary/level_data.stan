  int<lower=1, upper=1> stantl_groups;  // shortcuts/groups replaces this file and level.stan
