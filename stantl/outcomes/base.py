"""What every outcome can say of itself, and the outcomes that are numbers, counts or yes/no."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, Self

import numpy as np

from stantl.checks import Array
from stantl.errors import InputError


@dataclass(frozen=True, eq=False)
class Outcome:
    """The response of some rows. A subclass's fields are float arrays with one entry a row.

    ``weights`` are the rows' sampling weights, or None if all are equal. Each multiplies its row's
    log-likelihood, so their scale matters to a fit, and `robust.tempered` sets it.
    """

    weights: Array | None = field(default=None, kw_only=True)

    # Decides how it is validated and drawn, and which checks a cohort gets.
    kind: ClassVar[Literal["number", "binary", "survival"]] = "number"
    row_names: ClassVar[tuple[str, ...]] = ()  # of the rows with and without an event
    widths: ClassVar[tuple[int, ...]] = ()  # how many columns `as_array` may give, if several

    @classmethod
    def from_array(cls, array: Array) -> Self:
        """Build the outcome from an array that is laid out as `as_array` gives it."""
        return cls(*np.atleast_2d(array.T))

    def as_array(self) -> Array:
        """The fields side by side, as a saved file has them. A single field is a vector."""
        return np.column_stack(self.recorded) if self.widths else self.observed

    def __len__(self) -> int:
        return len(self.observed)

    def __getitem__(self, rows: Array | slice) -> Self:
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if v is not None})

    @property
    def recorded(self) -> tuple[Array, ...]:
        """The fields that say what happened in each row, and not how the row was sampled."""
        return tuple(values for name, values in vars(self).items() if name != "weights")

    @property
    def observed(self) -> Array:
        """The field that a family simulates: the values, the events or the times."""
        return self.recorded[0]

    @property
    def counts(self) -> Array:
        """How many observations each row stands for: 1, or its binomial trials."""
        return np.ones(len(self))

    def weighted(self, values: Array) -> Array:
        """Return ``values``, whose last axis is the rows, times the rows' weights."""
        return values if self.weights is None else values * self.weights

    @property
    def mass(self) -> Array:
        """Each row's sampling weight, which is 1 if there are none."""
        return self.weighted(np.ones(len(self)))

    def mean(self, values: Array) -> float:
        """Return the weighted mean of one value for each row."""
        return float(np.average(values, weights=self.weights))

    @property
    def effective_size(self) -> float:
        """Kish's effective number of rows, (Σw)² / Σw²."""
        return float(self.mass.sum() ** 2 / np.sum(self.mass**2))

    def normalised(self) -> Self:
        """Return the outcome with its weights scaled to a mean of 1, as scores take them."""
        if self.weights is None or not len(self):
            return self
        return replace(
            self, weights=self.weights / self.weights.mean() if np.ptp(self.weights) else None
        )

    def tallies(self) -> dict[str, float]:
        """The totals that limit what the rows can show, by name, such as {"events": 12}."""
        return {"rows": len(self)}

    def check_fittable(self, name: str) -> None:
        """Refuse a response, called ``name``, whose rows are valid but cannot be fitted."""
        return

    def equals(self, other: "Outcome") -> bool:
        """Whether ``other``, which must have as many rows, has the same outcomes up to rounding."""
        slack = 1e-9 * np.ptp(self.recorded)
        pairs = zip(self.recorded, other.recorded, strict=False)  # YesNo has one field of Trials'
        return all(np.allclose(ours, theirs, rtol=0, atol=slack) for ours, theirs in pairs)

    def with_strata(self, stratum: Array) -> Self:
        """The response with these numbers as its rows' strata. Only `Survival` keeps them."""
        return self

    def without_stratum_means(self, x: Array) -> Array:
        """The columns ``x``, shifted so that every stratum has the mean of all the rows."""
        return x

    def are_episodes(self) -> Array:
        """Return whether each row and the next could be parts of one patient's follow-up.

        The mask is shaped (rows − 1,), and is all False except for `Survival`.
        """
        return np.zeros(len(self) - 1, bool)


@dataclass(frozen=True, eq=False)
class Numbers(Outcome):
    """A measurement in each row."""

    values: Array


class Counts(Numbers):
    """A whole number of events in each row."""

    def tallies(self) -> dict[str, float]:
        return {"rows": len(self), "events": self.values.sum()}


@dataclass(frozen=True, eq=False)
class YesNo(Outcome):
    """One trial in each row: ``events`` is 1 or 0."""

    events: Array

    kind = "binary"
    row_names = ("events", "non-events")

    def tallies(self) -> dict[str, float]:
        return {"events": self.events.sum(), "non-events": self.counts.sum() - self.events.sum()}


@dataclass(frozen=True, eq=False)
class Trials(YesNo):
    """Any number of trials in each row: ``events`` succeeded, and ``non_events`` failed."""

    non_events: Array

    widths = (2,)

    @property
    def counts(self) -> Array:
        return self.events + self.non_events

    def check_fittable(self, name: str) -> None:
        if not 0 < (total := self.counts.sum()) < 2**31:
            raise InputError(f"{name} has {total:,.0f} trials; a fit takes 1 to 2^31 - 1.")
