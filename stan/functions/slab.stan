  // For users' files. The shipped priors have the same slab in functions/horseshoe.stan.
  // Cap the scales s softly at c: 1 / s^2 becomes 1 / s^2 + 1 / c^2, with
  // c^2 = slab^2 * slab_raw^weight. Given slab_raw ~ inv_gamma(4, 4), a weight of 1 makes the slab
  // a Student t on 8 degrees of freedom, which a large real change still passes; 0, a normal.
  vector with_slab(vector s, data vector slab, real slab_raw, data vector weight) {
    return inv_sqrt(inv_square(s) + exp(-log(slab_raw) * weight) .* inv_square(slab));
  }
