"""Draws of the cumulative incidence, from a fit that has a Cox model for each cause."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stantl.checks import Array
from stantl.families import hazard
from stantl.families.base import Parameters
from stantl.families.cox import FAMILY as COX
from stantl.families.incidence import incidence
from stantl.outcomes import Survival, coarse_times
from stantl.results.regression import RegressionResult

_STEPS, _MOST_INTERVALS = 16, 40


@dataclass
class Incidence:
    """The steps of time over which a fit's hazards are added up to risks."""

    steps: Array
    discrete: bool  # the steps are the intervals in which events were recorded

    @classmethod
    def of(cls, result: RegressionResult) -> "Incidence":
        """Return steps that hold equally many of the fit's events, or its coarse intervals."""
        y = result.observed.y
        assert isinstance(y, Survival)
        y = Survival.of(y.time, y.ended)
        ends = coarse_times.intervals(y)["ends"]
        if len(ends) <= _MOST_INTERVALS and np.isin(y.events.time, ends).mean() > 0.75:
            return cls(ends, True)
        return cls(np.unique(np.quantile(y.events.time, np.linspace(0, 1, _STEPS + 1))), False)

    def by(
        self,
        time: float,
        etas: Sequence[Array],
        params: Sequence[Parameters],
        stratum: Array | int,
        start: Array | None = None,
    ) -> Array:
        """Return the first cause's incidence by ``time``, shaped (draws, rows).

        Each cause has its ``etas`` of that shape, and its ``params``. With ``start``, each row is
        known to have had no event by its own such time.
        """
        risks = list(map(COX.risk, etas, params))
        first = np.array([-1.0]) if start is None else np.where(start > 0, start, -1)
        ends = [*self.steps[(self.steps > first.min()) & (self.steps < time)], time]
        stratum = stratum if "stratum" in params[0] else 0

        def hazards() -> Iterator[list[Array]]:
            before = [hazard.cumulative(first, own, stratum) for own in params]
            for end in ends:
                reached = [
                    hazard.cumulative(np.maximum(end, first), own, stratum) for own in params
                ]
                each = zip(risks, params, before, reached, strict=True)
                yield [r * ((b - a).clip(0) @ own["baseline"].T).T for r, own, a, b in each]
                before = reached

        return incidence(hazards(), self.discrete)
