  // The same statement as delta ~ N(0, sigma^2 delta_scale^2), Jacobian included.
  delta_raw ~ normal(0, sqrt(1 + information .* square(sigma * delta_scale)));
  latent ~ normal(latent_mean + latent_slope * delta, latent_sd);
  stantl_spread ~ std_normal();
  y ~ neg_binomial_2_log_glm(X, baseline, append_row(delta, latent), stantl_phi);
