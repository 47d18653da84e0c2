"""Bands and pooled levels as conditions on a column, and a formula's variables that equal them."""

import ast
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.formula import syntax
from stantl.formula.design import Atom, canonical_form
from stantl.formula.evaluate import CompleteCases
from stantl.reading.labels import bands
from stantl.reading.labels.bands import Band
from stantl.reading.labels.level_labels import Group
from stantl.reading.labels.names import Reading
from stantl.reading.labels.scope import Scope


def is_condition(key: str) -> bool:
    """Whether an expression is a comparison or a logical operation, and so true or false."""
    match syntax.parse(key) if set(key) & set("<>= ") else None:
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
            return True
    return False


def of_levels(key: str, levels: Collection[str], scope: Scope) -> str:
    """Return the condition that ``key`` has one of ``levels``, such as ``stage in [3, 4]``."""
    numeric = len(scope.numbers(key)) > 0
    shown = [level if numeric else repr(level) for level in levels]
    text = f"({key}) == {shown[0]}" if len(shown) == 1 else f"({key}) in [{', '.join(shown)}]"
    return ast.unparse(syntax.parse(text))


def of_factor(
    key: str, coded: list[str], reference: str | None, groups: Mapping[str, Group], scope: Scope
) -> dict[str, str]:
    """Return a dict from each ``coded`` level of the variable ``key`` to its condition, as text.

    The ``coded`` levels are those with a coefficient, and ``groups`` says which levels stand for a
    band or a pool. Warns of rows that the source's levels do not place, or place only by a guess.
    """
    levels = [*coded, *([reference] if reference else [])]
    meant = [groups.get(level, (level,)) for level in levels]
    spans = [_as_band(group) for group in meant] if len(scope.numbers(key)) else [None]
    if all(spans) and any(isinstance(group, Band) for group in meant):
        found = _joined(key, list(filter(None, spans)), reference is not None, scope)
        keys = [ast.unparse(syntax.parse(band.condition(key))) for band in found]
        return dict(zip(coded, keys, strict=False))
    keys = [
        ast.unparse(syntax.parse(g.condition(key)))
        if isinstance(g, Band)
        else of_levels(key, g, scope)
        for g in meant
    ]
    holds = np.sum([np.asarray(scope.values(condition)) for condition in keys], axis=0)
    if (holds > 1).any():
        raise InputError(f"The source's levels of {key!r} overlap: {listing(keys)}.")
    rest = list(scope.factor(key)[holds == 0].remove_unused_categories().categories)
    if len(rest) > (reference is None) and len(levels) > 1:
        warn(
            f"The source has no coefficient for {listing(rest)} of {key!r}, so they count as its "
            "baseline."
        )
    return dict(zip(coded, keys, strict=False))


def _as_band(group: Group) -> Band | None:
    """Return a band as it is, and a pool of consecutive numbers as a band. Else return None."""
    if isinstance(group, Band):
        return group
    try:
        numbers = sorted(map(float, group))
    except ValueError:
        return None
    return Band(numbers[0], numbers[-1]) if (np.diff(numbers) == 1).all() else None


def _joined(key: str, printed: list[Band], whole: bool, scope: Scope) -> list[Band]:
    """Return the ``printed`` bands of ``key`` with their cracks closed, in the same order.

    Warns of rows outside all the bands or on a guessed end, and if no band divides the rows.
    ``whole`` says that the reference level is among the bands, and an overlap is then an error.
    Otherwise overlapping bands are thresholds that add up, and are returned unchanged.
    """
    values = np.asarray(scope.values(key))
    shown = listing(band.condition(key) for band in printed)
    if bands.overlap(printed):
        if whole:
            raise InputError(f"The source's bands of {key!r} overlap: {shown}.")
        return printed  # thresholds that add up
    found, guessed = bands.joined(printed, whole)
    lost = bands.outside(found, values)
    if whole:
        lost |= bands.outside(bands.joined(printed, False)[0], values) & ~np.isin(values, guessed)
    elif _is_one_run(values[lost], found):
        lost[:] = False
    if lost.any():
        warn(
            f"In {lost.sum()} rows {key!r} is outside the source's bands ({shown}). They count as "
            + (
                "the band at that end, or as the baseline if they lie between two."
                if whole
                else "its baseline."
            )
        )
    if (edge := np.isin(values, guessed)).any():
        taken = listing(band.condition(key) for band in found)
        warn(
            f"The source's labels do not say which band has {key} = {values[edge][0]:g}, as "
            f"{edge.sum()} rows do. They were taken as {taken}. To change that, use rename=."
        )
    if (
        len(values) > 20
        and len({band.holds(values).sum() for band in found} - {0, len(values)}) == 0
    ):
        warn(
            f"All of {key!r}, from {values.min():g} to {values.max():g}, is on one side of the "
            f"source's bands ({shown}). Check that both are in the same units."
        )
    return found


def _is_one_run(values: Array, found: list[Band]) -> bool:
    """Whether ``values``, which no band holds, could make up the unprinted reference level.

    They could if no band lies between any two of them, or if only one band was ``found``.
    """
    sides = {tuple(value > band.low for band in found) for value in np.unique(values)}
    return len(found) == 1 or len(sides) < 2


def onto_formula(reading: Reading, scope: Scope) -> Reading:
    """Return the reading with each condition replaced by the formula's equivalent, if it has one.

    For example, ``age > 60`` becomes a level of the formula's ``cut(age, c(0, 60, Inf))``.
    """
    if not any(a.key not in scope.keys and set(a.key) & set("<>= ") for a in reading.atoms):
        return reading
    atoms = canonical_form(reading.atoms)
    found = tuple(_equal_atom(atom, scope) or atom for atom in atoms)
    return reading if found == atoms else replace(reading, atoms=found)


def _equal_atom(atom: Atom, scope: Scope) -> Atom | None:
    """Return the formula's variable or level that is true exactly where the condition ``atom`` is.

    The result is None if the formula has none, or if ``atom`` is not a condition on one column.
    """
    if atom.key in scope.keys or atom.level not in ("", "1") or not is_condition(atom.key):
        return None
    columns = syntax.columns_in(syntax.parse(atom.key))
    for variable in scope.variables if len(columns) == 1 else ():
        key = variable.key
        if syntax.columns_in(syntax.parse(key)) != columns or not scope.levels(key):
            continue
        for probes in _probes(columns[0], [atom.key, key], scope):
            with suppress(InputError):
                cases = CompleteCases(
                    probes, [atom.key, key], scope.cases.functions, scope.cases.constants
                )
                holds, factor = cases.numbers(atom.key) == 1, cases.factor(key)
                same = [
                    v for v in factor.categories if holds.any() and ((factor == v) == holds).all()
                ]
                if same:
                    return Atom(key, "" if same[0] == "1" and not scope.is_factor(key) else same[0])
                break
    return None


def _probes(column: str, keys: list[str], scope: Scope) -> list[pd.DataFrame]:
    """Return one-column tables on which to test whether the expressions ``keys`` agree.

    Each has the column's distinct values and, if it is numeric, points beside each number in
    ``keys``. The caller uses the first table that can be evaluated. Later ones leave out points
    beyond the outer numbers, where ``cut`` has no value, or beyond the column's range.
    """
    if not len(seen := scope.numbers(syntax.quote(column))):
        return [scope.cases.data[[column]].drop_duplicates()]
    nodes = (node for key in keys for node in ast.walk(syntax.parse(key)))
    stated = (node.value for node in nodes if isinstance(node, ast.Constant))
    points = np.array([v for v in stated if isinstance(v, int | float) and abs(v) < 1e300], float)
    if (seen % 1 == 0).all():
        near = np.concatenate([np.floor(points) + step for step in (-1, 0, 1)])
    else:
        near = np.concatenate([points + side * 1e-9 * (1 + np.abs(points)) for side in (-1, 1)])
    inner = near[(near > points.min(initial=0)) & (near < points.max(initial=0))]
    within = near[(near >= seen.min()) & (near <= seen.max())]
    sets = [within] if scope.is_graded(syntax.quote(column)) else [near, inner, within]
    return [pd.DataFrame({column: np.union1d(seen, extra)}) for extra in sets]
