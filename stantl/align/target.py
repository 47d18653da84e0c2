"""The target's design, coded as its sources were, with each source restated on it."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stantl.align import levels as level_rules
from stantl.align.match import Matched, match_source, report_omitted, trace_aliasing
from stantl.align.names import NameReader, Reading, describe, is_intercept
from stantl.align.recode import Recoder
from stantl.checks import Array
from stantl.errors import InputError, listing, nearest, warn
from stantl.families import Family
from stantl.formula import design as designs
from stantl.formula import frames, syntax
from stantl.formula.design import Design
from stantl.formula.evaluate import Rows
from stantl.formula.terms import Formula, report_dropped
from stantl.sources.source import Source


@dataclass
class Target:
    """The target's rows as arrays, and what each source says of their coefficients."""

    design: Design
    x: Array
    y: Array
    offset: Array
    index: pd.Index
    sources: dict[str, Matched]

    def matches(self) -> list[tuple[str, str | None, str | None, str]]:
        """Which source term met which column, and how."""
        return [
            (label, name, None if column is None else self.design.names[column], how)
            for label, matched in self.sources.items()
            for name, column, how in matched.pairs
        ]


def align(
    formula: Formula,
    data: pd.DataFrame,
    family: Family,
    sources: Mapping[str, Source],
    new_terms: Sequence[str],
) -> Target:
    """Build the target's design and match every source to it, or say what cannot be matched."""
    labels = {k: "the source" if len(sources) == 1 else f"the source {k!r}" for k in sources}
    for name, source in sources.items():
        _check_model(source, labels[name], formula, family)
    rows = formula.rows(data, _shared_constants(formula, sources))
    report_dropped(rows.count, len(data), rows.gaps)
    y = family.response(formula.response, rows.values(formula.response))

    readings = {name: _read(source, formula, rows) for name, source in sources.items()}
    found = {name: list(filter(None, items)) for name, items in readings.items()}
    atoms = {atom for items in found.values() for reading in items for atom in reading.atoms}
    factors = designs.factors_of(formula, rows)
    vouched = {a.key for a in atoms if bool(a.level) == (a.key in {v.key for v in factors})}
    designs.check_variables(formula, rows, trusted=vouched)
    present = {v: frames.levels_present(rows.factor(v.key)) for v in factors}
    levels = {
        name: {
            v.key: level_rules.source_levels(v, present[v], found[name], s._details)
            for v in factors
        }
        for name, s in sources.items()
    }
    common = {
        v.key: level_rules.common_levels(v, present[v], [of[v.key] for of in levels.values()])
        for v in factors
    }
    widths = designs.widths_of(formula, rows)
    design = designs.build_design(formula, factors, common, widths, rows.constants)
    if len(design.columns) == design.intercept:
        raise InputError(f"The formula {formula.text!r} has no terms but the intercept.")

    recoder, matched = Recoder(design, rows), {}
    for name, source in sources.items():
        _check_constants(source, labels[name], found[name], design)
        matched[name] = match_source(source, readings[name], levels[name], design, recoder)
    _check_new_terms(design, sources, matched, new_terms, atoms)
    x = design.matrix(rows)
    for name, source in sources.items():
        report_omitted(source, matched[name], labels[name])
        trace_aliasing(matched[name], x)
    return Target(design, x, y, design.offset(rows), data.index[rows.complete], matched)


def _check_model(source: Source, label: str, formula: Formula, family: Family) -> None:
    if source.family not in (None, family.name):
        raise InputError(
            f"This fit has family={family.name!r}, but {label} has family={source.family!r}. "
            "Their coefficients are on different scales."
        )
    if source.response is not None and formula.response not in _spellings(source.response):
        warn(
            f"The response is {formula.response!r} here but {source.response!r} in {label}. "
            "Transfer makes sense only if they are the same quantity in the same units."
        )
    offsets = source._details.offsets
    if offsets is not None and bool(offsets) != bool(formula.offsets):
        warn(f"The formula has {'no' if offsets else 'an'} offset, unlike {label}.")


def _spellings(response: str) -> set[str]:
    try:
        return {syntax.quote(response), ast.unparse(syntax.parse(response))}
    except InputError:
        return {syntax.quote(response)}


def _shared_constants(formula: Formula, sources: Mapping[str, Source]) -> dict[str, dict[str, Any]]:
    keys = [formula.response, *formula.offsets, *(variable.key for variable in formula.variables)]
    used = {call for key in keys for call in syntax.stateful_calls(key)}
    constants: dict[str, dict[str, Any]] = {}
    for source in sources.values():
        for call in used & source._details.constants.keys():
            if constants.setdefault(call, state := source._details.constants[call]) != state:
                raise InputError(
                    f"The sources computed {call!r} with different constants, so its coefficients "
                    "do not compare. Fit them with the constants stated in the formula."
                )
    return constants


def _read(source: Source, formula: Formula, rows: Rows) -> list[Reading | None]:
    names = list(map(str, source.coef.index))
    if not source._details.labelled:
        return _by_position(names, designs.own_design(formula, rows))
    readings = NameReader(formula, rows, names, source._details.levels).read_all()
    doubtful = {n: r for n, r in zip(names, readings, strict=True) if r and r.doubtful}
    if doubtful:
        name, reading = next(iter(doubtful.items()))
        warn(
            f"Took the source's {listing(doubtful)} for factor levels that have no target rows "
            f"({name!r} is {describe(reading.atoms)}). If any is a variable of its own, add that "
            "column to the data."
        )
    return readings


def _by_position(names: list[str], design: Design) -> list[Reading | None]:
    columns = list(design.columns)
    if marked := [at for at, name in enumerate(names) if is_intercept(name)]:
        columns = columns[design.intercept :]
        columns.insert(marked[0], ())
    if len(columns) != len(names):
        raise InputError(
            f"The source has {len(names)} unnamed coefficients, but the formula makes "
            f"{len(design.names)} columns: {listing(design.names)}. Give the coefficients names."
        )
    if design.levels:
        warn(
            "The source's coefficients have no names, so they are taken as "
            f"{listing(design.names)}. That is right only if it coded its factors so too. "
            "Names are safer."
        )
    return [Reading(column) for column in columns]


def _check_constants(source: Source, label: str, readings: list[Reading], design: Design) -> None:
    """A term such as scale(x) means nothing without the constants that the source used."""
    for key in {atom.key for reading in readings for atom in reading.atoms}:
        for call in design.constants.keys() & syntax.stateful_calls(key):
            if call not in source._details.constants:
                raise InputError(
                    f"{call!r} needs the constants that {label} computed it with, and it does not "
                    "hold them. State them in both formula and term name, as in "
                    "scale(x, center=40, scale=10), or make the source with fit_source."
                )


def _check_new_terms(
    design: Design,
    sources: Mapping[str, Source],
    matched: Mapping[str, Matched],
    new_terms: Sequence[str],
    source_atoms: set[designs.Atom],
) -> None:
    """Every column must be in some source, or be declared new."""
    declared = np.zeros(len(design.columns), dtype=bool)
    for term in new_terms:
        if not (covered := _columns_of(term, design)).any():
            raise InputError(f"new_terms has {term!r}, which is not in {listing(design.names)}.")
        declared |= covered
    if not matched:
        return
    absent = np.logical_and.reduce([item.absent for item in matched.values()])
    if design.intercept:  # its shift is free, so a source need not report it
        absent[0] = False
    if (needless := declared & ~absent).any():
        warn(
            f"new_terms covers {listing(np.array(design.names)[needless])}, which the source has; "
            "its estimates are used."
        )
    if not (lacking := np.flatnonzero(absent & ~declared)).size:
        for name, item in matched.items():
            if not item.valued[design.intercept :].any() and not declared[design.intercept :].all():
                raise InputError(f"No term of the source {name!r} is in the formula.")
        return
    name, column = design.names[lacking[0]], design.columns[lacking[0]]
    unmet = [str(n) for item in matched.values() for n, at, _ in item.pairs if at is None]
    everything = [str(n) for source in sources.values() for n in source.coef.index]
    close = nearest(name, unmet) or nearest(name, everything) or unmet or everything
    coded = [
        a.key
        for a in column
        if not a.level and any(s.key == a.key and s.level for s in source_atoms)
    ]
    hint = f" The source treats {coded[0]} as a factor: write factor({coded[0]})." if coded else ""
    term = ":".join(atom.key for atom in column)
    raise InputError(
        f"The source has no term {listing(design.names[j] for j in lacking)}. Its nearest names "
        f"are {listing(close, 3)}.{hint} If the term is new, pass new_terms=[{term!r}]; if it "
        f"does not belong, take it out with '- {term}'."
    )


def _columns_of(term: str, design: Design) -> Array:
    """The columns that an entry of ``new_terms`` covers: by name, or all with its variables."""
    if term in design.names and ":" in term:
        return np.array(design.names) == term
    try:
        parts = [syntax.read_variable(p, syntax.parse(p)).key for p in term.split(":")]
    except InputError:
        parts = [syntax.quote(term)]
    covered = []
    for name, column in zip(design.names, design.columns, strict=True):
        keys = {atom.key for atom in column}
        inputs = {c for key in keys for c in syntax.columns_in(syntax.parse(key))}
        covered.append(name == term or keys.issuperset(parts) or term in inputs)
    return np.array(covered)
