"""Predictions for new rows, a bounded block at a time."""

import numpy as np
import pandas as pd

from stantl.errors import InputError
from stantl.families.base import Predictor, central_tails, quantiles
from stantl.results.regression import RegressionResult

_BLOCK = 2_000_000  # rows times draws


def predict(
    result: RegressionResult,
    new: pd.DataFrame,
    interval: str | None,
    conf_level: float,
    link: bool,
    times: object,
) -> pd.DataFrame:
    """The posterior mean and an interval for each row and time; NaN where a row is incomplete."""
    family, posterior = result.family, result.posterior
    design, beta = result.rows.design.only(family.reported), posterior.flat("beta")
    if link and times is not None:
        raise InputError("scale='link' does not depend on time. Leave times= out.")
    cases, params = design.cases(new), result.params()
    predictors: list[tuple[float | None, Predictor]]
    predictors = family.predictor(times, params) if not link else [(None, np.positive)]
    tails = central_tails(conf_level)
    found = np.full((cases.count, len(predictors), 3), np.nan)
    offset = design.offset(cases) if cases.count else np.empty(0)
    size, linear = max(1, _BLOCK // max(beta.shape)), link or family.has_sigma
    for start in range(0, cases.count, size):
        part = slice(start, start + size)
        x = design.matrix(cases, part)
        found[part, 0, 0] = x @ posterior.moments["estimate"] + offset[part]
        if interval is None and linear:
            continue
        eta = (x @ beta.T + offset[part, None]).T
        for at, (_, predictor) in enumerate(predictors):
            draws = predictor(eta)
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
