#include priors.stan
#include curves.stan
    // An event adds its log hazard, and every row loses its cumulative hazard.
    target += sum(log(stantl_rate));
    target += dot_product(to_vector(y), stantl_eta)
              - dot_product(stantl_reached, exp(stantl_eta));
    // An event in an interval with hazard h has probability 1 - exp(-h). The lines above gave it
    // h exp(-h / 2), so this is the rest.
    if (stantl_grouped > 0) {
      vector[stantl_grouped] stantl_h = exp(stantl_eta[stantl_event_rows[1:stantl_grouped]])
          .* stantl_spans[1:stantl_grouped] .* stantl_rate[1:stantl_grouped];
      target += sum(log1m_exp(-stantl_h) - log(stantl_h) + stantl_h / 2);
    }
