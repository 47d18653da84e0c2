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


def partial_likelihood(y: Array, x: Array, eta: Array) -> tuple[float, Array, Array]:
    """Cox's partial log-likelihood, its gradient (p,) and its information (p, p).

    The derivatives are in the coefficients of ``x``. Ties follow Efron's rule.
    """
    order = np.argsort(y[:, 0], kind="stable")
    (time, event), x, eta = y[order].T, x[order], eta[order] - eta.max()
    risk, events = np.exp(np.maximum(eta, -600)), np.flatnonzero(event)
    _, first, group = np.unique(time, return_index=True, return_inverse=True)
    tie = group[events]
    # The k-th of d tied events finds k/d of them gone.
    gone = (np.arange(len(tie)) - np.searchsorted(tie, tie)) / np.bincount(tie)[tie]
    table = risk[:, None] * np.column_stack([np.ones(len(x)), x])
    at_risk = np.cumsum(table[::-1], axis=0)[::-1][first[tie]]
    sums = at_risk - gone[:, None] * np.add.reduceat(table * event[:, None], first)[tie]
    total, means = sums[:, 0], sums[:, 1:] / sums[:, :1]
    hazard = np.cumsum(np.bincount(tie, 1 / total, len(first)))[group]
    expected = risk * (hazard - event * np.bincount(tie, gone / total, len(first))[group])
    value = float(eta[events].sum() - np.log(total).sum())
    return value, x.T @ (event - expected), x.T @ (x * expected[:, None]) - means.T @ means
