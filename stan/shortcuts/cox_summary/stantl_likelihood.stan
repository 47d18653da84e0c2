#include shared/latent_prior.stan
  {
#include priors.stan
#include shortcuts/move.stan
#include level.stan
    vector[stantl_bins] stantl_rate;
    for (stantl_s in 1:stantl_strata) {
      int stantl_a = stantl_bins_before[stantl_s] + 1;
      int stantl_b = stantl_bins_before[stantl_s + 1];
      int stantl_c = stantl_splines_before[stantl_s];
      int stantl_d = stantl_splines_before[stantl_s + 1];
      stantl_rate[stantl_a:stantl_b] = stantl_rates[stantl_a:stantl_b, 1:(stantl_d - stantl_c)]
                                       * stantl_shares[(stantl_c + 1):stantl_d];
    }
    // Each event at an exact time adds its log hazard.
    target += dot_product(stantl_counts, log(stantl_rate)) + dot_product(stantl_total, stantl_move)
              + dot_product(stantl_group_events, stantl_level);
    // The rows lose their cumulative hazards, as if the predictors of those at risk were normal.
    vector[stantl_groups] stantl_expected = stantl_exposures * stantl_shares;
    target += -dot_product(stantl_expected, exp(stantl_level))
              * exp(dot_product(stantl_sums * stantl_shares, stantl_move) / sum(stantl_expected)
                    + 0.5 * dot_self(stantl_spread * stantl_move));
    // An event in an interval with hazard h has probability 1 - exp(-h).
    if (stantl_cells > 0) {
      vector[stantl_cells] stantl_h = stantl_spans .* stantl_rate[stantl_cell_bin]
          .* exp(stantl_level[stantl_cell_group] + stantl_cell_means' * stantl_move);
      target += dot_product(stantl_sizes, log(-expm1(-stantl_h)))
                - 0.5 * dot_self(stantl_cell_spread * stantl_move);
    }
  }
