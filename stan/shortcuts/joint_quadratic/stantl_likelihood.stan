#include shared/latent_prior.stan
#include priors.stan
  {
#include coordinates.stan
    vector[stantl_q] stantl_own = stantl_coordinates - stantl_centre;
    target += -0.5 * dot_self(stantl_root * stantl_own - stantl_lean);
    target += -0.5 * exp(dot_product(stantl_growth, stantl_own))
              * dot_self(stantl_gap + stantl_axes * append_row(append_row(delta, latent), stantl_own));
  }
