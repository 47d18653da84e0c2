"""A source's terms, as products of the formula's variables and levels."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from stantl.align.terms import conditions, contrasts
from stantl.align.terms.meanings import Meanings, read_meanings
from stantl.align.terms.messages import report_doubts, unmatched_error
from stantl.align.terms.names import Reading
from stantl.align.terms.scope import Scope
from stantl.errors import InputError, listing, warn
from stantl.formula import design as designs
from stantl.formula import syntax
from stantl.formula.design import Design, is_intercept
from stantl.formula.evaluate import CompleteCases
from stantl.formula.terms import Formula
from stantl.sources.record import SourceRecord


@dataclass
class Understood:
    """A source's terms. A reading is None for a term that has nothing to do with the data."""

    readings: list[Reading | None]
    references: dict[str, str]  # the baselines that a table printed, as the target spells them
    orders: dict[str, list[str]]  # all the levels of factors whose contrasts go by number
    either_coding: list[str]  # factors whose terms were taken as levels, but could be contrasts
    meanings: Meanings | None = None  # the same, before contrasts were expanded

    @property
    def found(self) -> list[Reading]:
        """The readings that there are."""
        return list(filter(None, self.readings))


def understand(
    source: SourceRecord,
    formula: Formula,
    cases: CompleteCases,
    missing: Collection[str],
    meanings: Meanings | None = None,
) -> Understood:
    """Read every term, or refuse those that could mean two things.

    ``missing`` ones get no guess. ``meanings`` are those that ``source()`` has already found.
    """
    names, details = list(map(str, source.coef.index)), source.details
    if details.array_columns and not details.labelled:
        source = _on_formula_columns(source, formula)
        return understand(source, formula, cases, missing)
    if not details.labelled:
        design = designs.own_design(formula, cases)
        design = design.only(slice(int(formula.hidden_intercept), None))
        return Understood(_by_position(names, design), {}, {}, [])
    scope = Scope(formula, cases)
    if meanings is None:
        meanings = read_meanings(names, details, scope, missing)
        if meanings.problems:
            raise unmatched_error(source, meanings, scope, missing)
        report_doubts(meanings, details, scope)
    return decoded(source, meanings, formula, scope)


def decoded(source: SourceRecord, meanings: Meanings, formula: Formula, scope: Scope) -> Understood:
    """The terms with their conditions as the formula has them, and their contrasts expanded."""
    names, details = list(map(str, source.coef.index)), source.details
    found = [meanings.readings[name] for name in names]
    readings = [r and conditions.onto_formula(r, scope) for r in found]
    _refuse_several_references(readings)
    readings, orders, either = contrasts.decode(names, readings, details, formula, scope)
    return Understood(readings, meanings.references, orders, either, meanings)


def _refuse_several_references(readings: list[Reading | None]) -> None:
    first: dict[str, str] = {}
    for key, level in (pair for reading in readings if reading for pair in reading.references):
        if first.setdefault(key, level) != level:
            raise InputError(
                f"The source sets levels of {key!r} against both {first[key]!r} and {level!r}. "
                "Keep only the rows that compare with one baseline."
            )


def _on_formula_columns(source: SourceRecord, formula: Formula) -> SourceRecord:
    """The terms of an array's columns x0, x1, ..., named for the formula's columns in order."""
    trees = (syntax.parse(variable.key) for variable in formula.variables)
    columns = list(dict.fromkeys(name for tree in trees for name in syntax.columns_in(tree)))
    if len(columns) != source.details.array_columns:
        raise InputError(
            f"The source was fitted on an array of {source.details.array_columns} columns, but "
            f"the formula uses {len(columns)}: {listing(columns)}. Fit it on a DataFrame."
        )

    def named(text: str) -> str:
        pattern = r"(?<![^ (])x(\d+)(?![^ ^_)])"
        return re.sub(pattern, lambda found: syntax.quote(columns[int(found[1])]), text)

    other = source.copy()
    other.coef, other.details.labelled = source.coef.rename(named), True
    return other


def _by_position(names: list[str], design: Design) -> list[Reading | None]:
    columns = list(design.columns)
    if marked := [at for at, name in enumerate(names) if is_intercept(name)]:
        columns = columns[design.intercept :]
        columns.insert(marked[0], ())
    elif len(names) == len(columns) - design.intercept and re.fullmatch(r"x\d", names[0]):
        columns = columns[design.intercept :]  # a library's model without an intercept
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
