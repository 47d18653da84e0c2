"""The stand-in for a Cox model; see stan/shortcuts/cox_summary.

The baseline hazard is far from normal, so it keeps its own likelihood, on events that are binned by
their times. The rows at risk under each of its curves are summarised by their means and variance.
"""

from functools import cached_property
from typing import Any

import numpy as np

from stantl import group_sums
from stantl.checks import Array
from stantl.families import hazard
from stantl.families.base import Parameters
from stantl.outcomes import Survival
from stantl.sampling.shortcuts import resampling
from stantl.sampling.shortcuts.stand_in import StandIn

_BIN = 0.12  # the Hellinger distance, between the curves' claims on its events, that a bin spans


class CoxSummary(StandIn):
    """A Cox model whose likelihood is summarised by binned events and moments of those at risk.

    A move's last coordinate is the intercept. The others have unit variance among those at risk.
    """

    includes, least_rows = "cox_summary", 300

    @property
    def _times(self) -> Survival:
        assert isinstance(self.rows.y, Survival)
        return self.rows.y

    @cached_property
    def _exposures(self) -> Array:
        """Each row's cumulative hazard under each curve at the pilot, shaped (rows, curves)."""
        risks = self._times.weighted(np.exp(self.pilot.eta))
        return hazard.at_risk(self._times, self.pilot.params) * risks[:, None]

    @cached_property
    def _frame(self) -> tuple[Array, Array]:
        x, weights = self._span[:, :-1], self._exposures * self.pilot.params["baseline"]
        totals = weights.sum(axis=0) + 1e-300
        sums = weights.T @ x
        within = x.T @ (x * weights.sum(axis=1)[:, None]) - sums.T @ (sums / totals[:, None])
        white = x @ np.linalg.inv(np.linalg.cholesky(within / totals.sum())).T
        return self.pilot.eta, np.column_stack([white, np.ones(len(x))])

    @cached_property
    def _arrays(self) -> dict[str, Array]:
        """The summaries that stand in for the rows, under their names in Stan.

        In order: each bin's number of events and mean curves, the basis summed over the events,
        each curve's total exposure, and the mean of the basis among those at risk under each curve.
        """
        y, params, basis = self._times, self.pilot.params, self._frame[1]
        events = y.events[np.lexsort([y.events.time, y.events.stratum])]
        rates = hazard.at_events(events, params)
        rates /= (rates @ params["baseline"])[:, None]
        steps = np.linalg.norm(np.diff(np.sqrt(rates.clip(0) * params["baseline"]), axis=0), axis=1)
        bins = np.unique(np.append(0, steps.cumsum()) // _BIN, return_inverse=True)[1]
        exposure = self._exposures.sum(axis=0)
        return {
            "stantl_counts": np.bincount(bins, events.mass),
            "stantl_rates": group_sums.means(bins, rates, events.mass),
            "stantl_total": y.weighted(y.event) @ basis,
            "stantl_exposure": exposure,
            "stantl_means": self._exposures.T @ basis / (exposure[:, None] + 1e-300),
        }

    def _probes(self, rng: np.random.Generator) -> tuple[Array, Parameters] | None:
        y, family, (_, basis) = self._times, self.rows.family, self._frame
        if basis.shape[1] < 2:
            return None
        curves = len(self.pilot.params["baseline"])
        raw = {"baseline": rng.standard_normal((resampling.PROBES, curves))}
        moves = rng.standard_normal((resampling.PROBES, basis.shape[1])) / np.sqrt(
            y.events.mass.sum()
        )
        return moves, family.from_stan(y, self.pilot.params, raw)

    def _approximate(self, moves: Array, params: Parameters) -> Array:
        counts, rates, total, exposure, means = self._arrays.values()
        shares, spread = params["baseline"], np.exp(np.sum(moves[:, :-1] ** 2, axis=1) / 2)
        lost = spread * (shares * np.exp(moves @ means.T) @ exposure)
        return np.log(shares @ rates.T) @ counts + moves @ total - lost

    def _summaries(self) -> dict[str, Any]:
        gap, columns = self._map
        return {
            **self.rows.family.stan_data(self.rows.y, self.pilot.params),
            **self._arrays,
            "stantl_bins": len(self._arrays["stantl_counts"]),
            "stantl_rank": len(gap),
            "stantl_gap": gap,
            "stantl_map": columns,
        }
