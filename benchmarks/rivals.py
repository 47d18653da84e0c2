"""Other ways to sample the plain horseshoe and the PCP. Each takes the same reduced likelihood.

All have u ~ N(Rδ, σ²I), a residual sum of squares, and stantl's log-normal prior on σ.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

TEXTBOOK = """
data {
#include stantl_data.stan
}
parameters {
  real<lower=0> sigma;
  real<lower=0> tau;
  vector<lower=0>[p] lambda;
  vector[p] z;
}
transformed parameters {
  vector[p] delta = sigma * tau / sqrt(n) * (lambda .* z);
}
model {
  sigma ~ lognormal(log(sigma_median), 1);
  tau ~ cauchy(0, 1);
  lambda ~ cauchy(0, 1);
  z ~ std_normal();
  target += -dof * log(sigma) - 0.5 * rss / square(sigma);
  u ~ normal_id_glm(R, 0, delta, sigma);
}
"""
TEXTBOOK_PCP = """
functions {
#include functions/pcp.stan
}
data {
#include stantl_data.stan
#include shared/pcp_data.stan
}
parameters {
  real log_sigma;
  real log_tau;
  vector[p] z;
}
transformed parameters {
  real sigma = exp(log_sigma);
  real tau = exp(log_tau);
  vector[p] delta = tau * z;
}
model {
  log_sigma ~ normal(log(sigma_median), 1);
  target += log_pcp_lpdf(2 * (log_tau - log_sigma) - log(source_variance) | rate);
  z ~ std_normal();
  target += -dof * log_sigma - 0.5 * rss / square(sigma);
  u ~ normal_id_glm(R, 0, delta, sigma);
}
"""


def gibbs(data: Mapping[str, Any], warmup: int, draws: int, seed: int) -> dict[str, np.ndarray]:
    """One chain of the paper's sampler (Makalic and Schmidt's), one Cholesky factor a sweep.

    σ is drawn with δ integrated out, and a Metropolis step gives it the log-normal prior.
    """
    rng, n, p = np.random.default_rng(seed), data["n"], data["p"]
    gram, score = np.asfortranarray(data["R"].T @ data["R"]), data["R"].T @ data["u"]
    total, count = data["u"] @ data["u"] + data["rss"], data["r"] + data["dof"]
    local, overall, sigma = np.ones(p), 1.0, 1.0
    precision, diagonal = np.empty_like(gram), np.arange(p)
    kept = {"delta": np.empty((draws, p)), "sigma": np.empty(draws), "tau": np.empty(draws)}
    for sweep in range(-warmup, draws):
        precision[:] = gram
        precision[diagonal, diagonal] += n / (overall * local)
        factor, _ = linalg.lapack.dpotrf(precision, lower=True, overwrite_a=True, clean=False)
        half = linalg.blas.dtrsv(factor, score, lower=True)
        proposal = np.sqrt((total - half @ half) / rng.chisquare(count))
        old, new = np.log(np.array([sigma, proposal]) / data["sigma_median"]) ** 2
        sigma = proposal if new - old < 2 * rng.standard_exponential() else sigma
        delta = linalg.blas.dtrsv(
            factor, half + sigma * rng.standard_normal(p), lower=True, trans=1
        )
        local, overall = _scales(n * (delta / sigma) ** 2, local, overall, rng)
        if sweep >= 0:
            kept["delta"][sweep], kept["sigma"][sweep], kept["tau"][sweep] = (
                delta,
                sigma,
                overall**0.5,
            )
    return kept


def gibbs_means(z: np.ndarray, sweeps: int, seed: int) -> np.ndarray:
    """The posterior mean of δ for z ~ N(δ, I), by the same sampler."""
    rng, local, overall, total = np.random.default_rng(seed), np.ones(len(z)), 1.0, 0.0
    for _ in range(sweeps):
        passed = 1 - 1 / (1 + overall * local)
        delta = passed * z + np.sqrt(passed) * rng.standard_normal(len(z))
        local, overall = _scales(delta**2, local, overall, rng)
        total += passed
    return total / sweeps * z


def _scales(
    squares: np.ndarray, local: np.ndarray, overall: float, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """New λ² and τ², through their inverse-gamma mixtures."""
    p = len(squares)
    local = (
        rng.standard_exponential(p) / (1 + 1 / local) + squares / (2 * overall)
    ) / rng.standard_exponential(p)
    rate = rng.standard_exponential() / (1 + 1 / overall) + np.sum(squares / local) / 2
    return local, rate / rng.gamma((p + 1) / 2)


def pymc_model(data: Mapping[str, Any], prior: str) -> Any:
    """The textbook non-centred model, compiled for nutpie."""
    import nutpie
    import pymc as pm

    with pm.Model() as model:
        sigma = pm.LogNormal("sigma", np.log(data["sigma_median"]), 1)
        z = pm.Normal("z", shape=data["p"])
        if prior == "horseshoe":
            tau = pm.HalfCauchy("tau", 1)
            scale = sigma * tau / np.sqrt(data["n"]) * pm.HalfCauchy("local", 1, shape=data["p"])
        else:
            scale = tau = pm.HalfFlat("tau")
            t = (tau / sigma) ** 2 / data["source_variance"]
            d = pm.math.sqrt(pm.math.switch(t < 1e-5, t**2 / 2, t - pm.math.log(1 + t)))
            pm.Potential("pcp", pm.math.log(t**2 / (1 + t) / d / tau) - data["rate"] * d)
        delta = pm.Deterministic("delta", scale * z)
        pm.Potential("rss", -data["dof"] * pm.math.log(sigma) - data["rss"] / (2 * sigma**2))
        pm.Normal("u", pm.math.dot(data["R"], delta), sigma, observed=data["u"])
    return nutpie.compile_pymc_model(model)
