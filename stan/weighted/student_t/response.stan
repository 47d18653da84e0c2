#include priors.stan
    target += sum(stantl_w) * (lgamma((stantl_nu + 1) / 2) - lgamma(stantl_nu / 2)
                               - 0.5 * log(stantl_nu) - log(sigma));
    target += -(stantl_nu + 1) / 2
              * dot_product(stantl_w, log1p(square(y - stantl_eta) / (stantl_nu * square(sigma))));
