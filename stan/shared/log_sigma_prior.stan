  // log(sigma) ~ N(log(sigma_median), 1)
  if (sigma_known) {
    sigma_raw ~ std_normal();
  } else {
    target += -0.5 * square(log(sigma / sigma_median));
  }
