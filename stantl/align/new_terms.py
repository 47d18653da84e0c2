"""The target's columns that no source has."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from stantl.align.match import Matched
from stantl.checks import Array
from stantl.errors import InputError, listing, nearest, warn
from stantl.formula import syntax
from stantl.formula.design import Atom, Design
from stantl.formula.variables import read_variable
from stantl.reading.terms import unmet_advice
from stantl.sources.record import SourceRecord

STARTS_AT_ZERO = "starts at 0"  # as `Fit.matches` says of a term beside a source of predictions


def declared_columns(design: Design, new_terms: Sequence[str]) -> Array:
    """Return a mask of the design's columns that ``new_terms`` covers, or refuse an entry."""
    declared = np.zeros(len(design.columns), dtype=bool)
    for term in new_terms:
        # A factor with one level here is in the formula, but has no column.
        if not (covered := _columns_of(term, design)).any() and not _is_factor(term, design):
            raise InputError(f"new_terms has {term!r}, which is not in {listing(design.names)}.")
        declared |= covered
    return declared


def start_at_zero(matched: Matched, design: Design, new_terms: Sequence[str], scale: str) -> None:
    """Give a source of predictions a coefficient of 0 for each column that is not declared new.

    The model behind the predictions may already use those columns, so they are no new terms. If the
    predictions' ``scale`` is "score", their coefficient becomes unknown. ``matched`` is changed.
    """
    belief = matched.belief
    if scale == "score":
        belief.unknown = np.column_stack([belief.unknown, belief.mean])
    zero = belief.absent & ~declared_columns(design, new_terms)
    zero[: design.intercept] = False
    belief.absent, matched.valued = belief.absent & ~zero, matched.valued | zero
    matched.pairs = [
        (term, at, STARTS_AT_ZERO if at is not None and zero[at] else how)
        for term, at, how in matched.pairs
    ]


def with_corrections(design: Design, new_terms: Sequence[str]) -> Design:
    """Return the design for a source of predictions, whose factors are corrections unless new."""
    declared = compress(design.columns, declared_columns(design, new_terms))
    new = {atom.key for column in declared for atom in column} | set(new_terms)
    return replace(design, corrections=[key for key in design.levels if key not in new])


def check_new_terms(
    design: Design,
    data: pd.DataFrame,
    sources: Mapping[str, SourceRecord],
    matched: Mapping[str, Matched],
    new_terms: Sequence[str],
    source_atoms: set[Atom],
    all_new: bool,
) -> None:
    """Raise an error for a design column that no source has, unless it is declared new.

    ``new_terms`` declares some columns, and ``all_new`` any. An entry that is not in the formula is
    an error too, and one that a source has gets a warning.
    """
    declared = declared_columns(design, new_terms)
    if not matched:
        return
    absent = np.logical_and.reduce([item.belief.absent for item in matched.values()])
    if design.intercept:  # its shift is free, so a source need not report it
        absent[0] = declared[0] = False
    if (needless := declared & ~absent).any():
        warn(
            f"new_terms covers {listing(np.array(design.names)[needless])}, which the source has; "
            "its estimates are used."
        )
    declared |= absent & all_new
    if not (lacking := np.flatnonzero(absent & ~declared)).size:
        for name, item in matched.items():
            if not item.valued[design.intercept :].any() and not declared[design.intercept :].all():
                raise InputError(f"No term of the source {name!r} is in the formula.")
        return
    names, columns = [design.names[j] for j in lacking], [design.columns[j] for j in lacking]
    lacks = replace(design, names=names, columns=columns)
    raise _lacking_error(lacks, data, sources, matched, source_atoms)


def _lacking_error(
    lacking: Design,
    data: pd.DataFrame,
    sources: Mapping[str, SourceRecord],
    matched: Mapping[str, Matched],
    source_atoms: set[Atom],
) -> InputError:
    """Return the error for the columns ``lacking``, which no source has.

    It spells out a ``new_terms=`` to pass only if no unmatched source label could mean them.
    """
    problem = f"The source has no term {listing(lacking.names, 30)}."
    atoms = [atom for column in lacking.columns for atom in column]
    factors = {atom.key for atom in source_atoms if atom.level}
    if coded := [atom.key for atom in atoms if not atom.level and atom.key in factors]:
        problem += f" The source treats {coded[0]} as a factor: write factor({coded[0]})."
    unmet = {
        name: [str(term) for term, _, how in item.pairs if how == "omitted"]
        for name, item in matched.items()
    }
    if not any(unmet.values()):
        terms = list(dict.fromkeys(":".join(a.key for a in column) for column in lacking.columns))
        return InputError(
            f"{problem} If that is new, pass new_terms={terms[:30]!r}. If it does not belong, take "
            f"it out with '- {terms[0]}'."
        )
    used = dict.fromkeys(c for atom in atoms for c in syntax.columns_in(syntax.parse(atom.key)))
    close = nearest(lacking.names[0], (term for terms in unmet.values() for term in terms))
    problem += f" Its nearest names are {listing(close)}." * bool(close)
    advice = unmet_advice([(sources[name], terms) for name, terms in unmet.items()], data, [*used])
    return InputError(f"{problem} {advice} List a term that the source never had in new_terms=.")


def _columns_of(term: str, design: Design) -> Array:
    """Return a mask of the design's columns that an entry of ``new_terms`` covers.

    An entry covers the column of that name, or all the columns that involve its variables.
    """
    if term in design.names and ":" in term:
        return np.array(design.names) == term
    try:
        parts = [read_variable(p, syntax.parse(p)).key for p in term.split(":")]
    except InputError:
        parts = [syntax.quote(term)]
    covered = []
    for name, column in zip(design.names, design.columns, strict=True):
        keys = {atom.key for atom in column}
        inputs = {c for key in keys for c in syntax.columns_in(syntax.parse(key))}
        covered.append(name == term or keys.issuperset(parts) or term in inputs)
    return np.array(covered)


def _is_factor(term: str, design: Design) -> bool:
    return any(term == key or term in syntax.columns_in(syntax.parse(key)) for key in design.levels)
