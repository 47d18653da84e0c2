"""``source()`` in a formula: the sources' own terms, built from the data's columns."""

import ast
import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from stantl.errors import InputError, listing, warn
from stantl.families import Family
from stantl.formula import frames, syntax
from stantl.formula.design import Atom, canonical_form
from stantl.formula.terms import (
    Formula,
    callers_function,
    parse_formula,
    response_of,
    with_source_terms,
)
from stantl.formula.transforms import RCS
from stantl.reading.admit import covered
from stantl.reading.ancillary import without_ancillary
from stantl.reading.labels import conditions
from stantl.reading.labels.column_names import words_of
from stantl.reading.labels.messages import report_guesses, unmatched_error
from stantl.reading.labels.names import Reading
from stantl.reading.labels.parsing import ParsedLabels, parse_labels
from stantl.reading.labels.scope import Scope
from stantl.sources.predictions import check_column
from stantl.sources.record import SourceRecord


def read_formula(
    text: str,
    data: pd.DataFrame,
    family: Family,
    sources: Mapping[str, SourceRecord],
    missing_terms: Sequence[str],
    not_in_dot: tuple[str, ...] = (),
) -> tuple[Formula, dict[str, ParsedLabels]]:
    """Parse a formula, writing out any ``source()`` as the sources' terms.

    Returns the Formula, and each source's parsed labels by its name, which is {} without
    ``source()``.
    """
    columns = list(data.columns)
    if not isinstance(text, str) or with_source_terms(text, "1") == text:
        formula = parse_formula(text, columns, not_in_dot)
        if not (sources and all(source.details.prediction_scale for source in sources.values())):
            return formula, {}
        text = text.replace("~", "~ source() +", 1)  # predictions can serve in no other way
    if not sources:
        raise InputError("The formula has source(), but there is no source.")
    outcome = response_of(text, columns)
    parsed_labels, terms = {}, []
    for name, source in sources.items():
        check_column(source, data, syntax.columns_of([outcome.response]))
        details = source.details
        scope = Scope.open(outcome, data, details.constants)
        record = without_ancillary(source, family, data.columns, missing_terms)
        try:
            parsed_labels[name] = parsed_or_refused(record, scope, covered(record, missing_terms))
        except InputError as error:
            if not (empty := set(empty_columns(record, data)) - set(missing_terms)):
                raise
            raise InputError(
                f"Column {listing(sorted(empty))} is missing in every row. If the source needs it, "
                f"name it in missing_terms=. {error}"
            ) from None
        terms += _terms(
            parsed_labels[name],
            scope,
            exact_only=bool(details.levels or details.contrasts) and not details.exact,
        )
    if not terms:
        raise InputError("source() stands for no terms: the source has none that the data have.")
    written = " + ".join(dict.fromkeys(terms + _strata(sources, columns)))
    readings = (r for found in parsed_labels.values() for r in found.readings.values() if r)
    used = {
        c for r in readings for atom in r.atoms for c in syntax.columns_in(syntax.parse(atom.key))
    }
    formula = parse_formula(with_source_terms(text, written), columns, (*not_in_dot, *used))
    keys = Counter(variable.key for variable in formula.variables)
    if twice := [key for key, count in keys.items() if count > 1]:
        raise InputError(
            f"With source(), the formula has {listing(twice)} both as a number and as a factor. "
            "Write its terms out in place of source()."
        )
    return formula, parsed_labels


def empty_columns(source: SourceRecord, data: pd.DataFrame) -> list[str]:
    """Return the data's columns that are missing in every row, and that a source term mentions."""
    terms = [set(words_of(re.sub(r"\W", " ", str(name)))) for name in source.coef.index]
    empty = {name: set(words_of(name)) for name in data.columns[data.isna().all()]}
    return [name for name, words in empty.items() if words and any(words <= t for t in terms)]


def _strata(sources: Mapping[str, SourceRecord], columns: list[str]) -> list[str]:
    """Return the text of each source's strata() term, if the data have its columns."""
    if callers_function("strata"):
        return []
    baselines = (source.details.baseline for source in sources.values())
    terms = (f"strata({', '.join(b.strata)})" for b in baselines if b and b.strata)
    return [term for term in terms if set(syntax.columns_in(syntax.parse(term))) <= set(columns)]


def parsed_or_refused(source: SourceRecord, scope: Scope, missing: set[str]) -> ParsedLabels:
    """Return the source's labels parsed against the data, or raise one error for all that fail.

    Terms that are declared ``missing``, or are exactly zero, need no reading.
    """
    if not source.details.labelled:
        raise InputError("source() needs the source's terms to have names. Write the formula out.")
    names = list(map(str, source.coef.index))
    found = parsed_where_possible(source, scope, missing)
    # A term that is exactly zero, as a lasso leaves it, needs no column.
    needed = [name for name, value in zip(names, source.coef, strict=True) if value != 0]
    if source.details.exact:
        found.problems = {name: found.problems[name] for name in needed if name in found.problems}
    if found.problems or any(not (found.readings[name] or name in missing) for name in needed):
        raise unmatched_error(source, found, scope, missing)
    report_guesses(found, source.details, scope)
    return found


def parsed_where_possible(source: SourceRecord, scope: Scope, missing: set[str]) -> ParsedLabels:
    """Return the source's labels parsed against the data, with None for each doubtful reading.

    A reading is doubtful if it has a factor without a level, or a level that may be misspelled.
    """
    found = parse_labels(list(map(str, source.coef.index)), source.details, scope, missing)
    _settle_references(found, scope)
    suspects = set() if source.details.levels else _spelled_otherwise(found, scope)
    for name, reading in found.readings.items():
        if reading:
            plain = all(coding in ("treatment", "indicator") for _, coding in reading.codings)
            if any((plain and a.key in suspects) or _lacks_level(a, scope) for a in reading.atoms):
                found.readings[name] = None
    return found


def _settle_references(found: ParsedLabels, scope: Scope) -> None:
    """Correct in ``found``, with a warning, a printed reference level that the data do not have.

    If every level in the data but one has a coefficient, that one is taken as the reference.
    """
    readings = list(filter(None, found.readings.values()))
    for key, printed in (
        dict(p for r in readings for p in r.references) | found.references
    ).items():
        present = set(frames.levels_present(scope.values(key))) if scope.is_factor(key) else set()
        coded = {atom.level for r in readings for atom in r.atoms if atom.key == key}
        if (
            coded
            and coded < present
            and len(left := present - coded) == 1
            and printed not in present
        ):
            found.references[key] = left.pop()
            warn(
                f"Took the source's baseline {printed!r} of {key!r} for {found.references[key]!r}, "
                "the one level that has no coefficient."
            )


def _spelled_otherwise(found: ParsedLabels, scope: Scope) -> set[str]:
    """Return the factors for which source and data each have a level that the other lacks."""
    readings = list(filter(None, found.readings.values()))
    references = dict(pair for r in readings for pair in r.references) | found.references
    stated: dict[str, set[str]] = defaultdict(set)
    for key, level in (*((a.key, a.level) for r in readings for a in r.atoms), *references.items()):
        stated[key].update([level] * bool(level))
    return {
        key
        for key, levels in stated.items()
        if scope.is_factor(key)
        for present in [set(frames.levels_present(scope.values(key)))]
        if levels - present and len(present - levels) > (key not in references)
    }


def _lacks_level(atom: Atom, scope: Scope) -> bool:
    if scope.values(atom.key) is None or bool(scope.width(atom.key)) != bool(atom.part):
        return True
    return (
        not atom.level and scope.is_factor(atom.key) and set(scope.levels(atom.key)) != {"0", "1"}
    )


def _terms(found: ParsedLabels, scope: Scope, exact_only: bool) -> list[str]:
    """Return the source's terms as the text of formula terms, to stand in for ``source()``.

    ``a:b`` has a column for every pair of levels. Where a table gives only some, or lacks a main
    effect, its readings become products of conditions, unless it must be read ``exact_only``.
    Those readings are replaced in ``found`` too.
    """
    readings = {name: r for name, r in found.readings.items() if r and r.atoms and r.weight}
    columns = {canonical_form(r.atoms) for r in readings.values()}
    counts = Counter(tuple(atom.key for atom in column) for column in columns)
    terms = []
    for name, reading in readings.items():
        keys = tuple(atom.key for atom in canonical_form(reading.atoms))
        margins = [keys[:at] + keys[at + 1 :] for at in range(len(keys))]
        complete = len(keys) < 2 or (
            all(map(counts.__getitem__, margins))
            and counts[keys] == math.prod(counts[(k,)] for k in keys)
        )
        discrete = any(
            a.level or conditions.is_condition(a.key) for a in canonical_form(reading.atoms)
        )
        if discrete and not (complete or exact_only or any(a.part for a in reading.atoms)):
            found.readings[name] = reading = _as_product(reading, scope)
        powers = Counter(reading.atoms)
        terms.append(":".join(_variable(atom, power, scope) for atom, power in powers.items()))
    return terms


def _as_product(reading: Reading, scope: Scope) -> Reading:
    keys = (
        conditions.of_levels(a.key, [a.level], scope) if a.level else a.key for a in reading.atoms
    )
    key = ast.unparse(syntax.parse(" * ".join(f"({key})" for key in keys)))
    return replace(reading, atoms=(Atom(key),), references=(), codings=())


def _variable(atom: Atom, power: int, scope: Scope) -> str:
    """Return the formula text for an atom's variable to a power, as x, factor(k) or I(x ** 2)."""
    key = atom.key if callers_function("rcs") else atom.key.replace(RCS + "(", "rcs(")
    if atom.level and not (scope.is_factor(atom.key) or scope.is_binary(atom.key)):
        return f"factor({key})"
    if power > 1 and not atom.level:
        return f"I({ast.unparse(syntax.parse(f'({key}) ** {power}'))})"
    return key if isinstance(syntax.parse(key), ast.Name | ast.Call) else f"I({key})"
