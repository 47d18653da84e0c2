  // The same statement as delta ~ N(0, sigma^2 delta_scale^2), Jacobian included.
  delta_raw ~ normal(0, sqrt(1 + information .* square(sigma * delta_scale)));
  latent ~ normal(latent_mean + latent_slope * delta, latent_sd);
  {
    vector[stantl_splines] stantl_shares = softmax(stantl_centre + stantl_axes * stantl_hazard);
    target += 0.5 * sum(log(stantl_shares));  // Dirichlet(1/2), Jacobian included
    // An event adds its log hazard, and every row loses its cumulative hazard.
    target += sum(log(stantl_rates * stantl_shares));
    vector[n] stantl_eta = baseline + X * append_row(delta, latent);
    target += dot_product(to_vector(y), stantl_eta)
              - dot_product(stantl_cumulative * stantl_shares, exp(stantl_eta));
  }
