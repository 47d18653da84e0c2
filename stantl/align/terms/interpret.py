"""What each term of a source means, whether software named it or a paper did."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from stantl.align.terms import contrasts
from stantl.align.terms.names import NameReader, Reading, describe
from stantl.align.terms.paper_labels import LabelReader
from stantl.errors import InputError, listing, warn
from stantl.formula import design as designs
from stantl.formula import syntax
from stantl.formula.design import Atom, Design, canonical_form, is_intercept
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

    @property
    def found(self) -> list[Reading]:
        """The readings that there are."""
        return list(filter(None, self.readings))


def understand(
    source: SourceRecord, formula: Formula, cases: CompleteCases, missing: Collection[str]
) -> Understood:
    """Read every term, or refuse one that could mean two things. ``missing`` ones get no guess."""
    names, details = list(map(str, source.coef.index)), source.details
    if details.array_columns and not details.labelled:
        source = _on_formula_columns(source, formula)
        return understand(source, formula, cases, missing)
    if not details.labelled:
        design = designs.own_design(formula, cases)
        design = design.only(slice(int(formula.hidden_intercept), None))
        return Understood(_by_position(names, design), {}, {}, [])
    reader = NameReader(formula, cases, names, details)
    labels = LabelReader(formula, cases, reader)
    exact = reader.read_all()
    taken = {canonical_form(reading.atoms) for reading in exact if reading and not reading.cost}
    readings = []
    for name, reading in zip(names, exact, strict=True):
        if not (reading and not reading.cost) and name not in missing:
            _refuse_numbered(name, labels)
        if name in details.parts:
            reading = _from_parts(name, *details.parts[name], reading, labels)
        elif reading and not reading.cost:
            polished = labels.polished(reading)
            reading = reading if canonical_form(polished.atoms) in taken else polished
        elif not (reading and reading.codings) and (loose := labels.read(name)):
            reading = reading if canonical_form(loose.atoms) in taken else loose
        readings.append(None if name in missing and reading and reading.cost else reading)
    _refuse_several_references(readings)
    readings, orders, either = contrasts.decode(names, readings, details, formula, labels)
    _report_guesses(names, readings)
    return Understood(readings, _references(details.references, labels), orders, either)


def _from_parts(
    name: str, heading: str, own_label: str, exact: Reading | None, labels: LabelReader
) -> Reading | None:
    """The reading of a table's row that stands under a heading.

    The row is a level of that variable, or else a variable of its own within a section.
    """
    key = labels.variable(heading)
    if key and (level := labels.level(key, own_label)):
        return level
    if key and not labels.levels(key) and (measured := labels.read(f"{heading} ({own_label})")):
        return measured
    if exact and not exact.cost:
        return labels.polished(exact)
    alone = labels.read(own_label)
    # Under one factor's heading, another factor's level is a coincidence.
    if alone and not (
        name != own_label and alone.atoms[0].level and not labels.names_variable(own_label)
    ):
        return alone
    if name == own_label:
        return exact
    if key in labels.names.factors:
        return Reading((Atom(str(key), own_label),))
    return labels.read(f"{heading} {own_label}") if key is None else None


def _refuse_numbered(name: str, labels: LabelReader) -> None:
    numbered = re.fullmatch(r"(.+)\(\d+\)(?: by .+)?", name)
    if numbered and (key := labels.variable(numbered[1])):
        level = next(iter(labels.levels(key)[::-1]), "level")
        raise InputError(
            f"The source's term {name!r} knows its level only by number, as SPSS prints it. Find "
            "the level in the output's 'Categorical Variables Codings', and name it, as in "
            f"as_source(table, rename={{{name!r}: {f'{key}[T.{level}]'!r}}})."
        )


def _refuse_several_references(readings: list[Reading | None]) -> None:
    first: dict[str, str] = {}
    for key, level in (pair for reading in readings if reading for pair in reading.references):
        if first.setdefault(key, level) != level:
            raise InputError(
                f"The source sets levels of {key!r} against both {first[key]!r} and {level!r}. "
                "Keep only the rows that compare with one baseline."
            )


def _references(printed: list[tuple[str, str]], labels: LabelReader) -> dict[str, str]:
    found = {}
    for heading, label in printed:
        key = labels.variable(heading) if heading else None
        level = labels.level(key, label) if key else None
        level = level or (None if key else labels.read(f"{heading} {label}".strip()))
        if level and len(level.atoms) == 1 and level.atoms[0].level:
            found[level.atoms[0].key] = level.atoms[0].level
        elif key:
            found.setdefault(key, label)
    return found


def _report_guesses(names: list[str], readings: list[Reading | None]) -> None:
    if doubtful := {n: r for n, r in zip(names, readings, strict=True) if r and r.doubtful}:
        name, reading = next(iter(doubtful.items()))
        warn(
            f"Took the source's {listing(doubtful)} for factor levels that have no target rows "
            f"({name!r} is {describe(reading.atoms)}). If any is a variable of its own, add that "
            "column to the data."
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
