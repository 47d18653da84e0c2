#include shared/latent_prior.stan
  {
#include shortcuts/move.stan
#include shortcuts/groups/level.stan
    // How far a trial's log-likelihood falls below its tangent at the pilot.
    vector[stantl_groups] stantl_fall = log1p_exp(stantl_logits + stantl_level)
        - log1p_exp(stantl_logits) - inv_logit(stantl_logits) .* stantl_level;
    target += dot_product(stantl_scores, stantl_level)
              - dot_product(stantl_trials, stantl_fall .* exp(stantl_growth * stantl_move));
    target += dot_product(stantl_total, stantl_move)
              - 0.5 * exp(dot_product(stantl_lean, stantl_level)) * dot_self(stantl_root * stantl_move);
  }
