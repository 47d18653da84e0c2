"""fit_source: the first stage, from rows."""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from stantl.errors import InputError, warn
from stantl.families import get_family
from stantl.families.dropped import complete_response
from stantl.formula.design import Design, own_design
from stantl.formula.frames import as_frame
from stantl.formula.terms import parse_formula
from stantl.moments import Moments, Solution, least_squares
from stantl.sources import chunks
from stantl.sources.details import Details
from stantl.sources.record import Source


def fit_source(formula: str, data: Any, *, family: str = "gaussian") -> Source:
    """Fit the source study by least squares or maximum likelihood.

    Parameters
    ----------
    formula : str
        An R-style formula, such as ``"y ~ . - id"``.
    data : DataFrame, iterable of DataFrames, or Dask DataFrame
        The source's rows. Chunks and Dask are for the Gaussian family; they are read once,
        and memory does not grow with the number of rows.
    family : str
        As in `fit`. "cox" maximises the partial likelihood, with Efron's rule for ties.

    Returns
    -------
    Source
        The coefficients, their covariance, factor levels and transform constants. No rows.

    Examples
    --------
    >>> est = fit_source("y ~ x", {"x": [0, 1, 2, 3], "y": [1.1, 2.9, 5.2, 6.8]})
    >>> est.coef.round(2).to_dict()
    {'Intercept': 1.09, 'x': 1.94}
    """
    likelihood = get_family(family)
    if chunks.is_chunked(data):
        if not likelihood.conjugate:
            raise InputError(f"family={family!r} needs all its rows in one DataFrame, not chunks.")
        return _gaussian_source(*chunks.summarise(formula, data))
    frame = as_frame(data)
    parsed = likelihood.formula(parse_formula(formula, list(frame.columns)))
    rows = parsed.rows(frame, {})
    y = complete_response(likelihood, parsed.response, rows)
    likelihood.check_fittable(parsed.response, y)
    design = own_design(parsed, rows)
    if likelihood.conjugate:
        return _gaussian_source(design, reduce(Moments.merge, chunks.blocks(design, rows, y)))
    fit = likelihood.first_stage(design.matrix(rows), y, design.offset(rows), design.intercept)
    if message := likelihood.misfit(y, fit.eta, rows.count - fit.solution.root.shape[1]):
        warn(message)
    design = design.without_intercept() if likelihood.has_baseline else design
    return _source(design, fit.moments, fit.solution, fit.sigma, rows.count, family)


def _gaussian_source(design: Design, moments: Moments) -> Source:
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
) -> Source:
    root = solution.root * (sigma or 1.0)
    coef = pd.Series(solution.coef, design.names)
    source = Source(coef, root @ root.T, sigma=sigma, n=n, family=family, response=design.response)
    source._details = Details(
        levels=design.levels,
        constants=design.constants,
        offsets=design.offsets,
        scale=moments.scales()[:-1],
        unknown=solution.unknown if solution.unknown.size else None,
    )
    return source
