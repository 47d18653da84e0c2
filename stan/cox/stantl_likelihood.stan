#include shared/delta_prior.stan
  latent ~ normal(latent_mean + latent_slope * delta, latent_sd);
  {
    vector[stantl_splines] stantl_shares = softmax(stantl_centre + stantl_axes * stantl_hazard);
    target += 0.5 * sum(log(stantl_shares));  // Dirichlet(1/2), Jacobian included
    // An event adds its log hazard, and every row loses its cumulative hazard.
    vector[stantl_events] stantl_rate = stantl_rates * stantl_shares;
    target += sum(log(stantl_rate));
    vector[n] stantl_eta = baseline + X * append_row(delta, latent);
    target += dot_product(to_vector(y), stantl_eta)
              - dot_product(stantl_cumulative * stantl_shares, exp(stantl_eta));
    // An event in an interval with hazard h has probability 1 - exp(-h). The lines above gave it
    // h exp(-h / 2), so this is the rest.
    if (stantl_grouped > 0) {
      vector[stantl_grouped] stantl_h = exp(stantl_eta[stantl_event_rows[1:stantl_grouped]])
          .* stantl_spans[1:stantl_grouped] .* stantl_rate[1:stantl_grouped];
      target += sum(log1m_exp(-stantl_h) - log(stantl_h) + stantl_h / 2);
    }
  }
