  // log(sigma) ~ N(log(sigma_median), 1), and the likelihood of rss, which no coefficient explains
  if (sigma_known) {
    sigma_raw ~ std_normal();
  } else {
    target += -0.5 * square(log(sigma / sigma_median));
    target += -dof * log(sigma) - 0.5 * rss / square(sigma);
  }
