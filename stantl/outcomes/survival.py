"""Censored times as an outcome, and the estimates that need no model of their hazard."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stantl.checks import Array
from stantl.errors import InputError
from stantl.formula.causes import COMPETING
from stantl.outcomes.base import Outcome


@dataclass(frozen=True, eq=False)
class Survival(Outcome):
    """A censored time in each row. The row is at risk at t if entry < t ≤ time."""

    time: Array
    event: Array  # 1 for the event of interest, and otherwise 0
    entry: Array  # -1 for a row that is at risk from the start, time 0 included
    stratum: Array  # integers from 0
    competing: Array  # True for another event, after which that of interest cannot happen

    kind = "survival"
    row_names = ("events", "censored rows")
    widths = (2, 3, 4)

    @classmethod
    def of(
        cls, time: Array, status: Array, entry: Array | int = 0, stratum: Array | int = 0
    ) -> Self:
        """The outcome of rows that by default all enter at time 0, and are of one stratum.

        ``status`` is 0 for a censored row, 1 for the event of interest, and 2 for a competing one.
        """
        zeros = np.zeros(len(time), int)
        entry = np.where(entry + zeros > 0, entry, -1.0)
        return cls(
            time, 1.0 * (status == 1), entry, (stratum + zeros).astype(int), status == COMPETING
        )

    @classmethod
    def from_array(cls, array: Array) -> Self:
        return cls.of(*array.T)

    def as_array(self) -> Array:
        width = 4 if self.stratum.any() else 3 if self.is_delayed else 2
        return np.column_stack([*self.recorded, self.entry.clip(0), self.stratum][:width])

    @property
    def recorded(self) -> tuple[Array, ...]:
        return self.time, self.event + COMPETING * self.competing

    @property
    def ended(self) -> Array:
        """1 for a row with an event of any kind, and 0 for a censored row."""
        return self.event + self.competing

    @property
    def is_delayed(self) -> bool:
        """Whether any row enters after time 0."""
        return bool(np.any(self.entry > 0))

    @property
    def events(self) -> Self:
        """The rows that end in an event."""
        return self[self.event > 0]

    def tallies(self) -> dict[str, float]:
        return {"events": self.event.sum()}

    def check_fittable(self, name: str) -> None:
        if not self.event.any():
            raise InputError(f"{name} has no events, so it says nothing of the hazard.")
        if not self.time.any():
            raise InputError(f"{name} has only times of zero.")

    def equals(self, other: Outcome) -> bool:
        same_entry = isinstance(other, Survival) and np.allclose(self.entry, other.entry, 1e-9, 0)
        return same_entry and super().equals(other)  # strata are the model's choice

    def with_strata(self, stratum: Array) -> Self:
        return replace(self, stratum=stratum.astype(int))

    def strata(self) -> list[Array]:
        """The row numbers of each stratum that has any rows."""
        order = np.argsort(self.stratum, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.stratum[order])) + 1)

    def within_strata(self, x: Array) -> Array:
        """The columns ``x`` less their means in each stratum. A constant becomes exactly 0."""
        found = np.empty(x.shape)
        for rows in self.strata():
            shifted = x[rows] - x[rows[0]]
            found[rows] = shifted - shifted.mean(axis=0)
        return found

    def without_stratum_means(self, x: Array) -> Array:
        return self.within_strata(x) + x.mean(axis=0) if self.stratum.any() else x

    def are_episodes(self) -> Array:
        # One of the two must be censored, and the other must enter at that time or later.
        time, entry, censored = self.time, self.entry, self.ended == 0
        return (censored[:-1] & (entry[1:] >= time[:-1])) | (
            censored[1:] & (entry[:-1] >= time[1:])
        )

    def at_risk(self, when: Array) -> Array:
        """The weight of the rows at risk at each time ``when``; 1 if none is, so it can divide."""
        return _at_risk(when, self.time, self.entry, self.mass)

    def event_free(self) -> tuple[Array, Array]:
        """Return Kaplan–Meier's curve of having had no event of any kind, as `kaplan_meier`."""
        return kaplan_meier(self.time, self.ended, self.entry, self.weights)

    def uncensored(self) -> Array:
        """Each row's chance of being under observation at its own time, if it had no event before.

        That is Kaplan–Meier's curve of censoring, and with delayed entry Geskus's (2011) product of
        that and the chance of having entered. At a tied time, events come before censoring.
        """
        steps, free = self.event_free()
        chances = self.at_risk(steps[1:]) / self.mass.sum() / free[:-1].clip(1e-12)
        return chances[np.searchsorted(steps[1:], self.time)]

    def spared(self) -> tuple[Array, Array]:
        """Return (times, 1 less the cumulative incidence), at 0 and then at each distinct time.

        That is Aalen–Johansen's curve, which without competing events is Kaplan–Meier's.
        """
        steps, free = self.event_free()
        if not self.competing.any():
            return steps, free
        events = np.bincount(np.searchsorted(steps[1:], self.time), self.weighted(self.event))
        return steps, np.append(1, 1 - np.cumsum(free[:-1] * events / self.at_risk(steps[1:])))

    def risk_by(self, when: float) -> tuple[float, float, int]:
        """Return the cumulative incidence at ``when``, its variance, and a number of rows.

        `surviving_at` says what that number counts, and when the first two are NaN. The variance is
        Greenwood's, or with competing events or weights the infinitesimal jackknife's.
        """
        free, variance, followed = surviving_at(when, self.time, self.ended, self.entry)
        if np.isnan(free) or (self.weights is None and not self.competing.any()):
            return 1 - free, variance, followed
        (steps, spared), before = self.spared(), self.event_free()[1][:-1]
        count = np.searchsorted(steps[1:], as_recorded(when, self.time), side="right")
        step, n = np.searchsorted(steps[1:], self.time), self.at_risk(steps[1:])
        ours, ended = (np.bincount(step, self.weighted(one)) for one in (self.event, self.ended))
        # How far an event of interest, and an event of any kind, at each time moves the incidence.
        in_time = np.arange(len(n)) < count
        rise = in_time * before / n
        fall = in_time * (spared[1:] - spared[count]) / np.maximum(n - ended, 1e-9 * n)
        expected = np.append(0, np.cumsum((rise * ours - fall * ended) / n))
        moves = self.event * rise[step] - self.ended * fall[step] - expected[step + 1]
        moves += expected[np.searchsorted(steps[1:], self.entry, side="right")]
        return float(1 - spared[count]), float(np.sum(self.weighted(moves) ** 2)), followed

    def nelson_aalen(self) -> Array:
        """Each row's cumulative hazard over its time at risk, estimated within its stratum."""
        found = np.empty(len(self))
        for rows in self.strata():
            own, events = self[rows], self[rows].events
            events = events[np.argsort(events.time)]
            hazard = np.append(0, np.cumsum(events.mass / own.at_risk(events.time)))
            ends = np.searchsorted(events.time, [own.time, own.entry], "right")
            found[rows] = np.subtract(*hazard[ends])
        return found


def without_rounding_error(time: Array) -> Array:
    """Return ``time`` with values made equal if only rounding parts them, as 2.3 − 1.3 and 1."""
    values, group = np.unique(time, return_inverse=True)
    first = np.diff(values, prepend=-np.inf) > 1e-10 * values
    return values[first][first.cumsum() - 1][group]


def as_recorded(when: float, time: Array) -> float:
    """The recorded time that differs from ``when`` only by rounding, or else ``when``."""
    near = time[np.abs(time - when) <= 1e-9 * when]
    return float(near[0]) if near.size else when


def _at_risk(when: Array, time: Array, entry: Array | None, mass: Array) -> Array:
    """Return the total ``mass`` of the rows at risk at each time ``when``, or 1 if none is."""

    def not_before(times: Array) -> Array:
        order = np.argsort(times)
        return np.append(np.cumsum(mass[order][::-1])[::-1], 0)[np.searchsorted(times[order], when)]

    found = not_before(time) - (0 if entry is None else not_before(entry))
    return np.where(found > 1e-12 * mass.sum(), found, 1.0)


def kaplan_meier(
    time: Array, event: Array, entry: Array | None = None, weights: Array | None = None
) -> tuple[Array, Array]:
    """Return Kaplan–Meier's curve as (times, survival), at 0 and then at each distinct time."""
    steps, step = np.unique(time, return_inverse=True)
    mass = np.ones(len(time)) if weights is None else weights
    hazards = np.bincount(step, event * mass) / _at_risk(steps, time, entry, mass)
    return np.append(0, steps), np.append(1, np.cumprod(1 - hazards.clip(max=1)))


def surviving_at(
    when: float, time: Array, event: Array, entry: Array | None = None
) -> tuple[float, float, int]:
    """Return Kaplan–Meier's survival at ``when``, Greenwood's variance, and a number of rows.

    That number counts the rows that had an event or were followed until ``when``. The first two are
    NaN if no row was followed that long, unless all had their event.
    """
    when = as_recorded(when, time)
    steps, deaths = np.unique(time[(event > 0) & (time <= when)], return_counts=True)
    at_risk = _at_risk(steps, time, entry, np.ones(len(time)))
    share = float(np.prod(1 - deaths / at_risk))
    seen = np.where(event > 0, True, time >= when) & (True if entry is None else entry < when)
    if share and not np.any(seen & (time >= when)):
        return np.nan, np.nan, int(seen.sum())
    variance = share**2 * np.sum(deaths / at_risk / np.maximum(at_risk - deaths, 1))
    return share, variance, int(seen.sum())
