"""The target's rows, coded as its sources were, with each source restated on their columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from stantl.align.checks.against_rows import SourceCheck
from stantl.align.checks.ambiguities import report_ambiguities
from stantl.align.checks.repeated_rows import report_reuse, report_runs
from stantl.align.checks.survival import report_censoring_flag
from stantl.align.match import Matched, match_source, report_omitted, trace_aliasing
from stantl.align.missing_terms import check_missing_terms
from stantl.align.new_terms import check_new_terms, start_at_zero, with_corrections
from stantl.align.products import Products, find_products
from stantl.align.recode import Recoder
from stantl.align.standard_errors import correlated, dropped_products, without_columns
from stantl.classical.information import MOST_COLUMNS, information_root, working_weights
from stantl.classical.robust import tempered
from stantl.errors import InputError
from stantl.families import Family
from stantl.families.dropped import complete_response
from stantl.formula import design as designs
from stantl.formula import frames
from stantl.formula.design import Atom, Design
from stantl.formula.evaluate import CompleteCases
from stantl.formula.stacked import report_stacked
from stantl.formula.terms import Formula
from stantl.imputation.cohort import imputable
from stantl.reading import response_labels
from stantl.reading.admit import (
    Given,
    admitted,
    check_constants,
    has_other_response,
    shared_constants,
)
from stantl.reading.column_values import check_columns
from stantl.reading.levels import common_levels, source_levels
from stantl.reading.terms import ParsedLabels, SourceTerms, read_terms
from stantl.rows import Rows
from stantl.sources.record import SourceRecord


@dataclass
class Target:
    """The target's rows, and what each source says of their coefficients."""

    rows: Rows
    sources: dict[str, Matched]
    products: Products | None  # how its products and powers are centred
    # If each cause has a model: the rows with that cause alone. Sources are then named by cause.
    causes: dict[str, Rows] = field(default_factory=dict)

    def of_cause(self, label: str) -> "Target":
        """Return the Target of one cause, with its source if it has one. Without causes, itself."""
        if not self.causes:
            return self
        sources = {name: matched for name, matched in self.sources.items() if name == label}
        return Target(self.causes[label], sources, self.products)

    def matches(self) -> list[tuple[str, str | None, str | None, str]]:
        """Return the rows of `Fit.matches`: (source's name, its term, column, how matched)."""
        names = self.rows.design.names
        shown = set(names[self.rows.family.reported])
        return [
            (source, term, None if column is None else names[column], how)
            for source, matched in self.sources.items()
            for term, column, how in matched.pairs
            if term or (column is not None and names[column] in shown)
        ]


@dataclass
class _Interpreted:
    """A source whose term names have been read in the light of the target's data."""

    given: Given
    terms: SourceTerms
    levels: dict[str, list[str] | None]  # the source's levels of each of the formula's factors

    def match(self, rows: Rows, cases: CompleteCases, recoder: Recoder, correlate: bool) -> Matched:
        """Return the source's coefficients restated on the design's columns."""
        record = self.given.record
        keys = {atom.key for atom in _atoms(self.terms)}
        check_constants(record, self.given.label, keys, rows.design.constants)
        if record.cov is None and rows.x.shape[1] <= MOST_COLUMNS:
            matched = self._with_help_from(rows, cases, recoder, correlate)
        else:
            matched = self._on(rows.design, recoder)
        if self.given.reversed:
            matched.pairs = [(a, b, c.replace("matched", "reversed")) for a, b, c in matched.pairs]
        return matched

    def _on(self, design: Design, recoder: Recoder) -> Matched:
        record, missing = self.given.record, self.given.missing
        return match_source(record, self.terms.readings, self.levels, design, recoder, missing)

    def _with_help_from(
        self, rows: Rows, cases: CompleteCases, recoder: Recoder, correlate: bool
    ) -> Matched:
        """Return the Matched of a source that has no covariance, using the target's information.

        The target's rows say what the source's dropped products leave in the other terms and, if
        ``correlate``, how its errors are correlated.
        """
        record, missing, kept = self.given.record, self.given.missing, rows.x.shape[1]
        dropped = dropped_products(record, self.terms.readings, missing, rows.design, recoder)
        if dropped:
            rows = Rows.of(rows.design.extended(dropped), rows.family, cases, rows.y)
            recoder = Recoder(rows.design, cases)
        matched = self._on(rows.design, recoder)
        if not dropped and not (correlate and matched.belief.root.size):
            return matched
        products = find_products(rows.design, cases, rows.counts)
        weights = working_weights(rows, matched.belief.mean)
        root = information_root(rows, weights, products.centring if products else None)
        if correlate:
            matched.belief = correlated(matched.belief, root, rows.intercept)
        if not dropped:
            return matched
        n = rows.counts.sum()
        return without_columns(matched, root * np.sqrt(n / weights.sum()), kept, n)


def align(
    formula: Formula,
    data: pd.DataFrame,
    family: Family,
    sources: Mapping[str, SourceRecord],
    new_terms: Sequence[str],
    missing_terms: Sequence[str] = (),
    standardize: bool = True,
    parsed_labels: Mapping[str, ParsedLabels] | None = None,
) -> Target:
    """Build the target's design, match every source to it, and return both as a Target.

    What cannot be matched is an error, and what looks wrong on the rows gets a warning.

    Without ``standardize`` the model is the paper's: no product is centred, and a source's
    standard errors alone are independent. ``parsed_labels`` has each source's terms if the formula
    has ``source()``, and any other term is then new.
    """
    if family.outcome.kind == "binary":
        formula = response_labels.with_stated_event(formula, data, sources.values())
    given = admitted(sources, formula, data, family, missing_terms)
    records = {name: source.record for name, source in given.items()}
    cases = formula.cases(data, shared_constants(formula, records))
    y = complete_response(family, formula, cases, imputable(formula) if cases.gaps else ())
    y.check_fittable(formula.response)
    interpreted = _interpreted(given, formula, cases, parsed_labels or {})
    design = _common_design(formula, cases, list(interpreted.values()))
    rows, recoder = Rows.of(design, family, cases, y), Recoder(design, cases)
    rows.check_fittable()
    by_cause = {label: tempered(rows.of_cause(label, cases)) for label in formula.causes}
    rows = rows if by_cause else tempered(rows)
    matched = {
        name: source.match(by_cause.get(name, rows), cases, recoder, standardize)
        for name, source in interpreted.items()
    }
    for name, record in records.items():
        if scale := record.details.prediction_scale:
            start_at_zero(matched[name], design, new_terms, scale)
    if records and all(record.details.prediction_scale for record in records.values()):
        rows = replace(rows, design=with_corrections(design, new_terms))
        by_cause = {
            k: replace(v, design=with_corrections(v.design, new_terms)) for k, v in by_cause.items()
        }
    check_missing_terms(records, matched, missing_terms)
    atoms = _atoms(*(source.terms for source in interpreted.values()))
    check_new_terms(design, data, records, matched, new_terms, atoms, all_new=bool(parsed_labels))
    products = find_products(design, cases, rows.counts) if standardize else None
    target = Target(rows, matched, products, by_cause)
    _report(target, interpreted, formula, cases, recoder)
    return target


def _atoms(*sources: SourceTerms) -> set[Atom]:
    return {atom for source in sources for reading in source.found for atom in reading.atoms}


def _interpreted(
    given: Mapping[str, Given],
    formula: Formula,
    cases: CompleteCases,
    parsed_labels: Mapping[str, ParsedLabels],
) -> dict[str, _Interpreted]:
    """Read each source's terms against the data, and find its levels of each factor.

    Returns an _Interpreted for each source's name.
    """
    terms = {
        name: read_terms(s.record, formula, cases, s.missing, parsed_labels.get(name))
        for name, s in given.items()
    }
    for name, source in given.items():
        check_columns(source.record, terms[name].readings, cases.data)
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
    """Return the formula's Design, with every level that the target or a source has."""
    factors = designs.factors_of(formula, cases)
    levels = {
        v.key: common_levels(v, cases.factor(v.key), [s.levels[v.key] for s in sources])
        for v in factors
    }
    widths, booleans = designs.widths_of(formula, cases), designs.booleans_of(formula, cases)
    theirs = {designs.canonical_form(r.atoms) for source in sources for r in source.terms.found}
    design = designs.build_design(
        formula, factors, levels, widths, cases.constants, booleans, theirs
    )
    if len(design.columns) == design.intercept:
        raise InputError(f"The formula {formula.text!r} has no terms but the intercept.")
    return design.with_strata_of(cases)


def _report(
    target: Target,
    sources: Mapping[str, _Interpreted],
    formula: Formula,
    cases: CompleteCases,
    recoder: Recoder,
) -> None:
    """Warn of faults in the target's rows, and of signs that a source does not fit them.

    Of faults that explain each other, only one is reported. This also runs `trace_aliasing`, which
    changes each source's belief in place.
    """
    rows = target.rows
    if not report_stacked(cases.data, rows.as_columns()) and rows.group is None:
        report_runs(rows, cases)
    scores = [rows.x @ matched.belief.mean for matched in target.sources.values()]
    explained = report_censoring_flag(rows, scores)
    for name, source in sources.items():
        record, label, matched = source.given.record, source.given.label, target.sources[name]
        report_omitted(record, matched, label)
        report_reuse(record, label, cases.data, rows.family)
        trace_aliasing(matched, rows.x)
        check = SourceCheck(target.of_cause(name).rows)

        def rematch(other: SourceRecord, source: _Interpreted = source) -> Matched:
            missing = source.given.missing
            readings = read_terms(other, formula, cases, missing, source.terms.parsed).readings
            return match_source(other, readings, source.levels, rows.design, recoder, missing)

        if not (
            report_ambiguities(record, label, source.terms, matched, check, rematch) or explained
        ):
            same_response = not has_other_response(record, formula.of_cause(name))
            intercept_holds = _intercept_holds(source.given, matched, rows)
            check.run(matched, label, same_response, intercept_holds, record.details)


def _intercept_holds(source: Given, matched: Matched, rows: Rows) -> bool:
    """Whether the source's intercept should hold for the target's rows as it stands.

    The source must have an intercept, lose no term, and have an offset just if the target has.
    """
    is_whole = not source.missing and all(how != "omitted" for _, _, how in matched.pairs)
    same_offset = bool(source.record.details.offsets) == bool(rows.design.offsets)
    return rows.reports_intercept and not matched.belief.absent[0] and is_whole and same_offset
