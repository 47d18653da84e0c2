"""Checking a table against itself, under one guess at what its columns mean.

A table says more than it needs to: estimate ÷ se is the statistic, the interval is symmetric
about the estimate (on the log scale, for a ratio), and the p-value follows from both. Each number
stands for the range that rounds to it, so two columns disagree only if their ranges do not meet.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.reading.tables.quantities import Printed, Quantities

# Limits from a t distribution are a little wider than normal ones.
_T_ALLOWANCE = 1.03
# The misfit that no honest table shows. Profile and bootstrap intervals are lopsided, and with
# few rows a t interval is much wider than the standard error suggests.
_GROSS = {"value": 0.02, "centre": 0.6, "statistic": 0.15, "width": 0.5, "p": np.inf}
# Where every other row agrees to its last digit, one that misses by this much was mistyped.
_ODD = {"value": 0.02, "centre": 0.2, "statistic": 0.05, "width": 0.2, "p": 0.5}
_AGREES = 0.03


@dataclass(frozen=True)
class Guess:
    """One reading of a table's columns."""

    ratios: bool  # the estimates are ratios
    ratio_limits: tuple[bool, ...]  # for each interval, whether its limits are ratios
    se_of_ratio: bool = False  # the se is the ratio times the coefficient's se
    bracket: str = "se"  # or "z" or "p"
    statistic: str = "z"  # or "wald", its square
    conf_level: float = 0.95  # of an interval that does not state it
    dof: float = np.inf


def _logarithm(printed: Printed) -> Printed:
    ends = (np.log(np.maximum(end, 0)) for end in (printed.low, printed.high))
    return Printed(printed.title, np.log(printed.value), *ends)


def _size(printed: Printed) -> Printed:
    """Return the absolute values of a column, with their ranges of rounding."""
    ends = np.abs([printed.low, printed.high])
    least = np.where(printed.low * printed.high <= 0, 0, ends.min(axis=0))
    return Printed(printed.title, np.abs(printed.value), least, ends.max(axis=0))


def quotient(top: Printed, bottom: Printed, title: str) -> Printed:
    """Return ``top`` ÷ ``bottom`` with its range of rounding. Neither may be negative."""
    return Printed(title, top.value / bottom.value, top.low / bottom.high, top.high / bottom.low)


def _gap(one: Printed, other: Printed) -> Array:
    """Return each row's distance between two columns' ranges of rounding, or 0 where they meet."""
    return np.maximum(np.maximum(one.low - other.high, other.low - one.high), 0)


class Trial:
    """A table's numbers as read under one `Guess`, with measures of how well they agree.

    ``estimates`` and ``limits`` are on the scale of the coefficients. ``possible`` is False if the
    guess cannot hold, as when it would make a ratio negative.
    """

    def __init__(self, table: Quantities, guess: Guess) -> None:
        self.table, self.guess = table, guess
        self.numbers = numbers = dict(table.numbers)
        for role, kind in (("bracket", guess.bracket), ("statistic", guess.statistic)):
            if role in numbers:
                numbers.setdefault(kind, numbers[role])
        logged = [("estimate", guess.ratios), ("ratio", guess.ratios or "estimate" in numbers)]
        self.estimates = [
            _logarithm(numbers[role]) if log else numbers[role]
            for role, log in logged
            if role in numbers
        ]
        self.limits = [
            (_logarithm(i.lower), _logarithm(i.upper)) if log else (i.lower, i.upper)
            for i, log in zip(table.intervals, guess.ratio_limits, strict=True)
        ]
        raw = [numbers[role] for role, log in logged if log and role in numbers]
        raw += [i.lower for i, log in zip(table.intervals, guess.ratio_limits, strict=True) if log]
        raw += [numbers[role] for role in ("se", "wald", "p", "variance") if role in numbers]
        self.negative = np.any([np.zeros(len(table.names)), *(p.value < 0 for p in raw)], axis=0)
        self.possible = not self.negative.any() and not (
            ("p" in numbers and (numbers["p"].value > 1).any() and guess.bracket == "p")
            or (guess.ratios and (self.estimates[0].value == -np.inf).all())
        )

    @cached_property
    def z(self) -> list[tuple[str, Printed]]:
        """|estimate ÷ se| from each column that gives it, as (kind, values) pairs.

        The kind is "statistic" for a z, t or Wald statistic, and "p" for a p-value.
        """
        found, numbers = [], self.numbers
        if "z" in numbers:
            found.append(("statistic", _size(numbers["z"])))
        if wald := numbers.get("wald"):
            roots = (np.sqrt(np.maximum(end, 0)) for end in (wald.value, wald.low, wald.high))
            found.append(("statistic", Printed(wald.title, *roots)))
        if p := numbers.get("p"):
            # A p-value that is only bounded, or rounded to zero, has no value of its own.
            exact = np.where((p.low > 0) & (p.high < np.inf), p.value, np.nan)
            value, low, high = (
                self._quantile(np.clip(e, 0, 1) / 2) for e in (exact, p.high, p.low)
            )
            found.append(("p", Printed(p.title, value, low / _T_ALLOWANCE**2, high)))
        return found

    def _quantile(self, tail: Array | float) -> Array:
        dof = self.guess.dof
        return np.abs(special.ndtri(tail) if np.isinf(dof) else special.stdtrit(dof, tail))

    @cached_property
    def errors(self) -> list[tuple[str, Printed]]:
        """The coefficients' standard errors from each column that gives them, as (kind, values).

        The kinds, in order, are "se", "width" (of an interval), "statistic" and "p".
        """
        found, numbers, b = [], self.numbers, self.estimates[0]
        if se := numbers.get("se"):
            ratio = Printed("", *np.exp([b.value, b.low, b.high]))
            se = Printed(se.title, se.value, np.maximum(se.low, 0), se.high)
            found.append(("se", quotient(se, ratio, se.title) if self.guess.se_of_ratio else se))
        elif v := numbers.get("variance"):
            found.append(
                ("se", Printed(v.title, *np.sqrt(np.maximum([v.value, v.low, v.high], 0))))
            )
        tested = np.any([np.zeros(len(b.value)), *(z.value > 0 for _, z in self.z)], axis=0)
        for (lower, upper), interval in zip(self.limits, self.table.intervals, strict=True):
            span = 2 * self._quantile((1 - (interval.conf_level or self.guess.conf_level)) / 2)
            least = np.maximum(upper.low - lower.high, 0) / (span * _T_ALLOWANCE)
            width = (upper.value - lower.value) / span, least, (upper.high - lower.low) / span
            # Where one limit is 0.00, <0.1 or >100, the interval's other half still tells.
            half = np.where(np.isinf(upper.high), 2 * (b.value - lower.value) / span, width[0])
            half = np.where(np.isinf(lower.low), 2 * (upper.value - b.value) / span, half)
            # An interval that does not hold its estimate is mistyped, and a test says more.
            broken = (b.high < lower.low) | (b.low > upper.high) | (half < 0)
            ends = np.where(broken & tested, np.nan, [np.abs(half), *width[1:]])
            found.append(("width", Printed(lower.title, *ends)))
        return found + [(kind, quotient(_size(b), z, z.title)) for kind, z in self.z]

    def _checks(self) -> Iterator[tuple[str, str, Array]]:
        """Compare the columns that should agree, and yield (kind, description, misfit) for each.

        The kind is a key of `_GROSS`. The misfit is each row's relative disagreement beyond
        rounding.
        """
        b = self.estimates[0]
        for other in self.estimates[1:]:
            misfit = _gap(b, other) / np.maximum(np.abs(b.value), 0.5)
            yield "value", f"{b.title!r} and {other.title!r}", misfit
        for lower, upper in self.limits:
            centre = Printed(
                "", b.value, (lower.low + upper.low) / 2, (lower.high + upper.high) / 2
            )
            misfit = _gap(b, centre) / np.abs((upper.high - lower.low) / 2)
            outside = (b.high < lower.low) | (b.low > upper.high)
            yield "centre", "the estimate and its interval", np.where(outside, 1.0, misfit)
        if z := self.numbers.get("z"):
            # Some tables print |t|, but none a t whose sign is not the estimate's.
            signed = (z.value < 0).any()
            opposed = ((z.high < 0) & (b.low > 0)) | (signed & (z.low > 0) & (b.high < 0))
            yield "value", f"the signs of the estimate and {z.title!r}", opposed * 1.0
        for (first, one), (second, other) in combinations(self.errors, 2):
            if first in ("se", "width"):
                kind = "p" if second == "p" else "width" if "width" in (first, second) else second
                misfit = _gap(_logarithm(one), _logarithm(other))
                yield kind, f"{one.title!r} and {other.title!r}", misfit

    @cached_property
    def checks(self) -> list[tuple[str, str, Array]]:
        """The (kind, description, misfit of each row) of every comparison between columns.

        A misfit is capped at 1, and is 0 where a row lacks a number.
        """
        return [(k, title, np.minimum(np.nan_to_num(m), 1)) for k, title, m in self._checks()]

    @property
    def loss(self) -> float:
        """The summed misfit. P-values count for less: they often come from another test."""
        return sum(float(m.sum()) * (0.5 if kind == "p" else 1) for kind, _, m in self.checks)

    @property
    def untestable(self) -> Array:
        """A mask of the rows with a p-value over 0.9, as a level that has no events gets."""
        p = self.numbers.get("p")
        return p.value > 0.9 if p else np.zeros(len(self.table.names), bool)

    @property
    def misfits(self) -> Array:
        """The summed misfit of each row, without the p-values."""
        kept = [misfit for kind, _, misfit in self.checks if kind != "p"]
        return np.sum([np.zeros(len(self.table.names)), *kept], axis=0)

    def odd_rows(self, slightly: bool = False) -> list[tuple[str, Array]]:
        """Return (description, row positions) for each identity of the table that one row fails.

        The row must miss beyond doubt, unless ``slightly`` lowers the threshold.
        """
        found, se = [], np.nan_to_num(self.errors[0][1].value) if self.errors else 0.0
        # A profile-likelihood interval from k events is off centre by about a third of 1/√k.
        lopsided = 0.4 * np.clip(se, 0, 1) * np.isinf(self.guess.dof)
        by_others = any(kind != "p" for kind, _, _ in self.checks)
        for kind, title, misfit in self.checks:
            exact = np.sum(misfit > 0.005) == 1
            least = _ODD[kind] * ((0.25 if exact else 0.5) if slightly else 1)
            least = 0.05 if kind == "p" and by_others else least
            odd = misfit > least + (lopsided if kind in ("centre", "width") else 0)
            alone = odd.sum() == 1 and len(odd) > 2 and (misfit[~odd] < _AGREES).all()
            # A p-value may be from another test, so it only confirms a lopsided interval.
            confirms = slightly and exact and (self.misfits[odd] > 0.05).all()
            if alone and (kind != "p" or confirms or not by_others):
                found.append((title, np.flatnonzero(odd)))
        return found

    @property
    def faults(self) -> list[tuple[str, Array]]:
        """The (description, row positions) of each check that some rows fail grossly."""
        failed = [(title, np.flatnonzero(m > _GROSS[kind])) for kind, title, m in self.checks]
        return [(title, rows) for title, rows in failed if rows.size]

    @property
    def star_misfits(self) -> int:
        """The number of rows whose stars, or lack of them, suit no usual significance level."""
        starred = self.table.starred
        if not (starred.any() and self.errors):
            return 0
        z = self.z[0][1] if self.errors[0][0] in ("statistic", "p") else None
        z = z or quotient(_size(self.estimates[0]), self.errors[0][1], "")
        return int(np.sum(np.where(starred, z.high < 1.6, z.low > 3.4)))

    def best(self) -> tuple[Array, Array | None, list[str]]:
        """Return coefficients and standard errors from the columns that lose least to rounding.

        The standard errors are None if no column gives them. The third element lists the titles of
        the columns that they came from.
        """
        b, se = _finest(self.estimates), None
        titles: list[str] = []
        if self.errors:
            # P-values are the last resort, since they may come from another test.
            exact = [error for kind, error in self.errors if kind != "p"]
            for group in filter(None, (exact, [error for _, error in self.errors])):
                if se is None or not (se[~np.isnan(b)] > 0).all():
                    found = _finest(group, relative=True, used=titles)
                    se = found if se is None else np.where(se > 0, se, found)
        statistics = [z for kind, z in self.z if kind == "statistic"]
        if statistics and self.errors[0][0] == "se" and se is not None and "z" in self.numbers:
            # An estimate that is printed as 0.00 is better known as z × se.
            first, z = self.estimates[0], self.numbers["z"].value
            coarse = (b == 0) & (z != 0) & (z < 0).any() & (self.errors[0][1].value > 0)
            b = np.where(coarse, np.clip(z * se, first.low, first.high), b)
        return b, se, list(dict.fromkeys(titles))

    def bound(self) -> Array:
        """Return, for each row, the largest standard error that the printed digits allow."""
        return np.fmin.reduce([error.high for _, error in self.errors])


def _finest(columns: list[Printed], relative: bool = False, used: list[str] | None = None) -> Array:
    """Return one value for each row, from columns that give the same quantity.

    It is the first column's, unless that has under two digits and another is far less rounded.
    ``relative`` judges rounding as a share of the value. The titles of the columns that were taken
    are appended to ``used``.
    """

    def blur(column: Printed) -> Array:
        width = (column.high - column.low) / (np.abs(column.value) if relative else 1)
        return np.where(np.isfinite(column.value) & ~np.isnan(width), width, np.inf)

    first = columns[0]
    value, best = first.value.copy(), blur(first)
    # Software drops trailing zeros, so a number is as fine as its column's finest.
    finest = np.nanmin(np.where(first.high > first.low, first.high - first.low, np.inf))
    coarse = ~(np.abs(first.value) > 9.5 * finest) | ~np.isfinite(first.value)
    chosen = np.zeros(len(value), int)
    for number, column in enumerate(columns[1:], 1):
        better = coarse & (blur(column) < best / 2) & ~((column.value <= 0) & relative)
        within = np.clip(column.value, first.low, first.high)
        value[better] = np.where(np.isnan(within), column.value, within)[better]
        best[better], chosen[better] = blur(column)[better], number
    if used is not None:
        used += [columns[k].title for k in np.unique(chosen[np.isfinite(value)])]
    return value
