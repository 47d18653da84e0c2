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


def within_strata(y: Array, x: Array) -> Array:
    """The columns less their means in each stratum. One that is constant in all becomes 0."""
    found = np.empty(x.shape)
    for rows in strata(y):
        shifted = x[rows] - x[rows[0]]
        found[rows] = shifted - shifted.mean(axis=0)
    return found
