"""Events that are known only to an interval, because their times were recorded coarsely."""

from collections.abc import Mapping

import numpy as np

from stantl.checks import Array
from stantl.outcomes.survival import Survival

_MOST_PIECES = 15
_LEAST_HEAP = 0.005  # of the rows; a smaller heap of tied events moves no curve visibly


def is_coarse(y: Survival) -> bool:
    """Whether events were recorded at only a few times, which most of them share with others."""
    _, group, sizes = np.unique(y.time, return_inverse=True, return_counts=True)
    of_events = group[(y.event > 0) & (y.time > 0)]
    return 0 < len(set(of_events)) <= _MOST_PIECES and bool(np.mean(sizes[of_events] > 1) >= 0.75)


def intervals(y: Survival) -> dict[str, Array]:
    """Return the "starts" and "ends" of the intervals whose events were all recorded at the end.

    An interval starts at the last recorded time before its end: that of an event, or one that rows
    share. Events at time 0 have an interval that starts at -1.
    """
    times, group, sizes = np.unique(y.time, return_inverse=True, return_counts=True)
    events = np.bincount(group, y.event)
    recorded = (events > 0) | (sizes > 1)
    times, events = times[recorded], events[recorded]
    least = 1 if is_coarse(y) else max(2, _LEAST_HEAP * len(y))
    grouped = events >= np.where(times > 0, least, 1)
    starts = np.where(times > 0, np.append(0, times)[:-1], -1)
    return {"starts": starts[grouped], "ends": times[grouped]}


def next_interval(time: Array, basis: Mapping[str, Array]) -> tuple[Array, Array]:
    """The start and end of the first interval that ends at or after each time; inf if none does."""
    at = np.searchsorted(basis.get("ends", []), time)
    start, end = (np.append(basis.get(name, []), np.inf)[at] for name in ("starts", "ends"))
    return start, end


def bounds(y: Survival, basis: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the time that each row is known to have survived, and a mask of events in intervals.

    A row censored inside an interval counts up to its start, since an event after that would
    never have been recorded.
    """
    time, event = y.time, y.event > 0
    start, end = next_interval(time, basis)
    inside = (start < time) & (event | (time < end))
    return np.maximum(np.where(inside, start, time), y.entry), inside & event
