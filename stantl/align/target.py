"""The target's rows, coded as its sources were, with each source restated on their columns."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stantl.align.ancillary import without_ancillary
from stantl.align.checks import event
from stantl.align.checks.against_rows import SourceCheck
from stantl.align.checks.ambiguities import report_ambiguities
from stantl.align.checks.repeated_rows import report_reuse, report_runs
from stantl.align.checks.survival import check_hazard_ratios, report_censoring_flag
from stantl.align.levels import common_levels, source_levels
from stantl.align.match import Matched, match_source, report_omitted, trace_aliasing
from stantl.align.missing_terms import check_missing_terms, covered
from stantl.align.new_terms import check_new_terms
from stantl.align.products import Products, find_products
from stantl.align.recode import Recoder
from stantl.align.standard_errors import correlated, dropped_products, without_columns
from stantl.align.terms.interpret import Understood, understand
from stantl.errors import InputError, warn
from stantl.families import Family, suits
from stantl.families.dropped import complete_response
from stantl.formula import design as designs
from stantl.formula import frames, syntax
from stantl.formula.design import Atom, Design
from stantl.formula.evaluate import CompleteCases
from stantl.formula.terms import Formula
from stantl.models.regression.information import MOST_COLUMNS, information_root, working_weights
from stantl.rows import Rows
from stantl.sources.events import reversed_source
from stantl.sources.record import SourceRecord


@dataclass
class Target:
    """The target's rows, and what each source says of their coefficients."""

    rows: Rows
    sources: dict[str, Matched]
    products: Products | None  # how its products and powers are centred

    def matches(self) -> list[tuple[str, str | None, str | None, str]]:
        """The rows of `Fit.matches`: the source's name, its term, the column, and how they met."""
        names = self.rows.design.names
        shown = set(names[self.rows.family.reported])
        return [
            (source, term, None if column is None else names[column], how)
            for source, matched in self.sources.items()
            for term, column, how in matched.pairs
            if term or (column is not None and names[column] in shown)
        ]


@dataclass
class _Given:
    """A source that suits the family and models the target's event."""

    record: SourceRecord
    label: str  # what a message calls it
    reversed: bool  # its signs were changed
    missing: set[str]  # its terms that the caller declared missing


@dataclass
class _Interpreted:
    """A source whose term names have been read in the light of the target's data."""

    given: _Given
    terms: Understood
    levels: dict[str, list[str] | None]  # that it had of each of the formula's factors

    def match(self, rows: Rows, cases: CompleteCases, recoder: Recoder, correlate: bool) -> Matched:
        """Its coefficients on the design's columns.

        If it has no covariance, the rows say what its dropped products leave in the other terms,
        and, if ``correlate``, how its errors are correlated.
        """
        record, missing, readings = self.given.record, self.given.missing, self.terms.readings
        _check_constants(record, self.given.label, self.terms, rows.design)
        helped, kept = record.cov is None and rows.x.shape[1] <= MOST_COLUMNS, rows.x.shape[1]
        dropped = (
            dropped_products(record, readings, missing, rows.design, recoder) if helped else []
        )
        if dropped:
            rows = Rows.of(rows.design.extended(dropped), rows.family, cases, rows.y)
            recoder = Recoder(rows.design, cases)
        matched = match_source(record, readings, self.levels, rows.design, recoder, missing)
        if dropped or (helped and correlate and matched.belief.root.size):
            products = find_products(rows.design, cases, rows.counts)
            weights = working_weights(rows, matched.belief.mean)
            root = information_root(rows, weights, products.centring if products else None)
            if correlate:
                matched.belief = correlated(matched.belief, root, rows.intercept)
            if dropped:
                matched = without_columns(
                    matched,
                    root * np.sqrt(rows.counts.sum() / weights.sum()),
                    kept,
                    rows.counts.sum(),
                )
        if self.given.reversed:
            matched.pairs = [(a, b, c.replace("matched", "reversed")) for a, b, c in matched.pairs]
        return matched


def align(
    formula: Formula,
    data: pd.DataFrame,
    family: Family,
    sources: Mapping[str, SourceRecord],
    new_terms: Sequence[str],
    missing_terms: Sequence[str] = (),
    standardize: bool = True,
) -> Target:
    """Build the target's design and match every source to it, or say what cannot be matched.

    Without ``standardize`` the model is the paper's: no product is centred, and a source's
    standard errors alone are independent.
    """
    if family.outcome == "binary":
        formula = event.with_stated_event(formula, data, sources.values())
    given = _admitted(sources, formula, data, family, missing_terms)
    records = {name: source.record for name, source in given.items()}
    cases = formula.cases(data, _shared_constants(formula, records))
    y = complete_response(family, formula.response, cases)
    family.check_fittable(formula.response, y)
    interpreted = _interpreted(given, formula, cases)
    design = _common_design(formula, cases, list(interpreted.values()))
    rows, recoder = Rows.of(design, family, cases, y), Recoder(design, cases)
    matched = {name: s.match(rows, cases, recoder, standardize) for name, s in interpreted.items()}
    check_missing_terms(records, matched, missing_terms)
    check_new_terms(
        design, records, matched, new_terms, _atoms(*(s.terms for s in interpreted.values()))
    )
    target = Target(
        rows, matched, find_products(design, cases, rows.counts) if standardize else None
    )
    _report(target, interpreted, formula, cases, recoder)
    return target


def _admitted(
    sources: Mapping[str, SourceRecord],
    formula: Formula,
    data: pd.DataFrame,
    family: Family,
    missing_terms: Sequence[str],
) -> dict[str, _Given]:
    """Each source's coefficients for this family and event, or an error if it has none."""
    found = {}
    for name, source in sources.items():
        label = "the source" if len(sources) == 1 else f"the source {name!r}"
        _check_family(source, label, family)
        if family.outcome == "survival":
            check_hazard_ratios(source, label, data.columns)
        source = without_ancillary(source, family, data.columns, missing_terms)
        turn = (
            event.is_reversed(source, label, formula, data) if family.outcome == "binary" else None
        )
        _check_model(source, label, formula, same_outcome=turn is not None)
        source = reversed_source(source) if turn else source
        found[name] = _Given(source, label, bool(turn), covered(source, missing_terms))
    return found


def _atoms(*sources: Understood) -> set[Atom]:
    return {atom for source in sources for reading in source.found for atom in reading.atoms}


def _interpreted(
    given: Mapping[str, _Given], formula: Formula, cases: CompleteCases
) -> dict[str, _Interpreted]:
    """What each source's terms mean, and which levels it had of each factor."""
    terms = {name: understand(s.record, formula, cases, s.missing) for name, s in given.items()}
    factors = designs.factors_of(formula, cases)
    keys = {variable.key for variable in factors}
    vouched = {a.key for a in _atoms(*terms.values()) if bool(a.level) == (a.key in keys)}
    designs.check_variables(formula, cases, trusted=vouched)
    present = {v: frames.levels_present(cases.factor(v.key)) for v in factors}
    return {
        name: _Interpreted(
            source,
            terms[name],
            {v.key: source_levels(v, present[v], terms[name], source.record) for v in factors},
        )
        for name, source in given.items()
    }


def _common_design(formula: Formula, cases: CompleteCases, sources: list[_Interpreted]) -> Design:
    """The formula's columns, with every level that the target or a source has."""
    factors = designs.factors_of(formula, cases)
    levels = {
        v.key: common_levels(
            v, frames.levels_present(cases.factor(v.key)), [s.levels[v.key] for s in sources]
        )
        for v in factors
    }
    widths, booleans = designs.widths_of(formula, cases), designs.booleans_of(formula, cases)
    design = designs.build_design(formula, factors, levels, widths, cases.constants, booleans)
    if len(design.columns) == design.intercept:
        raise InputError(f"The formula {formula.text!r} has no terms but the intercept.")
    return design


def _report(
    target: Target,
    sources: Mapping[str, _Interpreted],
    formula: Formula,
    cases: CompleteCases,
    recoder: Recoder,
) -> None:
    """Try the rows, and each source on them. Of faults that explain each other, warn of one."""
    rows, check = target.rows, SourceCheck(target.rows)
    report_runs(rows.design, cases, rows.y)
    scores = [rows.x @ matched.belief.mean for matched in target.sources.values()]
    explained = rows.family.outcome == "survival" and report_censoring_flag(rows, scores)
    for name, source in sources.items():
        record, label, matched = source.given.record, source.given.label, target.sources[name]
        report_omitted(record, matched, label)
        report_reuse(record, label, cases.data, rows.family)
        trace_aliasing(matched, rows.x)

        def rematch(other: SourceRecord, source: _Interpreted = source) -> Matched:
            missing = source.given.missing
            readings = understand(other, formula, cases, missing).readings
            return match_source(other, readings, source.levels, rows.design, recoder, missing)

        if not (
            report_ambiguities(record, label, source.terms, matched, check, rematch) or explained
        ):
            check.run(matched, label, same_response=not _differs(record, formula))


def _check_family(source: SourceRecord, label: str, family: Family) -> None:
    if not suits(source.family, family.name):
        raise InputError(
            f"This fit has family={family.name!r}, but {label} has family={source.family!r}. "
            "Their coefficients are on different scales."
        )


def _check_model(source: SourceRecord, label: str, formula: Formula, same_outcome: bool) -> None:
    if _differs(source, formula) and not same_outcome:
        warn(
            f"The response is {formula.response!r} here but {source.response!r} in {label}. "
            "Transfer makes sense only if they are the same quantity in the same units."
        )
    offsets = source.details.offsets
    if offsets is not None and bool(offsets) != bool(formula.offsets):
        warn(f"The formula has {'no' if offsets else 'an'} offset, unlike {label}.")


def _differs(source: SourceRecord, formula: Formula) -> bool:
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


def _shared_constants(
    formula: Formula, sources: Mapping[str, SourceRecord]
) -> dict[str, dict[str, Any]]:
    keys = [formula.response, *formula.offsets, *(variable.key for variable in formula.variables)]
    used = {call for key in keys for call in syntax.stateful_calls(key)}
    constants: dict[str, dict[str, Any]] = {}
    for source in sources.values():
        for call in used & source.details.constants.keys():
            if constants.setdefault(call, state := source.details.constants[call]) != state:
                raise InputError(
                    f"The sources computed {call!r} with different constants, so its coefficients "
                    "do not compare. Fit them with the constants stated in the formula."
                )
    return constants


def _check_constants(source: SourceRecord, label: str, terms: Understood, design: Design) -> None:
    """Refuse a term such as scale(x) if the source lacks the constants that it used."""
    for key in {atom.key for atom in _atoms(terms)}:
        for call in design.constants.keys() & syntax.stateful_calls(key):
            if call not in source.details.constants:
                raise InputError(
                    f"{call!r} needs the constants that {label} computed it with, and it does not "
                    "hold them. State them in both formula and term name, as in "
                    "scale(x, center=40, scale=10), or make the source with fit_source."
                )
