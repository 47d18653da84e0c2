  // Summaries that stand in for grouped rows of yes/no outcomes or counts; see groups.py.
#include shared/latent_data.stan
#include shortcuts/move_data.stan
#include shortcuts/groups/level_data.stan
  // As its level moves, a group acts as stantl_trials trials whose logit starts at stantl_logits.
  vector<lower=0>[stantl_groups] stantl_trials;
  vector[stantl_groups] stantl_logits;
  vector[stantl_groups] stantl_scores;
  matrix[stantl_groups, stantl_rank] stantl_growth;  // of the log of its curvature, with the move
  // The differences within groups have a quadratic log-likelihood,
  vector[stantl_rank] stantl_total;
  matrix[stantl_rank, stantl_rank] stantl_root;
  vector[stantl_groups] stantl_lean;  // and the log of its curvature grows so with their levels.
