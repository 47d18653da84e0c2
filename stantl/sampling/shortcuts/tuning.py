"""The choice of Stan's coordinates, which tunes the sampler and never changes the model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from stantl.checks import Array
from stantl.prior_files import own_part
from stantl.priors import Prior

# A change with |z| under the first is likely noise, and one over the second is certain.
_NOISE, _CERTAIN = 4.0, 7.0
_INFLATION = 2.0  # of a variance by the other columns; past it, one can stand in for another
# The digests of stan/pcp_delta_glm.stan and stan/pcp_slope_delta_glm.stan.
_OF_PCP = ("fd6f4d293a2bea6f", "0ef954c029b4d62c")


@dataclass(frozen=True)
class Tuning:
    """What least squares foresees: the share of terms that changed, and if none is in doubt."""

    changed: float = 0.0
    clear: bool = False

    @classmethod
    def of(cls, upper: Array, u: Array, common: Array | None) -> "Tuning":
        """The tuning for the likelihood u ~ N(upper δ, I), where ``upper`` is triangular.

        A change along ``common``, the source's own slopes, is taken out first if a factor on those
        is learned.
        """
        (r, p), diagonal = upper.shape, np.abs(np.diag(upper))
        if r < p or diagonal.min() <= 1e-6 * diagonal.max():
            return cls()
        if common is not None:
            along = upper @ common
            u = u - along * (along @ u) / (along @ along)
        inverse = linalg.solve_triangular(upper, np.eye(p))
        variance = np.sum(inverse**2, axis=1)
        z, inflation = np.abs(inverse @ u) / np.sqrt(variance), variance * np.sum(upper**2, axis=0)
        doubtful = ((z > _NOISE) & (z < _CERTAIN)) | (inflation > _INFLATION)
        return cls(float(np.mean(z > _NOISE)), not doubtful.any())

    @property
    def centring(self) -> float:
        """The power of τ to sample with each local scale, so that the two are nearly unrelated.

        It is the share of the scales that the data fix: a changed term's, and some two more each.
        """
        return min(3 * self.changed, 0.5)


def stan_data(data: Mapping[str, Any]) -> dict[str, float]:
    """Return the Stan data "centring" and "clear" (see `Tuning`), from a linear model's data."""
    tuning = Tuning.of(data["R"], data["u"], data["source"] if data["learn_slope"] else None)
    return {"centring": tuning.centring, "clear": int(tuning.clear)}


def is_same_along_any_axes(prior: Prior) -> bool:
    """Whether ``prior`` is an unedited PCP, whose δ may be stated along the likelihood's axes.

    An edit might treat one term unlike another, and would then act on the wrong thing.
    """
    is_like_one = "shortcuts" in prior.needs and "score" in prior.program.data_names
    return is_like_one and own_part(prior.program).digest in _OF_PCP
