"""Summarising a Gaussian source that comes in pieces: chunks, or Dask partitions."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from stantl.checks import MAX_TERMS, Array, within_limit
from stantl.errors import InputError, listing
from stantl.families import FAMILIES, Family
from stantl.formula import design as designs
from stantl.formula import frames
from stantl.formula.design import UNNAMED, Column, Design
from stantl.formula.evaluate import CompleteCases
from stantl.formula.terms import Formula, parse_formula, report_dropped
from stantl.formula.variables import Variable, in_asked_order
from stantl.moments import Moments


def is_chunked(data: Any) -> bool:
    """Whether ``data`` is many tables rather than one."""
    whole = isinstance(data, pd.DataFrame | pd.Series | Mapping | str | np.ndarray)
    return hasattr(data, "to_delayed") or (
        isinstance(data, Iterable) and not whole and not hasattr(data, "to_pandas")
    )


def source_formula(text: str, columns: list[str], family: Family, weights: str = "") -> Formula:
    """Parse and return the formula of `fit_source`, refusing a random intercept."""
    formula = replace(family.formula(parse_formula(text, columns, (weights,))), weights=weights)
    if formula.group:
        raise InputError(
            "fit_source does not fit a random intercept. Use stantl.fit(formula, data, None), "
            "which can itself be a source."
        )
    return formula


def blocks(design: Design, cases: CompleteCases, y: Array) -> Iterator[Moments]:
    """Yield the Moments of [design matrix, y − offset] for successive blocks of rows.

    The blocks have a bounded size, so the whole design matrix is never in memory.
    """
    y, size = y - design.offset(cases), max(20_000, 2 * len(design.columns))
    for start in range(0, cases.count, size):
        part = slice(start, start + size)
        yield Moments.of(np.column_stack([design.matrix(cases, part), y[part]]))


@dataclass
class _Factor:
    present: set[str]
    order: list[str] | None  # None once chunks have disagreed
    declared: bool
    boolean: bool

    def levels(self) -> list[str]:
        if self.order is not None:
            return [level for level in self.order if level in self.present]
        numeric = (
            self.declared and not pd.isna(pd.to_numeric([*self.present], errors="coerce")).any()
        )
        return sorted(self.present, key=float if numeric else str)


@dataclass
class _Piece:
    """A chunk's summary. Every level has a column, since the reference level is not yet known."""

    total: int
    gaps: list[str]
    moments: Moments | None = None
    columns: list[Column] = field(default_factory=list)
    factors: dict[Variable, _Factor] = field(default_factory=dict)
    widths: dict[str, int] = field(default_factory=dict)

    def on(self, columns: list[Column]) -> Moments:
        assert self.moments is not None
        place = {column: index for index, column in enumerate(self.columns)}
        return self.moments.take([*(place.get(c, -1) for c in columns), len(self.columns)])

    def check_factors(self, rows: int, above: int) -> None:
        for variable, factor in self.factors.items():
            if not variable.as_factor and len(factor.present) > above:
                frames.check_factor(variable.key, factor.levels(), rows, factor.declared)


def summarise(text: str, data: Any) -> tuple[Design, Moments]:
    """Read all the chunks, and return their common Design and the Moments of [X, y − offset]."""
    if hasattr(data, "to_delayed"):
        import dask

        formula = source_formula(text, list(map(str, data.columns)), FAMILIES["gaussian"])
        tasks = [dask.delayed(_Summariser(formula))(part) for part in data.to_delayed()]
        while len(tasks) > 1:  # a tree, so that the workers do the merging too
            tasks = [dask.delayed(_merge)(tasks[i : i + 8]) for i in range(0, len(tasks), 8)]
        whole = tasks[0].compute()
    else:
        tables = (frames.as_frame(chunk, "Each chunk") for chunk in data)
        if (first := next(tables, None)) is None:
            raise InputError("data has no chunks. An iterator can be read only once.")
        formula = source_formula(text, list(first.columns), FAMILIES["gaussian"])
        whole = _merge(map(_Summariser(formula), itertools.chain([first], tables)))
    count = int(whole.moments.count) if whole.moments else 0
    report_dropped(count, whole.total, whole.gaps)
    whole.check_factors(count, above=0)
    levels = {v.key: in_asked_order(v, f.levels(), f.order or ()) for v, f in whole.factors.items()}
    booleans = [variable for variable, factor in whole.factors.items() if factor.boolean]
    design = designs.build_design(formula, list(whole.factors), levels, whole.widths, {}, booleans)
    return design, whole.on(design.columns)


class _Summariser:
    def __init__(self, formula: Formula) -> None:
        self.formula = formula

    def __call__(self, chunk: Any) -> _Piece:
        """Return one chunk's summary: its moments, factor levels and columns with gaps."""
        formula = self.formula
        cases = formula.cases(frames.as_frame(chunk), {})
        piece = _Piece(len(chunk), cases.gaps)
        if not cases.count:
            return piece
        y = FAMILIES["gaussian"].response(formula.response, cases.values(formula.response))
        booleans = designs.booleans_of(formula, cases)
        for variable in designs.factors_of(formula, cases):
            values = cases.factor(variable.key)
            present = set(frames.levels_present(values))
            piece.factors[variable] = _Factor(
                present, list(values.categories), bool(values.ordered), variable in booleans
            )
        piece.check_factors(cases.count, above=frames.MAX_UNDECLARED_LEVELS)
        designs.check_variables(formula, cases, trusted=[v.key for v in piece.factors])
        piece.widths = designs.widths_of(formula, cases)
        levels = {v.key: [UNNAMED, *sorted(f.present)] for v, f in piece.factors.items()}
        design = designs.build_design(formula, list(piece.factors), levels, piece.widths, {}, ())
        piece.columns, piece.moments = (
            design.columns,
            reduce(Moments.merge, blocks(design, cases, y.observed)),
        )
        if cases.learned:
            raise InputError(
                f"{listing(cases.learned)} needs all the rows at once to find its constants. With "
                "chunks, state them: scale(x, center=40, scale=10), or knots and bounds."
            )
        return piece


def _merge(pieces: Iterable[_Piece]) -> _Piece:
    return reduce(_merge_two, pieces)


def _merge_two(a: _Piece, b: _Piece) -> _Piece:
    """Return the summary of two chunks together, on the union of their columns and levels."""
    total, gaps = a.total + b.total, list(dict.fromkeys(a.gaps + b.gaps))
    if a.moments is None or b.moments is None:
        kept = b if a.moments is None else a
        return _Piece(total, gaps, kept.moments, kept.columns, kept.factors, kept.widths)
    if differing := [variable.key for variable in a.factors.keys() ^ b.factors.keys()]:
        raise InputError(
            f"{listing(differing)} is numbers in some chunks and text in others. Give it one dtype."
        )
    factors = {}
    for variable, one in a.factors.items():
        other = b.factors[variable]
        order = one.order if one.order == other.order else None
        factors[variable] = _Factor(
            one.present | other.present, order, one.declared & other.declared, one.boolean
        )
    columns = list(dict.fromkeys(a.columns + b.columns))
    within_limit(len(columns), 2 * MAX_TERMS, "Columns in the design, with one for every level")
    merged = _Piece(total, gaps, None, columns, factors, a.widths)
    merged.check_factors(total, above=frames.MAX_UNDECLARED_LEVELS)
    merged.moments = a.on(columns).merge(b.on(columns))
    return merged
