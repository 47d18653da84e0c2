"""The names in which R gives a level by its position, and not by its value."""

import re
from collections import Counter

from stantl.errors import InputError, listing
from stantl.formula.design import is_intercept
from stantl.formula.variables import Variable, in_rs_order
from stantl.reading.labels.scope import Scope


def reference(variable: Variable, names: list[str], scope: Scope, by_r: bool) -> str | None:
    """Return the reference level that a name such as ``relevel(factor(k), ref = 2)`` reveals.

    The result is None if it reveals none. ``names`` are all the source's term names. If R printed
    them (``by_r``), the number is a position, and reveals a level only if the level in that
    position is that number. Otherwise the number is the reference level if that level has no
    coefficient.
    """
    if variable.position is None:
        return variable.reference
    coded, level = _numerals_after(variable.label, names), variable.reference
    if variable.order and (by_r or level in coded):
        return variable.reference_among(variable.order)
    if level is None or level in coded or not by_r:
        return None if level in coded else level
    agrees = coded and variable.reference_among(sorted([*coded, level], key=float)) == level
    return level if agrees and level in _levels(variable, scope) else None


def numbered(variable: Variable, number: str, names: list[str], scope: Scope) -> tuple[str, str]:
    """Return (level, coding) for a column that R names by ``number``, as in ``C(k, contr.sum)2``.

    ``names`` are all the source's term names. It is an error if their numbers do not suit the
    factor's levels in the data.
    """
    levels = _levels(variable, scope)
    numbers, coding = _numerals_after(variable.label, names), str(variable.contrast)
    left_out = (variable.position or 1) if coding == "treatment" else len(levels)
    if set(numbers) == {str(place + 1) for place in range(len(levels)) if place + 1 != left_out}:
        return levels[int(number) - (coding != "helmert")], coding
    has_reference = variable.label + number in names and any(map(is_intercept, names))
    if set(numbers) == set(levels) and len(set(numbers.values())) == 1 and not has_reference:
        return number, "indicator"  # a term that keeps every level names them
    raise InputError(
        f"R numbered the terms of {variable.label} by the positions of their levels, and the "
        f"numbers {listing(sorted(numbers))} do not suit the levels here, {listing(levels)}. "
        "Make the column a pandas Categorical of all the source's levels, in its order."
    )


def _levels(variable: Variable, scope: Scope) -> list[str]:
    """Return a factor's levels in R's order: as its call lists them, or else from the data."""
    if variable.order or scope.values(variable.key) is None:
        return list(variable.order)
    return in_rs_order(list(scope.factor(variable.key).categories))


def _numerals_after(label: str, names: list[str]) -> Counter[str]:
    """How often each number follows a variable's label in the names."""
    pattern = re.compile(re.escape(label) + r"(?:\[T\.)?(-?\d+(?:\.\d+)?)")
    return Counter(found for name in names for found in pattern.findall(name))
