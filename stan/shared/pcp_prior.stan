  // log(t) is linear in tau_raw, so the Jacobian is constant.
  if (tau_fixed > 0) {
    tau_raw ~ std_normal();
  } else {
    target += log_pcp_lpdf(2 * log(tau / sigma) - log(source_variance) | rate);
  }
