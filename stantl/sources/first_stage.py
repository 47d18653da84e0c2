"""The paper's first stage: the source's estimates, from its rows."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from stantl.classical.calibration import influences
from stantl.errors import InputError, warn
from stantl.families import Family
from stantl.families.dropped import complete_response
from stantl.formula import causes
from stantl.formula.design import Design, own_design
from stantl.formula.frames import as_frame
from stantl.formula.stacked import report_stacked
from stantl.formula.weights import Weights, attached
from stantl.moments import Moments, Solution, least_squares
from stantl.rows import Rows
from stantl.sources import baseline, chunks
from stantl.sources.causes import joined, of_cause
from stantl.sources.details import Details
from stantl.sources.record import SourceRecord, checked_record

_MOST_COMPARED = 2_000_000  # cells of a design in which copies of rows are sought


def first_stage(
    formula: str, data: Any, family: Family, cause: object, weights: Weights
) -> SourceRecord:
    """Fit the formula by maximum likelihood, and return the estimates as a SourceRecord.

    ``data`` is one table or, for the Gaussian family, may be chunks.
    """
    if chunks.is_chunked(data):
        if not family.conjugate or weights is not None:
            asked = "weights=" if family.conjugate else f"family={family.name!r}"
            raise InputError(f"{asked} needs all its rows in one DataFrame, not chunks.")
        return _gaussian_source(*chunks.summarise(formula, data))
    (frame,), column = attached([as_frame(data)], weights)
    parsed = chunks.source_formula(formula, list(frame.columns), family, column)
    parsed = parsed if cause is None else parsed.with_cause(frame, cause)
    cases = parsed.cases(frame, {})
    y = complete_response(family, parsed, cases)
    y.check_fittable(parsed.response)
    design = own_design(parsed, cases)
    is_small = cases.count * len(design.columns) <= _MOST_COMPARED
    report_stacked(frame, Rows.of(design, family, cases, y).as_columns() if is_small else None)
    if cause is not None and not family.has_causes:
        rows, each = Rows.of(design, family, cases, y), {}
        for label in parsed.with_each_cause(frame).causes:
            with of_cause(label):
                each[label] = _of_rows(rows.of_cause(label, cases))
        return joined(each, parsed.cause)
    if family.conjugate and y.weights is None:
        return _gaussian_source(
            design, reduce(Moments.merge, chunks.blocks(design, cases, y.observed))
        )
    rows = Rows.of(design, family, cases, y)
    return _of_rows(rows)


def _of_rows(rows: Rows) -> SourceRecord:
    """Return the maximum-likelihood fit. With sampling weights, its covariance is the sandwich."""
    rows.check_fittable()
    family, y = rows.family, rows.y
    fit = family.first_stage(rows.x, y, rows.offset, rows.intercept)
    root, dof = fit.solution.root, len(rows) - fit.solution.root.shape[1]
    if y.weights is None and (message := family.misfit(y, fit.eta, dof)):
        warn(message)  # the sandwich needs no such warning
    if y.weights is not None and dof < 1:
        raise InputError("With weights=, the source needs more rows than terms.")
    sigma = np.sqrt(fit.solution.rss / dof) if family.conjugate else fit.sigma
    design = rows.design.only(family.reported)
    source = _source(design, fit.moments, fit.solution, sigma, len(rows), family.name)
    source.details.baseline = baseline.of_estimates(rows, fit.solution.coef)
    if y.weights is None:
        return source
    moves = influences(family, y, rows.term_columns, fit.eta, fit.params, root @ root.T)
    robust = checked_record(source.coef, moves.T @ moves)
    details = replace(source.details, robust=True, model_cov=np.asarray(source.cov))
    return replace(source, cov=robust.cov, se=robust.se, details=details)


def _gaussian_source(design: Design, moments: Moments) -> SourceRecord:
    """Return the least-squares fit as a SourceRecord, from the moments of [X, y]."""
    solution = least_squares(moments, design.intercept)
    n = int(moments.count)
    dof = n - solution.root.shape[1]
    spread = np.linalg.norm(moments.root[:, -1]) / np.sqrt(max(n - 1, 1))
    if spread == 0:
        raise InputError(f"The response {design.response!r} is the same in every row.")
    if dof < 1:
        warn(
            f"The source's {n} rows fit its terms exactly, so its noise cannot be estimated. "
            "The response's sd stands in for it."
        )
    sigma = max(np.sqrt(solution.rss / dof), 1e-15 * spread) if dof > 0 else spread
    return _source(design, moments, solution, float(sigma), n, "gaussian")


def _source(
    design: Design, moments: Moments, solution: Solution, sigma: float | None, n: int, family: str
) -> SourceRecord:
    """Return a fitted ``solution`` as a SourceRecord, with its design's levels and constants."""
    root = solution.root * (sigma or 1.0)
    coef = pd.Series(solution.coef, design.names)
    source = checked_record(
        coef,
        root @ root.T,
        sigma=sigma,
        n=n,
        family=family,
        response=causes.with_event(design.response, design.constants),
    )
    source.details = Details(
        levels=design.levels,
        constants=design.constants,
        offsets=design.offsets,
        scale=moments.scales()[:-1],
        unknown=solution.unknown if solution.unknown.size else None,
    )
    return source
