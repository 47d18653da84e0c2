"""What every family with a yes/no response shares, whatever its link."""

from types import MappingProxyType

import numpy as np

from stantl.checks import Array
from stantl.families.base import Family, Parameters
from stantl.formula.frames import YES_NO
from stantl.outcomes import YesNo


class Binary(Family[YesNo]):
    """y is 0 or 1. A subclass gives the link, `log_density` and `of_each_row`."""

    wanted = "0/1, True/False or yes/no (for other labels, write I(y == 'label') as the response)"
    outcome: type[YesNo] = YesNo
    words = MappingProxyType(YES_NO)
    whole = True
    group_scale = 2.0

    def valid(self, values: Array) -> Array:
        return (values == 0) | (values == 1)

    def start(self, y: YesNo) -> tuple[Array, Parameters]:
        return self.link((y.events + 0.5) / 2), {}

    def typical_eta(self, y: YesNo) -> float:
        return float(self.link(np.asarray(y.mean((y.events + 0.5) / 2))))

    def simulate(self, rng: np.random.Generator, y: YesNo, eta: Array, params: Parameters) -> Array:
        return np.asarray(rng.binomial(1, self.mean(eta)))
