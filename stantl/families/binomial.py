"""Logistic regression of successes among trials."""

import numpy as np
import pandas as pd
from scipy import special

from stantl.checks import Array
from stantl.families.base import Parameters, excess_dispersion, rounded, softplus
from stantl.families.bernoulli import Bernoulli
from stantl.outcomes import Trials, YesNo


class Binomial(Bernoulli):
    """Successes among trials. The fit is that of one Bernoulli row for each trial."""

    name = "binomial"
    title = "binomial logistic regression"
    folders = ("binomial", "glm")
    wanted = "cbind(successes, failures) with whole counts, or one yes/no trial a row"
    outcome = Trials
    call = "cbind"

    def response(self, name: str, values: Array | pd.Categorical) -> Trials:
        if not name.startswith("cbind("):
            outcomes = self._numbers(name, values)
            return Trials(outcomes, 1 - outcomes)
        if values.shape[1] != 2:
            raise self.refusal(name, f"{values.shape[1]} columns")
        values = rounded(np.asarray(values))
        if (bad := (values < 0) | (values != np.round(values))).any():
            raise self.refusal(name, f"the value {values[bad][0]:.12g}")
        return Trials.from_array(values)

    def start(self, y: YesNo) -> tuple[Array, Parameters]:
        return np.log((y.events + 0.5) / (y.counts - y.events + 0.5)), {}

    def typical_eta(self, y: YesNo) -> float:
        return super().typical_eta(YesNo(np.array([y.mean(y.events) / y.mean(y.counts)])))

    def log_density(self, y: YesNo, eta: Array, params: Parameters) -> Array:
        orders = special.gammaln(y.events + 1) + special.gammaln(y.counts - y.events + 1)
        ways = special.gammaln(y.counts + 1) - orders
        return ways + y.events * eta - y.counts * softplus(eta)

    def simulate(self, rng: np.random.Generator, y: YesNo, eta: Array, params: Parameters) -> Array:
        return np.asarray(rng.binomial(y.counts.astype(int), special.expit(eta)))

    def misfit(self, y: YesNo, eta: Array, dof: float) -> str | None:
        # A single trial cannot be overdispersed, and a row that is nearly certain says little.
        trials, risk = y.counts, special.expit(eta)
        variance = trials * risk * (1 - risk)
        kept = (trials > 1) & (variance > 0.02)
        squares = (y.events - trials * risk)[kept] ** 2 / variance[kept]
        spread = 2 + (1 - 6 * risk * (1 - risk))[kept] / variance[kept]
        if (found := excess_dispersion(y[kept], squares, spread, dof * kept.mean())) is None:
            return None
        return (
            f"The counts are overdispersed: their dispersion is {found:.1f}, where a binomial's is "
            f"1, so intervals are about {np.sqrt(found):.1f} times too narrow. Add the predictors "
            "in which the groups differ; or, as a quasi-binomial model would, count each trial for "
            f"less: cbind(round(successes / {found:.1f}), round(failures / {found:.1f}))."
        )

    def stan_data(self, y: YesNo, params: Parameters) -> dict[str, Array | float]:
        trials = y.counts.astype(int)
        return {
            "n": int(trials.sum()),
            "y": y.events.astype(int),
            "stantl_rows": len(y),
            "stantl_trials": trials,
        }


FAMILY = Binomial()
