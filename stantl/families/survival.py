"""Estimates from censored times that need no model of the baseline hazard.

A survival response ``y`` has two to four columns: the time; 1 for an event or 0 for a censored row;
the time of entry; and the number of the stratum. A row is at risk at t if entry < t ≤ time.
"""

import numpy as np

from stantl.checks import Array


def entry_of(y: Array) -> Array:
    """Each row's time of entry. It is -1 for one at risk from the start, time 0 included."""
    return np.where(y[:, 2] > 0, y[:, 2], -1) if y.shape[1] > 2 else np.full(len(y), -1.0)


def stratum_of(y: Array) -> Array:
    """The number of each row's stratum, from 0."""
    return y[:, 3].astype(int) if y.shape[1] > 3 else np.zeros(len(y), int)


def with_strata(y: Array, stratum: Array) -> Array:
    """The response with these numbers as its strata."""
    return np.column_stack([y[:, :2], entry_of(y).clip(0), stratum])


def strata(y: Array) -> list[Array]:
    """The rows of each stratum that has any."""
    order = np.argsort(stratum := stratum_of(y), kind="stable")
    return np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1)


def without_rounding_error(time: Array) -> Array:
    """Times in which those that differ only by rounding, as 2.3 − 1.3 and 1 do, are equal."""
    values, group = np.unique(time, return_inverse=True)
    first = np.diff(values, prepend=-np.inf) > 1e-10 * values
    return values[first][first.cumsum() - 1][group]


def as_recorded(when: float, time: Array) -> float:
    """The recorded time that differs from ``when`` only by rounding, or else ``when``."""
    near = time[np.abs(time - when) <= 1e-9 * when]
    return float(near[0]) if near.size else when


def count_at_risk(when: Array, time: Array, entry: Array | None) -> Array:
    """How many rows are at risk at each time ``when``."""
    entered = len(time) if entry is None else np.searchsorted(np.sort(entry), when)
    return entered - np.searchsorted(np.sort(time), when)


def kaplan_meier(time: Array, event: Array, entry: Array | None = None) -> tuple[Array, Array]:
    """Kaplan–Meier's curve: 0 and the distinct times, and the share surviving each."""
    steps, step = np.unique(time, return_inverse=True)
    hazards = np.bincount(step, event) / count_at_risk(steps, time, entry).clip(1)
    return np.append(0, steps), np.append(1, np.cumprod(1 - hazards))


def surviving_at(
    when: float, time: Array, event: Array, entry: Array | None = None
) -> tuple[float, float, int]:
    """Kaplan–Meier's estimate at ``when``, Greenwood's variance of it, and a count.

    The count is of rows with an event or followed that long. The first two are NaN if no row was
    followed that long, unless all had their event.
    """
    when = as_recorded(when, time)
    steps, deaths = np.unique(time[(event > 0) & (time <= when)], return_counts=True)
    at_risk = count_at_risk(steps, time, entry)
    share = float(np.prod(1 - deaths / at_risk))
    seen = np.where(event > 0, True, time >= when) & (True if entry is None else entry < when)
    if share and not np.any(seen & (time >= when)):
        return np.nan, np.nan, int(seen.sum())
    variance = share**2 * np.sum(deaths / at_risk / np.maximum(at_risk - deaths, 1))
    return share, variance, int(seen.sum())


class RiskSets:
    """The sums over rows at risk that a Cox model needs, with no regard to strata.

    Ties follow Efron's rule.

    Attributes
    ----------
    times : array
        The time of each event, in order.
    jumps : array
        What each event adds to the cumulative hazard of a row whose eta is the largest.
    means : array, shape (events, p)
        The mean of ``x`` among the rows at risk, weighted by their hazards.
    """

    def __init__(self, y: Array, x: Array, eta: Array) -> None:
        self._order = order = np.argsort(y[:, 0], kind="stable")
        (time, event), x, eta = y[order, :2].T, x[order], eta[order] - eta.max()
        self._x, self._event, self._risk = x, event, np.exp(np.maximum(eta, -600))
        events = np.flatnonzero(event)
        steps, first, self._group = np.unique(time, return_index=True, return_inverse=True)
        self._missed = np.searchsorted(steps, entry_of(y)[order], side="right")  # before entry
        self._tie = tie = self._group[events]
        # The k-th of d tied events finds k/d of them gone.
        self._gone = (np.arange(len(tie)) - np.searchsorted(tie, tie)) / np.bincount(tie)[tie]
        table = self._risk[:, None] * np.column_stack([np.ones(len(x)), x])
        at_risk = np.cumsum(table[::-1], axis=0)[::-1][first[tie]]
        tied = np.add.reduceat(table * event[:, None], first)[tie]
        if self._missed.any():
            waiting = np.zeros((len(steps) + 1, table.shape[1]))
            np.add.at(waiting, self._missed, table)
            at_risk -= np.cumsum(waiting[::-1], axis=0)[::-1][tie + 1]
            at_risk[:, 0] = np.maximum(at_risk[:, 0], tied[:, 0])  # whatever the rounding
        sums = at_risk - self._gone[:, None] * tied
        self.times, self._totals, self.means = time[events], sums[:, 0], sums[:, 1:] / sums[:, :1]
        self.jumps = 1 / self._totals
        self.log_likelihood = float(eta[events].sum() - np.log(self._totals).sum())

    def _accrued(self, values: Array | float) -> Array:
        """For each sorted row, the sum of ``values`` over the events, times its hazard at each."""
        size, group = self._group[-1] + 1, self._group
        totals = np.append(0, np.cumsum(np.bincount(self._tie, values / self._totals, size)))
        whole = totals[group + 1] - totals[self._missed]
        gone = np.bincount(self._tie, values * self._gone / self._totals, size)[group]
        return self._risk * (whole - self._event * gone)

    def derivatives(self) -> tuple[Array, Array]:
        """The partial log-likelihood's gradient (p,) and information (p, p)."""
        x, expected = self._x, self._accrued(1)
        information = x.T @ (x * expected[:, None]) - self.means.T @ self.means
        return x.T @ (self._event - expected), information

    def score_residuals(self) -> Array:
        """Each row's share of the gradient, shaped (rows, p), in the rows' own order."""
        found, events = self._x * (self._event - self._accrued(1))[:, None], self._event > 0
        for column, means in zip(found.T, self.means.T, strict=True):
            column += self._accrued(means)
            column[events] -= (
                np.bincount(self._tie, means)[self._tie] / np.bincount(self._tie)[self._tie]
            )
        return found[np.argsort(self._order)]


def partial_likelihood(y: Array, x: Array, eta: Array) -> tuple[float, Array, Array]:
    """Cox's partial log-likelihood, with its gradient and information for the columns ``x``."""
    each = [RiskSets(y[rows], x[rows], eta[rows]) for rows in strata(y)]
    gradient, information = map(sum, zip(*(sets.derivatives() for sets in each), strict=True))
    return sum(sets.log_likelihood for sets in each), np.array(gradient), np.array(information)


def score_residuals(y: Array, x: Array, eta: Array) -> Array:
    """Each row's share of that gradient, shaped (rows, p)."""
    found = np.empty(x.shape)
    for rows in strata(y):
        found[rows] = RiskSets(y[rows], x[rows], eta[rows]).score_residuals()
    return found


def within_strata(y: Array, x: Array) -> Array:
    """The columns less their means in each stratum. One that is constant in all becomes 0."""
    found = np.empty(x.shape)
    for rows in strata(y):
        shifted = x[rows] - x[rows[0]]
        found[rows] = shifted - shifted.mean(axis=0)
    return found


def baseline_survival(y: Array, eta: Array, times: Array) -> Array:
    """A Cox model's chance of surviving each of ``times``, for a row whose eta is 0.

    The rows must be of one stratum.
    """
    sets = RiskSets(y, np.empty((len(y), 0)), eta)
    reached = np.append(0, sets.jumps.cumsum())[np.searchsorted(sets.times, times, side="right")]
    return np.exp(-reached * np.exp(-eta.max()))
