"""The baseline hazard: a weighted sum of fixed curves, and the intervals in which events fell.

The curves are cubic M-splines in u = log(1 + t / pace), with ``pace`` the median time of an
event, so that many early events and a long quiet follow-up can both be followed. If events were
recorded at only a few times, each curve is instead constant from one such time to the next.
Events at time 0 add a curve that is a mass at 0.

Each curve is divided by its ``exposure``, the mean of its integral over the rows. Its weight is
then about its share of the events, which leaves the weights nearly independent of the hazard's
level.
"""

from typing import TYPE_CHECKING

import numpy as np

from stantl.checks import Array
from stantl.families.base import Parameters

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

SPLINES = ("knots", "pace", "exposure")  # the constants of every basis
# What a basis has only if some events are known just to an interval. ``shape`` is two flags:
# whether the curves are constant pieces, and whether there is a mass at 0.
GROUPING = ("starts", "ends", "shape")
_MOST_PIECES = 15
_LEAST_HEAP = 0.005  # of the rows; a smaller heap of tied events moves no curve visibly


def basis_for(y: Array) -> Parameters:
    """The constants that fix the curves for a response: knots, pace and exposure.

    The splines' inner knots are the first event's time and quantiles of the others. If some events
    are known only to an interval, the names in GROUPING are there too.
    """
    time, event = y.T
    times = time[(event > 0) & (time > 0)]
    times = times if times.size else time[time > 0]
    if pieces := _is_coarse(y):
        inner = np.unique(times)
        inner = inner if inner[0] < time.max() else inner / 2  # the weights need two curves
    else:
        count = int(np.clip(np.cbrt(len(times)) + 0.5, 0, 8))
        inner = np.unique(np.quantile(times, np.linspace(0, 1, count + 2)[:-1]))
    knots = np.array([0, *inner[inner < time.max()], time.max()])
    basis = {"knots": knots, "pace": np.median(times, keepdims=True), "exposure": np.ones(1)}
    if (grouping := intervals(y))["ends"].size:
        basis |= {**grouping, "shape": np.array([pieces, grouping["ends"][0] == 0], float)}
    return basis | {"exposure": at_risk(y, basis).mean(axis=0)}


def _is_coarse(y: Array) -> bool:
    """Whether events were recorded at only a few times, which most of them share with others."""
    _, group, sizes = np.unique(y[:, 0], return_inverse=True, return_counts=True)
    of_events = group[(y[:, 1] > 0) & (y[:, 0] > 0)]
    return 0 < len(set(of_events)) <= _MOST_PIECES and bool(np.mean(sizes[of_events] > 1) >= 0.75)


def intervals(y: Array) -> dict[str, Array]:
    """The ``starts`` and ``ends`` of the intervals whose events were all recorded at the end.

    One starts at the last recorded time before it: that of an event, or one that rows share.
    Events at time 0 have an interval that starts at -1.
    """
    times, group, sizes = np.unique(y[:, 0], return_inverse=True, return_counts=True)
    events = np.bincount(group, y[:, 1])
    recorded = (events > 0) | (sizes > 1)
    times, events = times[recorded], events[recorded]
    least = 1 if _is_coarse(y) else max(2, _LEAST_HEAP * len(y))
    grouped = events >= np.where(times > 0, least, 1)
    starts = np.where(times > 0, np.append(0, times)[:-1], -1)
    return {"starts": starts[grouped], "ends": times[grouped]}


def next_interval(time: Array, basis: Parameters) -> tuple[Array, Array]:
    """The start and end of the first interval that ends at or after each time; inf if none does."""
    at = np.searchsorted(basis.get("ends", []), time)
    start, end = (np.append(basis.get(name, []), np.inf)[at] for name in ("starts", "ends"))
    return start, end


def bounds(y: Array, basis: Parameters) -> tuple[Array, Array]:
    """Until when each row is known to have survived, and whether its event fell in an interval.

    A row censored inside an interval counts up to its start, since an event after that would
    never have been recorded.
    """
    time, event = y[:, 0], y[:, 1] > 0
    start, end = next_interval(time, basis)
    inside = (start < time) & (event | (time < end))
    return np.where(inside, start, time), inside & event


def at_risk(y: Array, basis: Parameters) -> Array:
    """Each curve's integral over each row's time at risk, shaped (rows, curves).

    An event in an interval is at risk for half of it.
    """
    survived, grouped = bounds(y, basis)
    found = cumulative(survived, basis)
    found[grouped] = (found[grouped] + cumulative(y[grouped, 0], basis)) / 2
    return found


def at_events(y: Array, basis: Parameters) -> Array:
    """Each curve at each row's time, shaped (rows, curves).

    For an event in an interval, it is the curve's integral over that interval.
    """
    (survived, grouped), found = bounds(y, basis), rates(y[:, 0], basis)
    spans = cumulative(y[grouped, 0], basis) - cumulative(survived[grouped], basis)
    found[grouped] = np.maximum(spans, 0)
    return found


def _splines(basis: Parameters) -> "BSpline":
    from scipy.interpolate import BSpline  # slow to import

    degree = 0 if _has_pieces(basis) else 3
    knots = np.pad(_clock(basis["knots"], basis), degree, mode="edge")
    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)


def _has_pieces(basis: Parameters) -> bool:
    return "shape" in basis and bool(basis["shape"][0])


def _clock(time: Array, basis: Parameters) -> Array:
    """The scale on which the curves are polynomials."""
    return time / basis["pace"] if _has_pieces(basis) else np.log1p(time / basis["pace"])


def _scaled(curves: Array, at_zero: Array, basis: Parameters) -> Array:
    has_mass = "shape" in basis and basis["shape"][1]
    return (np.column_stack([at_zero, curves]) if has_mass else curves) / basis["exposure"]


def rates(time: Array, basis: Parameters) -> Array:
    """Each curve at times within the follow-up, shaped (times, curves)."""
    slowing = basis["pace"] + time * (not _has_pieces(basis))
    return _scaled(_splines(basis)(_clock(time, basis)) / slowing[:, None], 0 * time, basis)


def cumulative(time: Array, basis: Parameters) -> Array:
    """Each curve's integral from 0, shaped (times, curves).

    Past the last follow-up, a curve goes on at its mean rate since the last knot.
    """
    integral, (before, last) = _splines(basis).antiderivative(), basis["knots"][-2:]
    values = integral(_clock(np.append(np.clip(time, 0, last), [before, last]), basis))
    slopes = (values[-1] - values[-2]) / (last - before)
    return _scaled(values[:-2] + np.maximum(time - last, 0)[:, None] * slopes, time >= 0, basis)


def axes(at_events: Array, shares: Array) -> Array:
    """Directions (columns) in which the log shares are nearly independent and standard.

    Neighbouring splines compete for the same events, and the more events, the more tightly.
    """
    claims = at_events * shares / (at_events @ shares)[:, None]
    identity, largest = np.eye(len(shares)), shares.argmax()
    spread = np.linalg.inv(claims.T @ claims + identity / 4)  # the prior's log shares have sd 2
    ratios = np.delete(identity - identity[largest], largest, axis=0)
    sizes, turn = np.linalg.eigh(ratios @ spread @ ratios.T)
    return np.insert(turn * np.sqrt(sizes) @ turn.T, largest, 0, axis=0)


def grid(basis: Parameters) -> Array:
    """301 times from 0 to the last follow-up, closest where the knots are."""
    knots = basis["knots"]
    return np.interp(np.linspace(0, len(knots) - 1, 301), np.arange(len(knots)), knots)
