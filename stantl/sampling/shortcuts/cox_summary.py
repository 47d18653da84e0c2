"""The stand-in for a Cox model; see stan/shortcuts/cox_summary.

The baseline hazard is far from normal, so it keeps its own likelihood, on events that are binned by
their times. The rows at risk under each of its curves are summarised by their means and variance.
An event that is known only to an interval is at risk until that starts, and its probability of
falling within it is summarised by cells.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse, special

from stantl import group_sums
from stantl.checks import Array
from stantl.families import hazard
from stantl.families.base import Parameters
from stantl.families.hazard_sampling import Coordinates
from stantl.outcomes import Survival, coarse_times
from stantl.sampling.shortcuts import resampling
from stantl.sampling.shortcuts.stand_in import StandIn, square_root

_BIN = 0.25  # the Hellinger distance, between the curves' claims on its events, that a bin spans
_SPANS = (1e-8, 100.0)  # outside which a hazard's derivatives are lost in rounding
_BAND, _SMALL = 0.7, 0.2  # the log hazards in a cell differ by less, unless all are small


@dataclass
class _Bins:
    """Events of one stratum at like times."""

    of_events: Array  # the number of each event's bin
    counts: Array  # of the events at exact times
    rates: Array  # (bins, curves), scaled so that the hazard is 1 at the pilot's shares
    strata: Array


@dataclass
class _Cells:
    """A stand-in for the sum of log(1 − exp(−h)), where h is the hazard over an event's interval.

    It has that sum's gradient and curvature at the pilot. A cell holds events of one bin and group
    with like hazards, and acts as ``sizes`` events whose hazard over the interval is ``spans``.
    """

    bins: Array
    groups: Array
    sizes: Array
    spans: Array
    means: Array  # of the basis, shaped (cells, rank)
    total: Array  # the gradient in the move that the differences within cells give,
    spread: Array  # and a root of their curvature


class CoxSummary(StandIn):
    """A Cox model whose likelihood is summarised by binned events and moments of those at risk.

    The rows are taken as one group, whose level is 0. `groups.CoxGroups` has several.
    """

    folders: ClassVar[tuple[str, ...]] = ("cox_summary",)
    least_rows = 300

    @property
    def _times(self) -> Survival:
        assert isinstance(self.rows.y, Survival)
        return self.rows.y

    @property
    def _frame(self) -> tuple[Array, Array]:
        return self.pilot.eta, self._span

    @property
    def _codes(self) -> Array:
        """The number of each row's group."""
        return np.zeros(len(self.rows), int)

    @cached_property
    def _group_means(self) -> Array:
        return np.zeros((1, self._span.shape[1]))

    def _levels(self, moves: Array, params: Parameters) -> Array:
        return np.zeros((len(moves), 1))

    @cached_property
    def _within(self) -> Array:
        """The basis less the part that is in the groups' levels, shaped (rows, rank)."""
        return self._span - self._group_means[self._codes]

    @cached_property
    def _exact_events(self) -> Array:
        """Each row's weight if it has an event at an exact time, and otherwise 0."""
        y = self._times
        return y.weighted(y.event) * ~coarse_times.bounds(y, self.pilot.params)[1]

    @cached_property
    def _exposures(self) -> Array:
        """Each row's cumulative hazard under each curve at the pilot, shaped (rows, curves)."""
        y, params = self._times, self.pilot.params
        curves = hazard.since_entry(coarse_times.bounds(y, params)[0], y, params)
        return curves * y.weighted(np.exp(self.pilot.eta))[:, None]

    @cached_property
    def _at_risk(self) -> dict[str, Array]:
        """The summaries of the rows at risk, as stantl_data.stan names and explains them."""
        shares, x = self.pilot.params["baseline"], self._within
        expected = self._exposures @ shares
        centred = x - expected @ x / expected.sum()
        variance = centred.T @ (centred * expected[:, None]) / expected.sum()
        return {
            "stantl_exposures": group_sums.sums(self._codes, self._exposures),
            "stantl_sums": x.T @ self._exposures,
            "stantl_spread": square_root(variance),
        }

    @cached_property
    def _of_events(self) -> dict[str, Array]:
        """The gradients of the events' log hazards, in the groups' levels and in the move."""
        return {
            "stantl_group_events": np.bincount(self._codes, self._exact_events),
            "stantl_total": self._exact_events @ self._within + self._cells.total,
        }

    @cached_property
    def _rates(self) -> Array:
        return hazard.at_events(self._times.events, self.pilot.params)

    @cached_property
    def _bins(self) -> _Bins:
        events, shares = self._times.events, self.pilot.params["baseline"]
        rates = self._rates / (self._rates @ shares)[:, None]
        order, path = np.lexsort([events.time, events.stratum]), np.empty(len(events))
        steps = np.linalg.norm(np.diff(np.sqrt(rates[order].clip(0) * shares), axis=0), axis=1)
        path[order] = np.append(0, steps.cumsum()) / _BIN
        _, first, codes = np.unique(path // 1, return_index=True, return_inverse=True)
        means = _spread_means(rates, path, codes, events.mass)
        counts = np.bincount(codes, self._exact_events[self._times.event > 0])
        return _Bins(codes, counts, means, events.stratum[first])

    @cached_property
    def _cells(self) -> _Cells:
        y, params = self._times, self.pilot.params
        rows = coarse_times.bounds(y, params)[1]
        among_events, groups, x = rows[y.event > 0], self._codes[rows], self._within[rows]
        bins = self._bins.of_events[among_events]
        spans = (self._rates @ params["baseline"])[among_events] * np.exp(self.pilot.eta[rows])
        bands = (np.log(np.maximum(spans, _SMALL)) // _BAND).astype(int)
        keys, codes = np.unique(np.array([bins, groups, bands]), return_inverse=True, axis=1)
        slopes, bends = _derivatives(spans) * y.mass[rows]
        # The curvature over the slope grows with the hazard, and so decides a typical one.
        slope, bend = np.bincount(codes, slopes), np.bincount(codes, bends)
        grid = np.geomspace(*_SPANS, 1000)
        typical = np.interp(bend / slope, np.divide(*_derivatives(grid)[::-1]), grid)
        means = group_sums.means(codes, x, bends)
        x = x - means[codes]
        sizes, spread = slope / _derivatives(typical)[0], square_root(x.T @ (x * bends[:, None]))
        return _Cells(keys[0], keys[1], sizes, typical, means, slopes @ x, spread)

    def _coefficient_probes(self, rng: np.random.Generator) -> tuple[Array, Parameters]:
        """Return moves from the pilot's Gaussian approximation, with no source."""
        information = self._span.T @ (self._span * self.pilot.working[1][:, None])
        root = np.linalg.inv(np.linalg.cholesky(information))
        return rng.standard_normal((resampling.PROBES, len(root))) @ root, {}

    @cached_property
    def _coordinates(self) -> Coordinates:
        return Coordinates.of(self._times, self.pilot.params)

    def _probes(self, rng: np.random.Generator) -> tuple[Array, Parameters]:
        moves, params = self._coefficient_probes(rng)
        raw = rng.standard_normal((resampling.PROBES, len(self.pilot.params["baseline"])))
        return moves, {**params, "baseline": self._coordinates.shares_from(raw)}

    @cached_property
    def _bin_rates(self) -> sparse.csr_array:
        return sparse.csr_array(self._bins.rates)

    def _approximate(self, moves: Array, params: Parameters) -> Array:
        exposures, sums, spread = self._at_risk.values()
        (events, total), cells = self._of_events.values(), self._cells
        shares, levels = params["baseline"], self._levels(moves, params)
        rate = (self._bin_rates @ shares.T).T
        gained = np.log(rate) @ self._bins.counts + moves @ total + levels @ events
        expected = shares @ exposures.T
        mean = np.sum(shares @ sums.T * moves, axis=1) / expected.sum(axis=1)
        variance = np.sum((moves @ spread.T) ** 2, axis=1)
        lost = np.sum(expected * np.exp(levels), axis=1) * np.exp(mean + variance / 2)
        spans = cells.spans * rate[:, cells.bins]
        spans *= np.exp(levels[:, cells.groups] + moves @ cells.means.T)
        within = np.sum((moves @ cells.spread.T) ** 2, axis=1) / 2
        return gained - lost + np.log(-np.expm1(-spans)) @ cells.sizes - within

    def _summaries(self) -> dict[str, Any]:
        bins, cells, roots = self._bins, self._cells, self._coordinates.of_roots()
        before = roots["stantl_splines_before"]
        return {
            **roots,
            **self._at_risk,
            **self._of_events,
            "stantl_events": len(bins.of_events),
            "stantl_splines": before[-1],
            "stantl_strata": len(before) - 1,
            "stantl_groups": len(self._group_means),
            "stantl_bins": len(bins.counts),
            "stantl_bins_before": np.searchsorted(bins.strata, np.arange(len(before))),
            "stantl_counts": bins.counts,
            "stantl_rates": hazard.packed(bins.rates, bins.strata, self.pilot.params),
            "stantl_cells": len(cells.sizes),
            "stantl_cell_bin": cells.bins + 1,
            "stantl_cell_group": cells.groups + 1,
            "stantl_sizes": cells.sizes,
            "stantl_spans": cells.spans,
            "stantl_cell_means": cells.means.T,
            "stantl_cell_spread": cells.spread,
        }


def _spread_means(values: Array, path: Array, bins: Array, mass: Array) -> Array:
    """Return each bin's mean of the events' ``values``, moved apart from its neighbour's.

    Means vary less than their events do, which would lose information. So the two bins of each pair
    are moved apart until they have their events' variance along ``path``, or a value is halved. A
    bin spans one unit of ``path``. The result is (bins, curves).
    """
    counts, places = np.bincount(bins, mass), group_sums.means(bins, path, mass)
    _, firsts, pairs = np.unique(places // 2, return_index=True, return_inverse=True)
    apart = places - group_sums.means(pairs, places, counts)[pairs]
    within = np.bincount(pairs[bins], mass * (path - places[bins]) ** 2)
    stretch = np.sqrt(1 + within / (np.bincount(pairs, counts * apart**2) + 1e-9))
    means = group_sums.means(bins, values, mass)
    centres, lowest = group_sums.means(pairs, means, counts), np.minimum.reduceat(means, firsts)
    stretch = np.minimum(stretch[:, None], 1 + lowest / (2 * (centres - lowest) + 1e-300))
    return (centres[pairs] + stretch[pairs] * (means - centres[pairs])).clip(0)


def _derivatives(spans: Array) -> Array:
    """The slope and the curvature of log(1 − exp(−h)) in log h, stacked, at h = ``spans``."""
    spans = np.clip(spans, *_SPANS)
    slopes = 1 / special.exprel(spans)
    return np.array([slopes, slopes * (slopes - 1 + spans)])
