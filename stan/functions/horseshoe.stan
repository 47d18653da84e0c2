  // A prior precision (1 / variance) with the slab's 1 / c_j^2 added, which caps the sd of delta_j
  // softly at c_j (Piironen and Vehtari 2017).
  //
  // For a column that four or more rows bear on, c^2 = width^2 slab_raw. With slab_raw ~
  // inv_gamma(4, 4) that slab is a Student t on 8 degrees of freedom, which a large real change
  // still passes. A change seen in fewer rows (support) may be an outlier, so its slab narrows,
  // and from three rows to one its tail lightens to a normal's.
  vector add_slab(vector precision, real width, real slab_raw, data vector support) {
    if (min(support) >= 4) {
      return precision + inv(slab_raw * square(width));
    }
    return precision + exp(-log(slab_raw) * fmin((support - 1) / 2, 1) - 2 * log(width))
                       .* inv_square(fmin(support / 4, 1));
  }

  // The scale of tau's half-Cauchy prior: the paper's 1, or with a slab the one under which
  // about five of the p terms change.
  real tau_prior_scale(data real slab, int p) {
    return slab > 0 ? fmin(1, 5.0 / p) : 1;
  }
