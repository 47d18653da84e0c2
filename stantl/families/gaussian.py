"""Linear regression with normal errors."""

from typing import ClassVar

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.families.base import Family, Parameters, quantiles, scattered_shares


class Gaussian(Family):
    """y ~ N(eta, σ²)."""

    name = "gaussian"
    title = "linear regression"
    prediction = "mean = lp"
    effects = "differences in the mean"
    folders = ("gaussian",)
    wanted = "numbers (for yes/no, pass family='bernoulli')"
    has_sigma = conjugate = True
    shortcut: ClassVar[str | None] = None
    group_scale = 2.5  # times the sd of the response
    measure = "numbers"

    def start(self, y: Array) -> tuple[Array, Parameters]:
        return y, {"sigma": np.array(1.0)}

    def typical_eta(self, y: Array) -> float:
        return float(y.mean())

    def working(self, y: Array, eta: Array, params: Parameters) -> tuple[Array, Array]:
        return y - eta, np.ones(len(y))

    def log_density(self, y: Array, eta: Array, params: Parameters) -> Array:
        return -0.5 * ((y - eta) / params["sigma"]) ** 2 - np.log(
            params["sigma"] * np.sqrt(2 * np.pi)
        )

    def simulate(self, rng: np.random.Generator, y: Array, eta: Array, params: Parameters) -> Array:
        return rng.normal(eta, params["sigma"])

    def mean(self, eta: Array) -> Array:
        return eta

    def link(self, mean: Array) -> Array:
        return mean

    def shares_below(self, y: Array, eta: Array, params: Parameters) -> Array:
        return np.array(2 * [special.ndtr((y - eta) / params["sigma"])])

    def noise(self, shares: Array, params: Parameters) -> Array:
        """The quantiles of the error."""
        return params["sigma"] * special.ndtri(shares)

    def prediction_interval(self, means: Array, params: Parameters, tails: list[float]) -> Array:
        means += self.noise(scattered_shares(len(means), (np.sqrt(5) - 1) / 2)[:, None], params)
        return quantiles(means, tails)


FAMILY = Gaussian()
