"""What every family with a yes/no response shares, whatever its link."""

from types import MappingProxyType

import numpy as np

from stantl.checks import Array
from stantl.families.base import Family, Parameters
from stantl.formula.frames import YES_NO


class Binary(Family):
    """y is 0 or 1. A subclass gives the link, `log_density` and `working`."""

    wanted = "0/1, True/False or yes/no (for other labels, write I(y == 'label') as the response)"
    outcome = "binary"
    outcome_names = ("events", "non-events")
    words = MappingProxyType(YES_NO)
    whole = True
    group_scale = 2.0

    def valid(self, y: Array) -> Array:
        return (y == 0) | (y == 1)

    def tallies(self, y: Array) -> dict[str, float]:
        events = self.observed(y).sum()
        return {"events": events, "non-events": self.counts(y).sum() - events}

    def start(self, y: Array) -> tuple[Array, Parameters]:
        return self.link((y + 0.5) / 2), {}

    def typical_eta(self, y: Array) -> float:
        return float(self.link(np.asarray(((y + 0.5) / 2).mean())))

    def simulate(self, rng: np.random.Generator, y: Array, eta: Array, params: Parameters) -> Array:
        return np.asarray(rng.binomial(1, self.mean(eta)))
