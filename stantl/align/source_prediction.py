"""A source's own predictions for rows, with no formula and no fit."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, distinct_warnings, listing, warn
from stantl.families import FAMILIES
from stantl.families.asked import Asked
from stantl.formula.design import Design
from stantl.formula.evaluate import CompleteCases
from stantl.reading.ancillary import without_ancillary
from stantl.reading.centre import centre_of
from stantl.reading.gap_levels import filled, gap_levels
from stantl.reading.source_columns import on_columns
from stantl.reading.source_formula import empty_columns
from stantl.sources import causes
from stantl.sources.baseline import Baseline, report_absurd_risks, why_no_risks
from stantl.sources.predictions import ONLY_RANKS, check_column, other_time
from stantl.sources.record import SourceRecord


def predict(source: SourceRecord, new: pd.DataFrame, asked: Asked) -> pd.DataFrame:
    """Return the source's own predictions for the rows ``new``, as the table of `Source.predict`.

    Its ``estimate`` is the mean response, or with ``link`` the linear predictor. With ``times`` it
    is the chance of surviving or the risk, in one row for each new row and time.
    """
    if source.causes:
        with distinct_warnings():
            return _of_causes(source, new, asked)
    eta, curves = _on_rows(source, new, asked)
    if asked.times is None:
        family = FAMILIES[source.family or "gaussian"]
        return pd.DataFrame({"estimate": eta if asked.link else family.mean(eta)}, new.index)
    hazards = np.full((len(new), len(asked.times)), np.nan)
    if curves:
        reached = [curves.baseline.hazards_at(time, *curves.strata) for time in asked.times]
        hazards = ((np.array(reached) - curves.passed) * _ratios(eta)).T
    return _by_time(-np.expm1(-hazards) if asked.risk else np.exp(-hazards), asked.times, new)


@dataclass
class _Curves:
    """A Cox source's baseline on some rows. An incomplete row is put in the first stratum."""

    baseline: Baseline
    strata: tuple[list[str], Array]  # their labels, and each row's position among those
    passed: Array  # each row's cumulative baseline hazard at its ``after``, or 0


def _on_rows(source: SourceRecord, new: pd.DataFrame, asked: Asked) -> tuple[Array, _Curves | None]:
    """Return each row's linear predictor, NaN for a gap, and with times the baseline's curves.

    With times the predictor is centred. There are no curves if no row is complete.
    """
    times, link, starts = asked.times, asked.link, asked.starts(new)
    _check_request(source, times, link)
    check_column(source, new, [])
    new = filled(new, gap_levels([source], new))
    family, baseline = FAMILIES[source.family or "gaussian"], source.details.baseline
    source, eta = without_ancillary(source, family, new.columns, ()), np.full(len(new), np.nan)
    if not link and times is None:
        source.details.report_other_ratios(family.outcome.kind)
    if not len(new) or empty_columns(source, new):
        return eta, None
    strata = list(baseline.strata) if baseline and times is not None else []
    design, coef, cases = on_columns(source, new, link or times is not None, strata)
    if cases.count:
        x = design.matrix(cases)
        _report_aliased(design, x, coef)
        eta[cases.complete] = x @ np.nan_to_num(coef) + design.offset(cases)
    if not (cases.count and baseline and times is not None):
        return eta, None
    eta -= centre_of(source, design, np.nan_to_num(coef), new)
    report_absurd_risks(baseline, eta)
    replace(design, stratum_levels=list(baseline.of_strata)).stratum(cases)  # refuses a new one
    design = design.with_strata_of(cases)
    if problem := baseline.lacks(times, design.stratum_levels):
        raise InputError(problem)
    stratum, passed = np.zeros(len(new), int), np.zeros(len(new))
    stratum[cases.complete] = design.stratum(cases)
    if starts is not None:
        passed[cases.complete] = _hazards_until(baseline, starts[cases.complete], design, cases)
    return eta, _Curves(baseline, (design.stratum_levels, stratum), passed)


def _of_causes(source: SourceRecord, new: pd.DataFrame, asked: Asked) -> pd.DataFrame:
    """Return the predictions for the cause of interest, or if the source has none for each."""
    etas, curves, tables = {}, {}, {}
    for label, one in source.causes.items():
        with causes.of_cause(label):
            etas[label], curves[label] = _on_rows(replace(one, family="cox"), new, asked)
    for label in [source.cause] if source.cause else source.causes:
        order = sorted(etas, key=label.__ne__)
        if asked.times is None:
            tables[label] = pd.DataFrame({"estimate": etas[label]}, new.index)
            continue
        risks = np.full((len(new), len(asked.times)), np.nan)
        if len(each := [own for k in order if (own := curves[k])]) == len(order):
            baselines, passed = [one.baseline for one in each], [one.passed for one in each]
            ratios, strata = [_ratios(etas[k]) for k in order], [one.strata for one in each]
            found = [causes.risk_by(t, baselines, ratios, strata, passed) for t in asked.times]
            risks = np.transpose(found)
        tables[label] = _by_time(risks, asked.times, new)
    return tables[source.cause] if source.cause else causes.stacked(tables)


def _ratios(eta: Array) -> Array:
    return np.exp(np.minimum(eta, 300))


def _by_time(values: Array, times: list[float], new: pd.DataFrame) -> pd.DataFrame:
    """Return the table of predictions that are shaped (rows, times)."""
    columns = {"time": np.tile(times, len(new)), "estimate": values.ravel()}
    return pd.DataFrame(columns, new.index.repeat(len(times)))


def _hazards_until(
    baseline: Baseline, starts: Array, design: Design, cases: CompleteCases
) -> Array:
    """The baseline's cumulative hazard at each row's own start, shaped (rows,). NaN stays NaN."""
    found = np.where(np.isnan(starts), np.nan, 0.0)
    stratum, parts = design.stratum(cases), baseline.parts(design.stratum_levels)
    for row in np.flatnonzero(starts > 0):
        part = parts[stratum[row] * bool(baseline.strata)]
        found[row] = part.hazard_at(starts[row])
        if np.isnan(found[row]):
            raise InputError(f"after= needs the baseline then too. {part.lacks([starts[row]])}")
    return found


def _check_request(source: SourceRecord, times: list[float] | None, link: bool) -> None:
    """Raise an error if the source cannot predict on this scale or at these times."""
    baseline = source.details.baseline
    if source.details.prediction_scale == "score" and not link:
        raise InputError(f"{ONLY_RANKS} Fit it to some rows, or ask for scale='link'.")
    if source.details.prediction_scale and (refusal := other_time(baseline, times or [])):
        raise InputError(refusal)
    if times is not None:
        if source.family and not source.has_baseline:
            raise InputError(f"times= is for a Cox source, and this one is {source.family!r}.")
        plain = baseline if baseline and not baseline.strata else None  # else the rows decide
        if problem := why_no_risks(baseline) or (plain and plain.lacks(times)):
            raise InputError(problem)
    elif source.has_baseline and not link:
        raise InputError("This source predicts at given times: pass times=[...], or scale='link'.")
    elif source.family is None and not link:
        raise InputError(
            "The source does not say what kind of model it is. Give it as as_source(..., "
            "family=...), or ask for the linear predictor with scale='link'."
        )


def _report_aliased(design: Design, x: Array, coef: Array) -> None:
    if used := [design.names[j] for j in np.flatnonzero(np.isnan(coef) & x.any(axis=0))]:
        warn(
            f"The source has no estimate for {listing(used)}, which counts as 0. That is right "
            "only for rows in which it is tied to the other terms as it was in the source."
        )
