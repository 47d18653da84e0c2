"""A source's terms once they have been read: exact products of the data's variables and levels."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from stantl.checks import Array
from stantl.formula.design import Column
from stantl.sources import covariance
from stantl.sources.record import SourceRecord

NO_INTERCEPT = (
    "The source has no intercept, so it can rank rows but not predict them. Add the published "
    "intercept as a row of its table."
)


@dataclass(frozen=True)
class Term:
    """The column that one coefficient multiplies: ``weight`` × the product of ``atoms``."""

    atoms: Column
    _: KW_ONLY
    marks: str = ""  # Stata's: b for a reference level, o for an omitted term
    weight: float = 1.0  # such as 0.1 for "per 10 years"
    expansion: tuple[tuple[float, Column], ...] = ()  # a contrast, as a sum of plain products
    shift: float = 0.0  # what the column adds in every row, as where levels are coded 1 and 2

    @property
    def summands(self) -> list[tuple[float, Column]]:
        """The term's column, as the weights and products of a sum."""
        found = [(self.weight * w, atoms) for w, atoms in self.expansion or [(1.0, self.atoms)]]
        return [*found, (self.shift, ())] if self.shift else found


def has_intercept(terms: Sequence[Term | None], levels: dict[str, list[str] | None]) -> bool:
    """Whether the source has an intercept, or terms that add up to one."""
    plain = {r.atoms for r in terms if r and not r.expansion}
    keys = {frozenset(a.key for a in atoms) for atoms in plain if all(a.level for a in atoms)}
    return any(
        all(levels.get(key) for key in effect)
        and sum({a.key for a in atoms} == effect for atoms in plain)
        >= math.prod(len(levels[key] or ()) for key in effect)
        for effect in keys
    )


def implied_moments(source: SourceRecord, terms: Sequence[Term | None], live: Array) -> Array:
    """Return the means and sds of the source's columns that its covariance implies.

    The shape is (2, terms), with NaN where nothing is implied. ``live`` marks the estimated terms.
    """
    found, details = np.full((2, len(terms)), np.nan), source.details
    intercept = [i for i, r in enumerate(terms) if r and not r.atoms and live[i]]
    cov = details.model_cov if details.robust else source.cov
    if cov is not None and details.unknown is None and intercept and live.sum() > 1:
        kept = np.asarray(cov)[np.ix_(live, live)]
        if moments := covariance.implied_moments(kept, int(live[: intercept[0]].sum())):
            found[:, live] = moments
    return found


def describe(column: Column) -> str:
    """Return a column in words for a message, as "level 'b' of g times the column x"."""
    kinds = (f"level {a.level!r} of" if a.level.isprintable() else "a band of" for a in column)
    words = (
        f"{k if a.level else 'the column'} {a.key}" for k, a in zip(kinds, column, strict=True)
    )
    return " times ".join(words)
