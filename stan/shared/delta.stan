  // delta ~ N(0, sigma^2 delta_scale^2), sampled as from_raw() in functions/sampler_tuning.stan
  // explains. It is spelled out here, since a user's file need not have a functions block.
  vector[p] delta = delta_raw .* inv_sqrt(information + inv_square(sigma * delta_scale));
