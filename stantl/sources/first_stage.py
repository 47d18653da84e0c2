"""The paper's first stage: the source's estimates, from its rows."""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from stantl.errors import InputError, warn
from stantl.families import Family
from stantl.families.dropped import complete_response
from stantl.formula import causes
from stantl.formula.design import Design, own_design
from stantl.formula.frames import as_frame
from stantl.formula.stacked import report_stacked
from stantl.moments import Moments, Solution, least_squares
from stantl.rows import Rows
from stantl.sources import baseline, chunks
from stantl.sources.details import Details
from stantl.sources.record import SourceRecord, checked_record

_MOST_COMPARED = 2_000_000  # cells of a design in which copies of rows are sought


def first_stage(formula: str, data: Any, family: Family, cause: object) -> SourceRecord:
    """Fit the formula by maximum likelihood, and return the estimates as a SourceRecord.

    ``data`` is one table or, for the Gaussian family, may be chunks.
    """
    if chunks.is_chunked(data):
        if not family.conjugate:
            raise InputError(
                f"family={family.name!r} needs all its rows in one DataFrame, not chunks."
            )
        return _gaussian_source(*chunks.summarise(formula, data))
    frame = as_frame(data)
    parsed = chunks.source_formula(formula, list(frame.columns), family)
    parsed = parsed if cause is None else parsed.with_cause(frame, cause)
    cases = parsed.cases(frame, {})
    y = complete_response(family, parsed.response, cases)
    y.check_fittable(parsed.response)
    design = own_design(parsed, cases)
    is_small = cases.count * len(design.columns) <= _MOST_COMPARED
    report_stacked(frame, Rows.of(design, family, cases, y).as_columns() if is_small else None)
    if family.conjugate:
        return _gaussian_source(
            design, reduce(Moments.merge, chunks.blocks(design, cases, y.observed))
        )
    rows = Rows.of(design, family, cases, y)
    rows.check_fittable()
    fit = family.first_stage(rows.x, rows.y, rows.offset, design.intercept)
    if message := family.misfit(y, fit.eta, cases.count - fit.solution.root.shape[1]):
        warn(message)
    design = design.only(family.reported)
    source = _source(design, fit.moments, fit.solution, fit.sigma, cases.count, family.name)
    source.details.baseline = baseline.of_estimates(rows, fit.solution.coef)
    return source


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
