  // Cap the scales s softly at c = slab * sqrt(slab_raw): 1 / s^2 becomes 1 / s^2 + 1 / c^2.
  // With slab_raw ~ inv_gamma(2, 2) the slab is a Student t on 4 degrees of freedom,
  // so a large real change still passes. slab = 0 leaves s as it is.
  vector with_slab(vector s, data real slab, real slab_raw) {
    if (slab == 0) {
      return s;
    }
    return inv_sqrt(inv_square(s) + inv(square(slab) * slab_raw));
  }
