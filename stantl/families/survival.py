"""Estimates from censored times that need no model of the baseline hazard."""

import numpy as np

from stantl.checks import Array


def without_rounding_error(time: Array) -> Array:
    """Times in which those that differ only by rounding, as 2.3 − 1.3 and 1 do, are equal."""
    values, group = np.unique(time, return_inverse=True)
    first = np.diff(values, prepend=-np.inf) > 1e-10 * values
    return values[first][first.cumsum() - 1][group]


def as_recorded(when: float, time: Array) -> float:
    """The recorded time that differs from ``when`` only by rounding, or else ``when``."""
    near = time[np.abs(time - when) <= 1e-9 * when]
    return float(near[0]) if near.size else when


def kaplan_meier(time: Array, event: Array) -> tuple[Array, Array]:
    """Kaplan–Meier's curve: 0 and the distinct times, and the share surviving each."""
    from scipy import stats  # slow to import

    curve = stats.ecdf(stats.CensoredData.right_censored(time, event == 0)).sf
    return np.append(0, curve.quantiles), np.append(1, curve.probabilities)


def surviving_at(when: float, time: Array, event: Array) -> tuple[float, float, int]:
    """Kaplan–Meier's estimate at ``when``, Greenwood's variance of it, and a count.

    The count is of rows with an event or followed that long. The first two are NaN if no row was
    followed that long, unless all had their event.
    """
    when = as_recorded(when, time)
    steps, deaths = np.unique(time[(event > 0) & (time <= when)], return_counts=True)
    at_risk = len(time) - np.searchsorted(np.sort(time), steps)
    share = float(np.prod(1 - deaths / at_risk))
    known = int(np.sum(np.where(event > 0, True, time >= when)))
    if share and time.max() < when:
        return np.nan, np.nan, known
    return share, share**2 * np.sum(deaths / at_risk / np.maximum(at_risk - deaths, 1)), known


class RiskSets:
    """The sums over rows at risk that a Cox model needs. Ties follow Efron's rule.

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
        (time, event), x, eta = y[order].T, x[order], eta[order] - eta.max()
        self._x, self._event, self._risk = x, event, np.exp(np.maximum(eta, -600))
        events = np.flatnonzero(event)
        _, first, self._group = np.unique(time, return_index=True, return_inverse=True)
        self._tie = tie = self._group[events]
        # The k-th of d tied events finds k/d of them gone.
        self._gone = (np.arange(len(tie)) - np.searchsorted(tie, tie)) / np.bincount(tie)[tie]
        table = self._risk[:, None] * np.column_stack([np.ones(len(x)), x])
        at_risk = np.cumsum(table[::-1], axis=0)[::-1][first[tie]]
        tied = np.add.reduceat(table * event[:, None], first)[tie]
        sums = at_risk - self._gone[:, None] * tied
        self.times, self._totals, self.means = time[events], sums[:, 0], sums[:, 1:] / sums[:, :1]
        self.jumps = 1 / self._totals
        self.log_likelihood = float(eta[events].sum() - np.log(self._totals).sum())

    def _accrued(self, values: Array | float) -> Array:
        """For each sorted row, the sum of ``values`` over the events, times its hazard at each."""
        size, group = self._group[-1] + 1, self._group
        whole = np.cumsum(np.bincount(self._tie, values / self._totals, size))[group]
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
    sets = RiskSets(y, x, eta)
    return sets.log_likelihood, *sets.derivatives()


def baseline_survival(y: Array, eta: Array, times: Array) -> Array:
    """A Cox model's chance of surviving each of ``times``, for a row whose eta is 0."""
    sets = RiskSets(y, np.empty((len(y), 0)), eta)
    reached = np.append(0, sets.jumps.cumsum())[np.searchsorted(sets.times, times, side="right")]
    return np.exp(-reached * np.exp(-eta.max()))
