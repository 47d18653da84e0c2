"""Logistic regression of a yes/no response."""

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.families.base import MASSES, NODES, Parameters, softplus
from stantl.families.binary import Binary
from stantl.outcomes import YesNo


class Bernoulli(Binary):
    """P(y = 1) = expit(eta)."""

    name = "bernoulli"
    title = "logistic regression"
    prediction = "risk = 1 / (1 + exp(-lp))"
    effects = "log odds ratios"
    folders = ("bernoulli", "glm")

    def of_each_row(self, y: YesNo, eta: Array, params: Parameters) -> tuple[Array, Array]:
        expected = y.counts * special.expit(eta)
        return y.events - expected, expected * special.expit(-eta)

    def log_density(self, y: YesNo, eta: Array, params: Parameters) -> Array:
        return y.events * eta - softplus(eta)

    def mean(self, eta: Array) -> Array:
        return special.expit(eta)

    def link(self, mean: Array) -> Array:
        return special.logit(np.clip(mean, 1e-300, 1 - 2e-16))

    def attenuation(self, y: YesNo, eta: Array, params: Parameters, variance: float) -> float:
        # The slope of logit(E[p]) in eta, averaged over rows with their weights.
        risks = special.expit(eta[:, None] + np.sqrt(variance) * NODES)
        within, mean = (risks * (1 - risks)) @ MASSES, risks @ MASSES
        counts = y.weighted(y.counts)
        return float(counts @ within / (counts @ (mean * (1 - mean)) + 1e-300))


FAMILY = Bernoulli()
