#include priors.stan
#include curves.stan
    // As cox/response.stan, with each row's part times its weight.
    target += dot_product(stantl_w[stantl_event_rows], log(stantl_rate));
    target += dot_product(stantl_w .* to_vector(y), stantl_eta)
              - dot_product(stantl_reached, stantl_w .* exp(stantl_eta));
    if (stantl_grouped > 0) {
      vector[stantl_grouped] stantl_h = exp(stantl_eta[stantl_event_rows[1:stantl_grouped]])
          .* stantl_spans[1:stantl_grouped] .* stantl_rate[1:stantl_grouped];
      target += dot_product(stantl_w[stantl_event_rows[1:stantl_grouped]],
                            log1m_exp(-stantl_h) - log(stantl_h) + stantl_h / 2);
    }
