"""A source's own predictions for rows, with no formula and no fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stantl.align.admit import check_constants
from stantl.align.ancillary import without_ancillary
from stantl.align.centre import centre_of, centre_of_terms, report_absurd_risks
from stantl.align.checks.columns import check_columns
from stantl.align.gap_levels import filled, gap_levels
from stantl.align.levels import source_levels
from stantl.align.match import has_intercept
from stantl.align.source_terms import all_meanings, empty_columns
from stantl.align.terms.interpret import Understood, decoded
from stantl.align.terms.scope import Scope
from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.families import FAMILIES
from stantl.formula import frames, syntax
from stantl.formula.design import Design
from stantl.formula.evaluate import CompleteCases, Functions
from stantl.formula.variables import Variable
from stantl.results.published import NO_INTERCEPT
from stantl.sources.baseline import Baseline, why_no_risks
from stantl.sources.record import SourceRecord


def predict(
    source: SourceRecord, new: pd.DataFrame, times: list[float] | None, link: bool
) -> pd.DataFrame:
    """What `Source.predict` returns."""
    _check_request(source, times, link)
    new = filled(new, gap_levels([source], new))
    family, baseline = FAMILIES[source.family or "gaussian"], source.details.baseline
    source, eta = without_ancillary(source, family, new.columns, ()), np.full(len(new), np.nan)
    if not link and times is None:
        source.details.report_other_ratios(family.outcome)
    hazards = np.full((len(new), len(times or ())), np.nan)
    if len(new) and not empty_columns(source, new):
        strata = list(baseline.strata) if baseline and times is not None else []
        design, coef, cases = _on_columns(source, new, link or family.outcome == "survival", strata)
        if cases.count:
            x = design.matrix(cases)
            _report_aliased(design, x, coef)
            eta[cases.complete] = x @ np.nan_to_num(coef) + design.offset(cases)
        if cases.count and baseline and times is not None:
            eta -= centre_of(source, design, np.nan_to_num(coef), new)
            report_absurd_risks(baseline, eta)
            hazards[cases.complete] = _hazards(baseline, times, design, cases)
    if times is None or baseline is None:
        return pd.DataFrame({"estimate": eta if link else family.mean(eta)}, new.index)
    hazards *= np.exp(np.minimum(eta, 300))[:, None]
    columns = {"time": np.tile(times, len(new)), "estimate": np.exp(-hazards).ravel()}
    return pd.DataFrame(columns, new.index.repeat(len(times)))


def centre(source: SourceRecord, data: pd.DataFrame) -> float:
    """A Cox source's centre as a number, where its predictors are columns of ``data``."""
    if (direct := centre_of_terms(source)) is not None:
        return direct
    design, coef, _ = _on_columns(source, data, True, [])
    return centre_of(source, design, np.nan_to_num(coef), data)


def _hazards(baseline: Baseline, times: list[float], design: Design, cases: CompleteCases) -> Array:
    """The baseline's cumulative hazard, shaped (rows, times)."""
    replace(design, stratum_levels=list(baseline.of_strata)).stratum(cases)  # refuses a new one
    design = design.with_strata_of(cases)
    if problem := baseline.lacks(times, design.stratum_levels):
        raise InputError(problem)
    levels, stratum = design.stratum_levels, design.stratum(cases)
    return np.column_stack([baseline.hazards_at(time, levels, stratum) for time in times])


def _check_request(source: SourceRecord, times: list[float] | None, link: bool) -> None:
    baseline = source.details.baseline
    if link and times is not None:
        raise InputError("scale='link' does not depend on time. Leave times= out.")
    if times is not None:
        if source.family not in (None, "cox"):
            raise InputError(f"times= is for a Cox source, and this one is {source.family!r}.")
        plain = baseline if baseline and not baseline.strata else None  # else the rows decide
        if problem := why_no_risks(baseline) or (plain and plain.lacks(times)):
            raise InputError(problem)
    elif source.family == "cox" and not link:
        raise InputError("A Cox source predicts at given times: pass times=[...], or scale='link'.")
    elif source.family is None and not link:
        raise InputError(
            "The source does not say what kind of model it is. Give it as as_source(..., "
            "family=...), or ask for the linear predictor with scale='link'."
        )


def _on_columns(
    source: SourceRecord, data: pd.DataFrame, relative: bool, strata: list[str]
) -> tuple[Design, Array, CompleteCases]:
    """The source's terms as columns of ``data``, their coefficients, and the complete rows.

    A source without an intercept is refused, unless a ``relative`` score is enough.
    """
    details = source.details
    if not details.labelled:
        raise InputError("To predict, the source's terms must have names.")
    scope = Scope.of_rows(data, details.constants)
    try:
        terms = decoded(source, all_meanings(source, scope, set()), scope.formula, scope)
    except InputError as error:
        advice = " A few rows may lack a level: a pandas Categorical can list all of a column's."
        raise InputError(f"{error}{advice * (scope.has_few_rows and not details.exact)}") from None
    check_columns(source, terms.readings, data)
    summands = [
        (str(name), weight * value, column)
        for (name, value), reading in zip(source.coef.items(), terms.readings, strict=True)
        for weight, column in (reading.summands if reading else [])
        if weight and value != 0
    ]
    names, columns = [name for name, _, _ in summands], [column for _, _, column in summands]
    keys = list(dict.fromkeys(atom.key for reading in terms.found for atom in reading.atoms))
    offsets = details.offsets or []
    if lacking := [name for name in syntax.columns_of(offsets) if name not in data.columns]:
        raise InputError(
            f"The source adds the offset {' + '.join(offsets)} to its linear predictor, so the "
            f"data need the column {listing(lacking)}."
        )
    cases = CompleteCases(data, [*keys, *offsets, *strata], {}, details.constants)
    for key in [*keys, *offsets] if cases.count else ():
        cases.values(key)
    check_constants(source, "the source", [*keys, *offsets], cases.learned)
    levels = _levels(source, terms, cases) if cases.count else {}
    if not (relative or details.is_whole or has_intercept(terms.readings, {**levels})):
        raise InputError(f"{NO_INTERCEPT} Or ask for scale='link'.")
    design = Design("", "", names, columns, offsets, levels, details.constants, Functions(), strata)
    return design, np.array([value for _, value, _ in summands], float), cases


def _levels(source: SourceRecord, terms: Understood, cases: CompleteCases) -> dict[str, list[str]]:
    """The levels that the source had of each factor, or an error if the rows have another."""
    found = {}
    readings = (r for r in terms.found if r.weight)
    for key in dict.fromkeys(atom.key for r in readings for atom in r.atoms if atom.level):
        present = frames.levels_present(cases.factor(key))
        known = source_levels(Variable(key, key), present, terms, source) or present
        if unseen := [level for level in present if level not in known]:
            raise InputError(
                f"{key!r} has the level {listing(unseen)}, which the source never saw, so it "
                f"cannot predict those rows. It has {listing(filter(None, known))}."
            )
        found[key] = known
    return found


def _report_aliased(design: Design, x: Array, coef: Array) -> None:
    if used := [design.names[j] for j in np.flatnonzero(np.isnan(coef) & x.any(axis=0))]:
        warn(
            f"The source has no estimate for {listing(used)}, which counts as 0. That is right "
            "only for rows in which it is tied to the other terms as it was in the source."
        )
