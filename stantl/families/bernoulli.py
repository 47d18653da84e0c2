"""Logistic regression of a yes/no response."""

from types import MappingProxyType

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.families.base import MASSES, NODES, Family, Own
from stantl.formula.frames import YES_NO


class Bernoulli(Family):
    """P(y = 1) = expit(eta)."""

    name = "bernoulli"
    meaning = "log odds ratios"
    folders = ("bernoulli", "glm")
    wanted = "0/1, True/False or yes/no (for other labels, write I(y == 'label') as the response)"
    words = MappingProxyType(YES_NO)
    has_event = whole = True
    outcomes = ("events", "non-events")
    metrics = ("auc", "brier")

    def valid(self, y: Array) -> Array:
        return (y == 0) | (y == 1)

    def tallies(self, y: Array) -> dict[str, float]:
        events = self.observed(y).sum()
        return {"events": events, "non-events": self.counts(y).sum() - events}

    def start(self, y: Array) -> tuple[Array, Own]:
        return special.logit((y + 0.5) / 2), {}

    def level(self, y: Array) -> float:
        return float(special.logit(((y + 0.5) / 2).mean()))

    def working(self, y: Array, eta: Array, own: Own) -> tuple[Array, Array]:
        return y - special.expit(eta), special.expit(eta) * special.expit(-eta)

    def log_density(self, y: Array, eta: Array, own: Own) -> Array:
        return y * eta - np.logaddexp(0, eta)

    def log_kernel(self, y: Array, eta: Array) -> Array:
        # Several times as fast as logaddexp.
        softplus = np.maximum(eta, 0) + np.log(1 + np.exp(-np.abs(eta)))
        return eta @ self.observed(y) - softplus @ self.counts(y)

    def simulate(self, rng: np.random.Generator, y: Array, eta: Array, own: Own) -> Array:
        return np.asarray(rng.binomial(1, special.expit(eta)))

    def mean(self, eta: Array) -> Array:
        return special.expit(eta)

    def link(self, mean: Array) -> Array:
        return special.logit(np.clip(mean, 1e-300, 1 - 2e-16))

    def attenuation(self, y: Array, eta: Array, own: Own, variance: float) -> float:
        # The slope of logit(E[p]) in eta, averaged over rows with their weights.
        risks = special.expit(eta[:, None] + np.sqrt(variance) * NODES)
        within, mean = (risks * (1 - risks)) @ MASSES, risks @ MASSES
        return float(self.counts(y) @ within / (self.counts(y) @ (mean * (1 - mean)) + 1e-300))
