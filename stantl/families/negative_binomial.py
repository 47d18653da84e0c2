"""Log-linear regression of counts that vary more than a Poisson's."""

from types import MappingProxyType

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.families.base import LogLikelihood, Parameters, maximiser
from stantl.families.poisson import Poisson


class NegativeBinomial(Poisson):
    """y has mean μ = exp(eta) and variance μ + μ²/phi."""

    name = "negative_binomial"
    title = "negative binomial regression"
    prediction = "mean = exp(lp)"
    folders = ("negative_binomial", "glm")
    parameters = MappingProxyType({"phi": "stantl_phi"})
    shortcut = "joint quadratic"

    def start(self, y: Array) -> tuple[Array, Parameters]:
        return np.log((y + y.mean() + 0.5) / 2), self.refine(y, np.array(self.typical_eta(y)), {})

    def working(self, y: Array, eta: Array, params: Parameters) -> tuple[Array, Array]:
        share = special.expit(np.log(params["phi"]) - eta)
        return (y - np.exp(eta)) * share, np.exp(eta) * share

    def refine(self, y: Array, eta: Array, params: Parameters) -> Parameters:
        def slope(phi: float) -> float:
            steps, mean = special.digamma(y + phi) - special.digamma(phi), np.exp(eta)
            return float(np.sum(steps - np.log1p(mean / phi) + (mean - y) / (mean + phi)))

        return {"phi": maximiser(slope, 1e-3, 1e4)}  # the upper bound is Stan's too

    def log_density(self, y: Array, eta: Array, params: Parameters) -> Array:
        phi, odds = params["phi"], np.minimum(eta - np.log(params["phi"]), 700)
        return _log_ways(y, phi) + y * odds - (y + phi) * np.log1p(np.exp(odds))

    def log_likelihood(self, y: Array, constants: Parameters) -> LogLikelihood:
        values, counts = np.unique(y, return_counts=True)

        def of_draws(eta: Array, params: Parameters) -> Array:
            phi = params["phi"]
            total = _log_ways(values, phi) @ counts + eta @ y + len(y) * (phi * np.log(phi))[:, 0]
            np.exp(eta, out=eta)
            eta += phi
            np.log(eta, out=eta)
            return total - eta @ y - phi[:, 0] * eta.sum(axis=1)

        return of_draws

    def shape_floor(self, eta: Array, params: Parameters) -> float:
        # A row's variance is in proportion to 1/φ + 1/μ, and the log-likelihood of a variance has
        # no third derivative in the log of its excess over a quarter of its estimate.
        precisions = 1 / (1 / params["phi"] + np.exp(-eta))
        typical = np.sum(precisions**2) / np.sum(precisions**3)
        return float(np.maximum(0.75 * typical - 1 / params["phi"], 0.05 * typical))

    def stan_data(self, y: Array, params: Parameters) -> dict[str, Array | float]:
        values, counts = np.unique(y, return_counts=True)
        distinct = {"stantl_values": values, "stantl_counts": counts.astype(float)}
        return super().stan_data(y, params) | {"stantl_distinct": len(values), **distinct}

    def simulate(self, rng: np.random.Generator, y: Array, eta: Array, params: Parameters) -> Array:
        frailty = rng.gamma(params["phi"], 1 / params["phi"], eta.shape)
        return np.asarray(rng.poisson(np.minimum(np.exp(np.minimum(eta, 40)) * frailty, 1e18)))

    def shares_below(self, y: Array, eta: Array, params: Parameters) -> Array:
        through = special.betainc(params["phi"], y + 1, special.expit(np.log(params["phi"]) - eta))
        return np.array([through - np.exp(self.log_density(y, eta, params)), through])

    def prediction_interval(self, means: Array, params: Parameters, tails: list[float]) -> Array:
        frailty = np.random.RandomState(1).gamma(params["phi"], 1 / params["phi"])
        return super().prediction_interval(means * frailty, params, tails)

    def dispersion(self, y: Array, eta: Array, dof: float) -> float:
        return 1.0

    def misfit(self, y: Array, eta: Array, dof: float) -> str | None:
        return None


def _log_ways(y: Array, phi: Array) -> Array:
    """log Γ(y + φ) / (Γ(φ) y!). Gamma functions are slow, so each distinct count has only one."""
    values, at = np.unique(y, return_inverse=True)
    return (-special.betaln(values + 1, phi) - np.log(values + phi)).T[at].T


FAMILY = NegativeBinomial()
