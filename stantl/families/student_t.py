"""Linear regression with heavy-tailed errors, which an outlier hardly moves."""

from dataclasses import replace
from types import MappingProxyType

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.errors import InputError
from stantl.families.base import Estimate, Parameters, maximiser, reweighted
from stantl.families.gaussian import Gaussian
from stantl.moments import Moments, least_squares
from stantl.outcomes import Numbers


class StudentT(Gaussian):
    """y = eta + σ t, where t has nu degrees of freedom. σ is a scale, and less than the sd."""

    name = "student_t"
    title = "Student t regression"
    prediction = "mean = lp"
    folders = ("student_t",)
    parameters = MappingProxyType({"nu": "stantl_nu"})
    conjugate = False

    def start(self, y: Numbers) -> tuple[Array, Parameters]:
        spread = 1.5 * np.median(np.abs(y.values - np.median(y.values))) or y.values.std() or 1.0
        return np.full(len(y), self.typical_eta(y)), {
            "sigma": np.array(spread),
            "nu": np.array(4.0),
        }

    def typical_eta(self, y: Numbers) -> float:
        return float(np.median(y.values))

    def of_each_row(self, y: Numbers, eta: Array, params: Parameters) -> tuple[Array, Array]:
        """Return each row's score times σ², and EM's weight, which unlike the curvature is > 0."""
        weights = (params["nu"] + 1) / (params["nu"] + ((y.values - eta) / params["sigma"]) ** 2)
        return weights * (y.values - eta), weights

    def log_density(self, y: Numbers, eta: Array, params: Parameters) -> Array:
        nu, sigma = params["nu"], params["sigma"]
        constant = special.betaln(nu / 2, 0.5) + np.log(np.sqrt(nu) * sigma)
        return -(nu + 1) / 2 * np.log1p(((y.values - eta) / sigma) ** 2 / nu) - constant

    def simulate(
        self, rng: np.random.Generator, y: Numbers, eta: Array, params: Parameters
    ) -> Array:
        return eta + params["sigma"] * rng.standard_t(params["nu"], eta.shape)

    def shares_below(self, y: Numbers, eta: Array, params: Parameters) -> Array:
        return np.array(2 * [special.stdtr(params["nu"], (y.values - eta) / params["sigma"])])

    def information(self, y: Numbers, x: Array, eta: Array, params: Parameters) -> Array:
        return y.weighted(x.T) @ x * (params["nu"] + 1) / (params["nu"] + 3)

    def noise(self, shares: Array, params: Parameters) -> Array:
        return params["sigma"] * special.stdtrit(params["nu"], shares)

    def stan_data(self, y: Numbers, params: Parameters) -> dict[str, Array | float]:
        return {"y": y.values / params["sigma"]}

    def first_stage(self, x: Array, y: Numbers, offset: Array, intercept: bool) -> Estimate:
        """Return the maximum-likelihood fit by EM, with the expected information's covariance."""
        fit = reweighted(self, x, y, offset, intercept, self._best_tails)
        params = fit.params
        plain = Moments.of(np.column_stack([x, y.values]), y.weights)
        root = least_squares(plain, intercept).root * np.sqrt(
            (params["nu"] + 3) / (params["nu"] + 1)
        )
        return Estimate(
            plain, replace(fit.solution, root=root), fit.eta, float(params["sigma"]), params
        )

    def _best_tails(self, y: Numbers, eta: Array, params: Parameters) -> Parameters:
        """Return "sigma" after one step of EM at ``eta``, and the most likely "nu" given that."""
        score, weights = self.working(y, eta, params)
        sigma = np.sqrt(score @ (y.values - eta) / weights.sum())
        if sigma <= 1e-10 * np.ptp(y.values):
            raise InputError(
                "The terms fit most of the source's rows exactly, so Student's t has no scale. "
                "Use family='gaussian'."
            )

        def slope(nu: float) -> float:
            squares = ((y.values - eta) / sigma) ** 2
            each = (squares - 1) / (nu + squares) - np.log1p(squares / nu)
            return float(special.digamma((nu + 1) / 2) - special.digamma(nu / 2) + y.mean(each))

        return {"sigma": sigma, "nu": maximiser(slope, 1, 1000)}


FAMILY = StudentT()
