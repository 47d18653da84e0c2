"""A source's terms, as products of the formula's variables and levels."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from stantl.errors import InputError, listing, warn
from stantl.formula import design as designs
from stantl.formula import syntax
from stantl.formula.design import Design, is_intercept
from stantl.formula.evaluate import CompleteCases
from stantl.formula.terms import Formula
from stantl.reading.labels import conditions, contrasts, messages
from stantl.reading.labels.messages import report_guesses, unmatched_error
from stantl.reading.labels.names import Reading
from stantl.reading.labels.parsing import ParsedLabels, parse_labels
from stantl.reading.labels.scope import Scope
from stantl.sources.record import SourceRecord


@dataclass
class SourceTerms:
    """A source's terms. A reading is None for a term that has nothing to do with the data."""

    readings: list[Reading | None]
    references: dict[str, str]  # a table's printed reference levels, as the target spells them
    orders: dict[str, list[str]]  # all the levels of factors whose contrasts go by number
    either_coding: list[str]  # factors whose terms were taken as levels, but could be contrasts
    parsed: ParsedLabels | None = None  # the same, before contrasts were expanded

    @property
    def found(self) -> list[Reading]:
        """The readings that are not None."""
        return list(filter(None, self.readings))


def read_terms(
    source: SourceRecord,
    formula: Formula,
    cases: CompleteCases,
    missing: Collection[str],
    parsed: ParsedLabels | None = None,
) -> SourceTerms:
    """Return what each of the source's terms means in the formula's variables and levels.

    A term that could mean two things is an error, and the ``missing`` terms get no guess.
    ``parsed`` holds the labels if ``source()`` has already read them.
    """
    names, details = list(map(str, source.coef.index)), source.details
    if details.array_columns and not details.labelled:
        source = _on_formula_columns(source, formula)
        return read_terms(source, formula, cases, missing)
    if not details.labelled:
        design = designs.own_design(formula, cases)
        design = design.only(slice(int(formula.hidden_intercept), None))
        return SourceTerms(_by_position(names, design), {}, {}, [])
    scope = Scope(formula, cases)
    if parsed is None:
        parsed = parse_labels(names, details, scope, missing)
        if parsed.problems:
            raise unmatched_error(source, parsed, scope, missing)
        report_guesses(parsed, details, scope)
    return decoded(source, parsed, formula, scope)


def decoded(
    source: SourceRecord, parsed: ParsedLabels, formula: Formula, scope: Scope
) -> SourceTerms:
    """Return parsed labels as SourceTerms, with contrasts expanded into products of levels.

    Conditions are restated as the formula has them.
    """
    names, details = list(map(str, source.coef.index)), source.details
    found = [parsed.readings[name] for name in names]
    readings = [r and conditions.onto_formula(r, scope) for r in found]
    _refuse_several_references(readings)
    readings, orders, either = contrasts.decode(names, readings, details, formula, scope)
    return SourceTerms(readings, parsed.references, orders, either, parsed)


def _refuse_several_references(readings: list[Reading | None]) -> None:
    first: dict[str, str] = {}
    for key, level in (pair for reading in readings if reading for pair in reading.references):
        if first.setdefault(key, level) != level:
            raise InputError(
                f"The source sets levels of {key!r} against both {first[key]!r} and {level!r}. "
                "Keep only the rows that compare with one baseline."
            )


def _on_formula_columns(source: SourceRecord, formula: Formula) -> SourceRecord:
    """Return a copy of a source fitted on an array, with x0, x1, ... renamed.

    They take the names of the data's columns, in the order in which the formula first uses them.
    """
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
    """Return a reading for each unnamed coefficient, taking them in the design's order."""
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


def unmet_advice(
    unmet: list[tuple[SourceRecord, list[str]]], data: pd.DataFrame, columns: list[str]
) -> str:
    """Return text for an error: each source's unmatched terms, beside the unmatched ``columns``."""
    labels = (messages.labels(terms, source.details) for source, terms in unmet if terms)
    return (
        f"These of its labels met no term of the formula: {', '.join(labels)}. The data have "
        f"{messages.columns(data, columns)}. With source() in the formula, bands, thresholds and "
        "levels are built as the source has them. If a label is one of those columns, "
        f"{messages.RENAME}."
    )
