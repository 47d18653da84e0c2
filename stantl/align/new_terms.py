"""The target's columns that no source has."""

from collections.abc import Mapping, Sequence

import numpy as np

from stantl.align.match import Matched
from stantl.checks import Array
from stantl.errors import InputError, listing, nearest, warn
from stantl.formula import syntax
from stantl.formula.design import Atom, Design
from stantl.sources.record import SourceRecord


def check_new_terms(
    design: Design,
    sources: Mapping[str, SourceRecord],
    matched: Mapping[str, Matched],
    new_terms: Sequence[str],
    source_atoms: set[Atom],
) -> None:
    """Refuse a column that is in no source and is not declared in ``new_terms``."""
    declared = np.zeros(len(design.columns), dtype=bool)
    for term in new_terms:
        # A factor with one level here is in the formula, but has no column.
        if not (covered := _columns_of(term, design)).any() and not _is_factor(term, design):
            raise InputError(f"new_terms has {term!r}, which is not in {listing(design.names)}.")
        declared |= covered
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
        f"are {listing(close, 3)}.{hint} If one of those is it, say so with as_source(..., "
        f"rename={{{close[0]!r}: {name!r}}}). If the term is new, pass new_terms=[{term!r}]; if it "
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


def _is_factor(term: str, design: Design) -> bool:
    return any(term == key or term in syntax.columns_in(syntax.parse(key)) for key in design.levels)
