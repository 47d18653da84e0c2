#include shared/latent_prior.stan
#include shared/log_sigma_prior.stan
  {
    real stantl_sd = stantl_sd_guess * stantl_sd_raw;
    vector[stantl_rows] stantl_variance = square(sigma) + stantl_size * square(stantl_sd);
    target += normal_lpdf(stantl_sd | 0, stantl_sd_scale);
    target += -0.5 * (dot_product(stantl_count, log(stantl_variance))
                      + sum(square(y - X * append_row(delta, latent)) ./ stantl_variance));
  }
