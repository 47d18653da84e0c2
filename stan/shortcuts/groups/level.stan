#include groups/intercepts.stan
    // Each group's linear predictor, less the pilot's.
    vector[stantl_groups] stantl_level = stantl_intercepts - stantl_pilot
                                         + stantl_group_means * stantl_move;
