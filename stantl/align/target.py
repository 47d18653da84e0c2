"""The target's design, coded as its sources were, with each source restated on it."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from stantl.align import levels as level_rules
from stantl.align.ancillary import check_hazard_ratios, without_ancillary
from stantl.align.checks import event
from stantl.align.checks.against_rows import SourceCheck
from stantl.align.checks.ambiguities import report_doubts
from stantl.align.checks.repeated_rows import report_reuse, report_runs
from stantl.align.checks.survival import report_censoring_flag
from stantl.align.match import Matched, match_source, report_omitted, trace_aliasing
from stantl.align.missing_terms import check_missing_terms, covered
from stantl.align.new_terms import check_new_terms
from stantl.align.recode import Recoder
from stantl.align.terms.interpret import understand
from stantl.align.terms.names import Reading
from stantl.checks import Array
from stantl.errors import InputError, warn
from stantl.families import Family, suits
from stantl.families.dropped import complete_response
from stantl.formula import design as designs
from stantl.formula import frames, syntax
from stantl.formula.design import Design
from stantl.formula.terms import Formula
from stantl.sources.events import reversed_source
from stantl.sources.record import Source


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
    missing_terms: Sequence[str] = (),
) -> Target:
    """Build the target's design and match every source to it, or say what cannot be matched."""
    labels = {k: "the source" if len(sources) == 1 else f"the source {k!r}" for k in sources}
    flipped, sources = set(), dict(sources)
    if family.has_event:
        formula = event.with_stated_event(formula, data, sources.values())
    for name, source in sources.items():
        _check_family(source, labels[name], family)
        if family.has_baseline:
            check_hazard_ratios(source, labels[name], data.columns)
        source = sources[name] = without_ancillary(source, family, data.columns, missing_terms)
        turn = event.is_reversed(source, labels[name], formula, data) if family.has_event else None
        _check_model(source, labels[name], formula, same_outcome=turn is not None)
        if turn:
            sources[name] = reversed_source(source)
            flipped.add(name)
    rows = formula.rows(data, _shared_constants(formula, sources))
    y = complete_response(family, formula.response, rows)
    family.check_fittable(formula.response, y)

    missing = {name: covered(source, missing_terms) for name, source in sources.items()}
    understood = {name: understand(s, formula, rows, missing[name]) for name, s in sources.items()}
    found = {name: item.found for name, item in understood.items()}
    atoms = {atom for items in found.values() for reading in items for atom in reading.atoms}
    factors = designs.factors_of(formula, rows)
    vouched = {a.key for a in atoms if bool(a.level) == (a.key in {v.key for v in factors})}
    designs.check_variables(formula, rows, trusted=vouched)
    present = {v: frames.levels_present(rows.factor(v.key)) for v in factors}
    levels = {
        name: {
            v.key: level_rules.source_levels(v, present[v], understood[name], s) for v in factors
        }
        for name, s in sources.items()
    }
    common = {
        v.key: level_rules.common_levels(v, present[v], [of[v.key] for of in levels.values()])
        for v in factors
    }
    widths = designs.widths_of(formula, rows)
    design = designs.build_design(
        formula, factors, common, widths, rows.constants, designs.booleans_of(formula, rows)
    )
    if len(design.columns) == design.intercept:
        raise InputError(f"The formula {formula.text!r} has no terms but the intercept.")

    recoder, matched = Recoder(design, rows), {}
    for name, source in sources.items():
        _check_constants(source, labels[name], found[name], design)
        matched[name] = match_source(
            source, understood[name].readings, levels[name], design, recoder, missing[name]
        )
    check_missing_terms(sources, matched, missing_terms)
    check_new_terms(design, sources, matched, new_terms, atoms)
    x, offset = design.matrix(rows), design.offset(rows)
    report_runs(design, rows, y)
    check = SourceCheck(design, x, y, offset, family)
    reversed_flag = family.has_baseline and report_censoring_flag(
        formula.response, y, offset, [x @ item.mean for item in matched.values()]
    )
    for name, source in sources.items():
        item, label = matched[name], labels[name]
        report_omitted(source, item, label)
        report_reuse(source, label, data, family)
        trace_aliasing(item, x)
        if name in flipped:
            item.pairs = [(a, b, how.replace("matched", "reversed")) for a, b, how in item.pairs]

        def rematch(other: Source, name: str = name) -> Matched:
            readings = understand(other, formula, rows, missing[name]).readings
            return match_source(other, readings, levels[name], design, recoder, missing[name])

        if not (
            report_doubts(source, label, understood[name], item, check, rematch) or reversed_flag
        ):
            check.run(item, label, same_response=not _differs(source, formula))
    return Target(design, x, y, offset, data.index[rows.complete], matched)


def _check_family(source: Source, label: str, family: Family) -> None:
    if not suits(source.family, family.name):
        raise InputError(
            f"This fit has family={family.name!r}, but {label} has family={source.family!r}. "
            "Their coefficients are on different scales."
        )


def _check_model(source: Source, label: str, formula: Formula, same_outcome: bool) -> None:
    if _differs(source, formula) and not same_outcome:
        warn(
            f"The response is {formula.response!r} here but {source.response!r} in {label}. "
            "Transfer makes sense only if they are the same quantity in the same units."
        )
    offsets = source._details.offsets
    if offsets is not None and bool(offsets) != bool(formula.offsets):
        warn(f"The formula has {'no' if offsets else 'an'} offset, unlike {label}.")


def _differs(source: Source, formula: Formula) -> bool:
    if source.response is None:
        return False
    # Counts and single rows of one outcome cannot be spelled alike.
    grouped = {response.startswith("cbind(") for response in (source.response, formula.response)}
    return len(grouped) == 1 and formula.response not in _spellings(source.response)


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
