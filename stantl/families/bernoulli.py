"""Logistic regression of a yes/no response."""

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.families.base import MASSES, NODES, LogLikelihood, Parameters, softplus
from stantl.families.binary import Binary


class Bernoulli(Binary):
    """P(y = 1) = expit(eta)."""

    name = "bernoulli"
    title = "logistic regression"
    prediction = "risk = 1 / (1 + exp(-lp))"
    effects = "log odds ratios"
    folders = ("bernoulli", "glm")

    def working(self, y: Array, eta: Array, params: Parameters) -> tuple[Array, Array]:
        return y - special.expit(eta), special.expit(eta) * special.expit(-eta)

    def log_density(self, y: Array, eta: Array, params: Parameters) -> Array:
        return y * eta - softplus(eta)

    def log_likelihood(self, y: Array, constants: Parameters) -> LogLikelihood:
        def of_draws(eta: Array, params: Parameters) -> Array:
            # The sum of `softplus`. Its logs are slow, and 500 factors under 2 can share one.
            size = np.abs(eta)
            total = eta @ (y - 0.5) - size.sum(axis=-1) / 2
            factors = 1 + np.exp(np.negative(size, out=size), out=size)
            products = np.multiply.reduceat(factors, range(0, len(y), 500), -1)
            return total - np.log(products).sum(axis=-1)

        return of_draws

    def mean(self, eta: Array) -> Array:
        return special.expit(eta)

    def link(self, mean: Array) -> Array:
        return special.logit(np.clip(mean, 1e-300, 1 - 2e-16))

    def attenuation(self, y: Array, eta: Array, params: Parameters, variance: float) -> float:
        # The slope of logit(E[p]) in eta, averaged over rows with their weights.
        risks = special.expit(eta[:, None] + np.sqrt(variance) * NODES)
        within, mean = (risks * (1 - risks)) @ MASSES, risks @ MASSES
        return float(self.counts(y) @ within / (self.counts(y) @ (mean * (1 - mean)) + 1e-300))


FAMILY = Bernoulli()
