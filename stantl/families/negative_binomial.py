"""Log-linear regression of counts that vary more than a Poisson's."""

from types import MappingProxyType

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.families.base import Parameters, maximiser
from stantl.families.poisson import Poisson
from stantl.outcomes import Counts


class NegativeBinomial(Poisson):
    """y has mean μ = exp(eta) and variance μ + μ²/phi."""

    name = "negative_binomial"
    title = "negative binomial regression"
    prediction = "mean = exp(lp)"
    folders = ("negative_binomial", "glm")
    parameters = MappingProxyType({"phi": "stantl_phi"})

    def start(self, y: Counts) -> tuple[Array, Parameters]:
        return np.log((y.values + y.values.mean() + 0.5) / 2), self.refine(
            y, np.array(self.typical_eta(y)), {}
        )

    def of_each_row(self, y: Counts, eta: Array, params: Parameters) -> tuple[Array, Array]:
        share = special.expit(np.log(params["phi"]) - eta)
        return (y.values - np.exp(eta)) * share, np.exp(eta) * share

    def refine(self, y: Counts, eta: Array, params: Parameters) -> Parameters:
        def slope(phi: float) -> float:
            steps, mean = special.digamma(y.values + phi) - special.digamma(phi), np.exp(eta)
            return y.mean(steps - np.log1p(mean / phi) + (mean - y.values) / (mean + phi)) * len(y)

        return {"phi": maximiser(slope, 1e-3, 1e4)}  # the upper bound is Stan's too

    def log_density(self, y: Counts, eta: Array, params: Parameters) -> Array:
        phi, odds = params["phi"], np.minimum(eta - np.log(params["phi"]), 700)
        return log_ways(y.values, phi) + y.values * odds - (y.values + phi) * np.log1p(np.exp(odds))

    def stan_data(self, y: Counts, params: Parameters) -> dict[str, Array | float]:
        values, at = np.unique(y.values, return_inverse=True)
        distinct = {"stantl_values": values, "stantl_counts": np.bincount(at, y.mass)}
        return super().stan_data(y, params) | {"stantl_distinct": len(values), **distinct}

    def simulate(
        self, rng: np.random.Generator, y: Counts, eta: Array, params: Parameters
    ) -> Array:
        frailty = rng.gamma(params["phi"], 1 / params["phi"], eta.shape)
        return np.asarray(rng.poisson(np.minimum(np.exp(np.minimum(eta, 40)) * frailty, 1e18)))

    def shares_below(self, y: Counts, eta: Array, params: Parameters) -> Array:
        through = special.betainc(
            params["phi"], y.values + 1, special.expit(np.log(params["phi"]) - eta)
        )
        return np.array([through - np.exp(self.log_density(y, eta, params)), through])

    def prediction_interval(self, means: Array, params: Parameters, tails: list[float]) -> Array:
        frailty = np.random.RandomState(1).gamma(params["phi"], 1 / params["phi"])
        return super().prediction_interval(means * frailty, params, tails)

    def dispersion(self, y: Counts, eta: Array, dof: float) -> float:
        return 1.0

    def misfit(self, y: Counts, eta: Array, dof: float) -> str | None:
        return None


def log_ways(y: Array, phi: Array) -> Array:
    """Return log(Γ(y + φ) / (Γ(φ) y!)) for each count in ``y``, and each draw of ``phi``.

    Gamma functions are slow, so they are computed once for each distinct count.
    """
    values, at = np.unique(y, return_inverse=True)
    return (-special.betaln(values + 1, phi) - np.log(values + phi)).T[at].T


FAMILY = NegativeBinomial()
