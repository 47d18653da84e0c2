"""Linear regression with normal errors."""

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.families.base import Estimate, Family, Parameters, quantiles, scattered_shares
from stantl.moments import Moments, least_squares
from stantl.outcomes import Numbers


class Gaussian(Family[Numbers]):
    """y ~ N(eta, σ²)."""

    name = "gaussian"
    title = "linear regression"
    prediction = "mean = lp"
    effects = "differences in the mean"
    folders = ("gaussian",)
    wanted = "numbers (for yes/no, pass family='bernoulli')"
    outcome = Numbers
    has_sigma = conjugate = True
    group_scale = 2.5  # times the sd of the response
    measure = "numbers"

    def start(self, y: Numbers) -> tuple[Array, Parameters]:
        return y.values, {"sigma": np.array(1.0)}

    def as_predictors(self, y: Numbers) -> Array:
        return y.values[:, None]

    def typical_eta(self, y: Numbers) -> float:
        return y.mean(y.values)

    def of_each_row(self, y: Numbers, eta: Array, params: Parameters) -> tuple[Array, Array]:
        return y.values - eta, np.ones(len(y))

    def log_density(self, y: Numbers, eta: Array, params: Parameters) -> Array:
        return -0.5 * ((y.values - eta) / params["sigma"]) ** 2 - np.log(
            params["sigma"] * np.sqrt(2 * np.pi)
        )

    def simulate(
        self, rng: np.random.Generator, y: Numbers, eta: Array, params: Parameters
    ) -> Array:
        return rng.normal(eta, params["sigma"])

    def first_stage(self, x: Array, y: Numbers, offset: Array, intercept: bool) -> Estimate:
        moments = Moments.of(np.column_stack([x, y.values - offset]), y.weights)
        solution = least_squares(moments, intercept)
        return Estimate(moments, solution, offset + x @ solution.coef)

    def mean(self, eta: Array) -> Array:
        return eta

    def link(self, mean: Array) -> Array:
        return mean

    def shares_below(self, y: Numbers, eta: Array, params: Parameters) -> Array:
        return np.array(2 * [special.ndtr((y.values - eta) / params["sigma"])])

    def noise(self, shares: Array, params: Parameters) -> Array:
        """Return the quantiles of the error y − eta at the probabilities ``shares``."""
        return params["sigma"] * special.ndtri(shares)

    def prediction_interval(self, means: Array, params: Parameters, tails: list[float]) -> Array:
        means += self.noise(scattered_shares(len(means), (np.sqrt(5) - 1) / 2)[:, None], params)
        return quantiles(means, tails)


FAMILY = Gaussian()
