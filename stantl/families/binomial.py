"""Logistic regression of successes among trials."""

import numpy as np
import pandas as pd
from scipy import special

from stantl.checks import Array
from stantl.errors import InputError
from stantl.families.base import LogLikelihood, Parameters, excess_dispersion, rounded, softplus
from stantl.families.bernoulli import Bernoulli


class Binomial(Bernoulli):
    """``y`` has successes and failures. The fit is that of a Bernoulli row for each of them."""

    name = "binomial"
    title = "binomial logistic regression"
    folders = ("binomial", "glm")
    wanted = "cbind(successes, failures) with whole counts, or one yes/no trial a row"
    call = "cbind"

    def response(self, name: str, values: Array | pd.Categorical) -> Array:
        if not name.startswith("cbind("):
            outcomes = super().response(name, values)
            return np.column_stack([outcomes, 1 - outcomes])
        if values.shape[1] != 2:
            raise self.refusal(name, f"{values.shape[1]} columns")
        values = rounded(np.asarray(values))
        if (bad := (values < 0) | (values != np.round(values))).any():
            raise self.refusal(name, f"the value {values[bad][0]:.12g}")
        return values

    def check_fittable(self, name: str, y: Array) -> None:
        if not 0 < y.sum() < 2**31:
            raise InputError(f"{name} has {y.sum():,.0f} trials; a fit takes 1 to 2^31 - 1.")

    def counts(self, y: Array) -> Array:
        return y.sum(axis=1)

    def start(self, y: Array) -> tuple[Array, Parameters]:
        return np.log((y[:, 0] + 0.5) / (y[:, 1] + 0.5)), {}

    def typical_eta(self, y: Array) -> float:
        return super().typical_eta(y[:, 0].sum(keepdims=True) / y.sum())

    def working(self, y: Array, eta: Array, params: Parameters) -> tuple[Array, Array]:
        expected = self.counts(y) * special.expit(eta)
        return y[:, 0] - expected, expected * special.expit(-eta)

    def log_density(self, y: Array, eta: Array, params: Parameters) -> Array:
        ways = special.gammaln(self.counts(y) + 1) - special.gammaln(y + 1).sum(axis=1)
        return ways + y[:, 0] * eta - self.counts(y) * softplus(eta)

    def log_likelihood(self, y: Array, constants: Parameters) -> LogLikelihood:
        trials = self.counts(y)
        return lambda eta, params: eta @ y[:, 0] - softplus(eta) @ trials

    def simulate(self, rng: np.random.Generator, y: Array, eta: Array, params: Parameters) -> Array:
        return np.asarray(rng.binomial(self.counts(y).astype(int), special.expit(eta)))

    def misfit(self, y: Array, eta: Array, dof: float) -> str | None:
        # A single trial cannot be overdispersed, and a row that is nearly certain says little.
        trials, risk = self.counts(y), special.expit(eta)
        variance = trials * risk * (1 - risk)
        kept = (trials > 1) & (variance > 0.02)
        squares = (y[:, 0] - trials * risk)[kept] ** 2 / variance[kept]
        spread = 2 + (1 - 6 * risk * (1 - risk))[kept] / variance[kept]
        if (found := excess_dispersion(squares, spread, dof * kept.mean())) is None:
            return None
        return (
            f"The counts are overdispersed: their dispersion is {found:.1f}, where a binomial's is "
            f"1, so intervals are about {np.sqrt(found):.1f} times too narrow. Add the predictors "
            "in which the groups differ; or, as a quasi-binomial model would, count each trial for "
            f"less: cbind(round(successes / {found:.1f}), round(failures / {found:.1f}))."
        )

    def stan_data(self, y: Array, params: Parameters) -> dict[str, Array | float]:
        trials = self.counts(y).astype(int)
        return {
            "n": int(trials.sum()),
            "y": y[:, 0].astype(int),
            "stantl_rows": len(y),
            "stantl_trials": trials,
        }


FAMILY = Binomial()
