  // These make sampling faster. None of them changes the posterior.

  // A change with the prior N(0, 1 / precision) is sampled as raw: the change over its posterior
  // sd given the scales. That is non-centred where the data say little (information is small),
  // and centred where they say much. Either textbook form alone diverges.
  vector from_raw(vector raw, data vector information, vector precision) {
    return raw .* inv_sqrt(information + precision);
  }

  // raw ~ normal(0, raw_sd(...)) says that the change is N(0, 1 / precision), Jacobian included.
  vector raw_sd(data vector information, vector precision) {
    return sqrt(1 + information ./ precision);
  }

  // A clear change fixes the product tau lambda_j, and not lambda_j. So Stan samples lambda times
  // this power of tau, which is nearly unrelated to tau. centring is at most 1/2.
  real lambda_multiplier(real log_tau, data real centring, data real tau_fixed) {
    return tau_fixed > 0 ? 1.0 : exp(centring * log_tau);
  }

  // u ~ N(R delta, sigma^2 I) for an upper triangular R. Bands of 64 rows skip its zeros.
  real triangular_normal_lpdf(data vector u, data matrix R, vector delta, real sigma) {
    int r = rows(R);
    int p = cols(R);
    real total = 0;
    for (band in 0:((r - 1) %/% 64)) {
      int a = 64 * band + 1;
      int b = a + 63 < r ? a + 63 : r;  // min() of a size does not compile with --O1
      total += normal_id_glm_lupdf(u[a:b] | R[a:b, a:p], 0, delta[a:p], sigma);
    }
    return total;
  }
