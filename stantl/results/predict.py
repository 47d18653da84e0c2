"""Predictions for new rows, a bounded block at a time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import distinct_warnings
from stantl.families.asked import Asked
from stantl.families.base import Predictor, central_tails, quantiles
from stantl.families.cox import FAMILY as COX
from stantl.results.incidence import Incidence
from stantl.results.regression import RegressionResult
from stantl.rows import dealt

_BLOCK = 2_000_000  # rows times draws
_INCIDENCE_BLOCK = 200_000  # smaller, since each step of time makes several such arrays
_IMPUTED_ROWS = 10_000  # at a time


def predict(
    result: RegressionResult,
    new: pd.DataFrame,
    interval: str | None,
    conf_level: float,
    asked: Asked,
) -> pd.DataFrame:
    """Return the table of `Fit.predict`: a posterior mean and interval for each row and time.

    A row with a gap gets NaN, unless the fit was imputed and can fill it.
    """
    imputer, rest = result.imputer, (interval, conf_level, asked)
    result.columns.report_far_values(new)
    if imputer is None or new.empty:
        return of_completions(result, [new], *rest)
    tables = []
    with distinct_warnings():
        for start in range(0, len(new), _IMPUTED_ROWS):
            part = new.iloc[start : start + _IMPUTED_ROWS]
            filled = [t for at in range(imputer.count) for t in imputer.completions(part, at)]
            tables.append(of_completions(result, filled, *rest))
    return pd.concat(tables)


def of_completions(
    result: RegressionResult,
    tables: list[pd.DataFrame],
    interval: str | None,
    conf_level: float,
    asked: Asked,
) -> pd.DataFrame:
    """Return ``estimate``, ``conf_low`` and ``conf_high`` for each new row and time.

    ``tables`` are imputations of the same new rows, over which the prediction is averaged. There is
    just one if nothing is imputed. An incomplete row gets NaN.
    """
    family, posterior, new = result.family, result.posterior, tables[0]
    design, beta = result.rows.design.only(family.reported), posterior.flat("beta")
    link, times, starts = asked.link, asked.times, asked.starts(new)
    design = replace(design, strata=[]) if link else design
    each, params = list(map(design.cases, tables)), result.params()
    cases, group = each[0], design.groups(new)
    stratum, group = design.stratum(cases), None if group is None else group[cases.complete]
    predictors: list[tuple[float | None, Predictor]]
    predictors = [(None, _as_it_is)] if link else family.predictor(times, params, stratum)
    tails, of_causes = central_tails(conf_level), [one.params() for one in result.models]
    incidence = Incidence.of(result) if result.competitors else None
    found = np.full((cases.count, len(predictors), 3), np.nan)
    offset = design.offset(cases) if cases.count else np.empty(0)
    size = max(1, (_INCIDENCE_BLOCK if incidence else _BLOCK) // max(beta.shape))
    linear = link or family.has_sigma
    for first in range(0, cases.count, size):
        part = slice(first, first + size)
        x = np.stack([design.matrix(one, part) for one in each], axis=1)
        own_group = None if group is None else group[part]
        shift = offset[part] + result.intercepts(own_group)
        found[part, 0, 0] = x.mean(axis=1) @ posterior.moments["estimate"] + shift.mean(axis=0)
        if interval is None and linear:
            continue
        eta = dealt(beta, x)
        eta += shift
        others = [
            dealt(one.posterior.flat("beta"), x) + offset[part] + one.intercepts(own_group)
            for one in result.competitors.values()
        ]
        for at, (time, predictor) in enumerate(predictors):
            strata = stratum[part] if design.strata else 0
            start = None if starts is None else np.nan_to_num(starts[cases.complete][part])
            if incidence and time is not None:
                draws = 1 - incidence.by(time, [eta, *others], of_causes, strata, start)
            elif start is None or time is None:
                draws = predictor(eta, strata)
            else:
                draws = COX.surviving_from(start, time, params, eta, strata)
            draws = 1 - draws if asked.risk else draws
            if not linear:
                found[part, at, 0] = draws.mean(axis=0)
            if interval == "prediction" and not link:
                found[part, at, 1:] = family.prediction_interval(draws, params, tails).T
            elif interval is not None:
                found[part, at, 1:] = quantiles(draws, tails).T
    values = np.full((len(new), len(predictors), 3), np.nan)
    values[cases.complete] = found
    if starts is not None:
        values[np.isnan(starts)] = np.nan
    index = new.index if times is None else new.index.repeat(len(predictors))
    table = pd.DataFrame(values.reshape(-1, 3), index, ["estimate", "conf_low", "conf_high"])
    if times is not None:
        table.insert(0, "time", np.array([time for time, _ in predictors] * len(new), float))
    return table


def _as_it_is(eta: Array, stratum: Array | int) -> Array:
    return eta
