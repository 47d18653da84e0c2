  // The penalised-complexity prior (the paper's section 2.2) as a density of log(t),
  // where t = tau^2 / (sigma^2 source_variance) and sqrt(t - log(1 + t)) ~ Exponential(rate).
  real log_pcp_lpdf(real log_t, data real rate) {
    real t = exp(log_t);
    // t - log1p(t) cancels near zero, so take its series there.
    real log_d = t < 1e-4 ? log_t + 0.5 * log(0.5 - t / 3 + square(t) / 4)
                          : 0.5 * log(t - log1p(t));
    return log(rate / 2) + 2 * log_t - log1p(t) - log_d - rate * exp(log_d);
  }
