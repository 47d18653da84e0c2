#include shared/latent_prior.stan
  {
#include priors.stan
    vector[stantl_rank] stantl_move = stantl_gap + stantl_map * append_row(delta, latent);
    // Each event adds its log hazard.
    target += dot_product(stantl_counts, log(stantl_rates * stantl_shares))
              + dot_product(stantl_total, stantl_move);
    // The rows lose their cumulative hazards, as if the predictors of those at risk were normal.
    target += -exp(0.5 * dot_self(stantl_move[1:(stantl_rank - 1)]))
              * dot_product(stantl_exposure .* stantl_shares, exp(stantl_means * stantl_move));
  }
