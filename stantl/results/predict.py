"""Predictions for new rows, a bounded block at a time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, distinct_warnings
from stantl.families.base import Predictor, central_tails, quantiles
from stantl.results.regression import RegressionResult
from stantl.rows import dealt

_BLOCK = 2_000_000  # rows times draws
_IMPUTED_ROWS = 10_000  # at a time


def predict(
    result: RegressionResult,
    new: pd.DataFrame,
    interval: str | None,
    conf_level: float,
    link: bool,
    times: object,
) -> pd.DataFrame:
    """Return the table of `Fit.predict`: a posterior mean and interval for each row and time.

    A row with a gap gets NaN, unless the fit was imputed and can fill it.
    """
    imputer, asked = result.imputer, (interval, conf_level, link, times)
    result.columns.report_far_values(new)
    if imputer is None or new.empty:
        return of_completions(result, [new], *asked)
    tables = []
    with distinct_warnings():
        for start in range(0, len(new), _IMPUTED_ROWS):
            part = new.iloc[start : start + _IMPUTED_ROWS]
            filled = [t for at in range(imputer.count) for t in imputer.completions(part, at)]
            tables.append(of_completions(result, filled, *asked))
    return pd.concat(tables)


def of_completions(
    result: RegressionResult,
    tables: list[pd.DataFrame],
    interval: str | None,
    conf_level: float,
    link: bool,
    times: object,
) -> pd.DataFrame:
    """Return ``estimate``, ``conf_low`` and ``conf_high`` for each new row and time.

    ``tables`` are imputations of the same new rows, over which the prediction is averaged. There is
    just one if nothing is imputed. An incomplete row gets NaN.
    """
    family, posterior, new = result.family, result.posterior, tables[0]
    design, beta = result.rows.design.only(family.reported), posterior.flat("beta")
    if link and times is not None:
        raise InputError("scale='link' does not depend on time. Leave times= out.")
    design = replace(design, strata=[]) if link else design
    each, params = list(map(design.cases, tables)), result.params()
    cases, group = each[0], design.groups(new)
    stratum, group = design.stratum(cases), None if group is None else group[cases.complete]
    predictors: list[tuple[float | None, Predictor]]
    predictors = [(None, _as_it_is)] if link else family.predictor(times, params, stratum)
    tails = central_tails(conf_level)
    found = np.full((cases.count, len(predictors), 3), np.nan)
    offset = design.offset(cases) if cases.count else np.empty(0)
    size, linear = max(1, _BLOCK // max(beta.shape)), link or family.has_sigma
    for start in range(0, cases.count, size):
        part = slice(start, start + size)
        x = np.stack([design.matrix(one, part) for one in each], axis=1)
        shift = offset[part] + result.intercepts(None if group is None else group[part])
        found[part, 0, 0] = x.mean(axis=1) @ posterior.moments["estimate"] + shift.mean(axis=0)
        if interval is None and linear:
            continue
        eta = dealt(beta, x)
        eta += shift
        for at, (_, predictor) in enumerate(predictors):
            draws = predictor(eta, stratum[part] if design.strata else 0)
            if not linear:
                found[part, at, 0] = draws.mean(axis=0)
            if interval == "prediction" and not link:
                found[part, at, 1:] = family.prediction_interval(draws, params, tails).T
            elif interval is not None:
                found[part, at, 1:] = quantiles(draws, tails).T
    values = np.full((len(new), len(predictors), 3), np.nan)
    values[cases.complete] = found
    index = new.index if times is None else new.index.repeat(len(predictors))
    table = pd.DataFrame(values.reshape(-1, 3), index, ["estimate", "conf_low", "conf_high"])
    if times is not None:
        table.insert(0, "time", np.array([time for time, _ in predictors] * len(new), float))
    return table


def _as_it_is(eta: Array, stratum: Array | int) -> Array:
    return eta
