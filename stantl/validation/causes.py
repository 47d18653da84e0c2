"""The predictions of a model that has a Cox model for each cause: risks, and no one linear score.

Rows are ranked, and the calibration slope is taken, by the complementary log-log of the risk at a
*horizon*. That is the last of the times asked for, or else the default time of a plot.
"""

from collections.abc import Sequence

import numpy as np

from stantl.checks import Array
from stantl.families.base import Parameters
from stantl.results.base import blocks
from stantl.results.incidence import Incidence
from stantl.results.published import Published
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.sources.causes import risk_by
from stantl.validation import left_out
from stantl.validation.concordance import Ranking
from stantl.validation.outcomes import Validation, some_draws
from stantl.validation.predictions import Predictions


def of_source(validation: Validation, source: Published, horizon: float) -> Predictions:
    """Return the predictions of a source whose causes all have a baseline survival."""
    rows, models = validation.rows, [source, *source.competitors.values()]
    baselines, ratios = [one.baseline for one in models if one.baseline], []
    for model, baseline in zip(models, baselines, strict=True):
        assert isinstance(baseline.centre, float)
        ratios.append(np.exp(np.minimum(model.eta(rows) - baseline.centre, 300)))
    strata = [(rows.design.stratum_levels, rows.stratum)] * len(models)
    shared = [t for t in baselines[0].times if not source.lacks([t], rows.design.stratum_levels)]
    if shared and source.lacks([horizon], rows.design.stratum_levels):
        horizon = max([t for t in shared if t < horizon], default=shared[0])
    risks = {t: risk_by(t, baselines, ratios, strata).mean(0) for t in {*validation.times, horizon}}
    found = of_risks(validation, risks, horizon)
    if np.isnan(found.score).any():  # the causes' baselines have no time in common
        found.score = source.eta(rows).mean(axis=0)
    return found


def of_fit(validation: Validation, fit: RegressionResult, horizon: float, own: bool) -> Predictions:
    """Return a fit's predictions of new rows, or its flattering ones of its ``own`` rows."""
    return of_risks(validation, _mean_risks(validation, fit, horizon, own), horizon)


def of_left_out(validation: Validation, fit: RegressionResult, horizon: float) -> Predictions:
    """Return each row's predictions as if no cause's model had been fitted to it.

    Ranks must not depend on how leaving a row out shifts all the risks, as `left_out` explains. So
    they are the whole fit's, moved as the slopes move, with each cause's slopes counted by its say
    in the risk.
    """
    rows, incidence = validation.rows, Incidence.of(fit)
    whole = _mean_risks(validation, fit, horizon, own=True)
    x = rows.term_columns - rows.term_columns.mean(axis=0)
    means = [one.posterior.moments["estimate"] for one in fit.models]
    say = says(rows, x @ np.transpose(means), whole[horizon])
    risks, moves = {time: np.empty(len(rows)) for time in whole}, np.empty(x.shape)
    for part in left_out.checked_parts(fit, rows):
        each, at = [part.draws, *part.draws.competitors], part.draws.rows
        drawn = [one.eta for one in each], [one.params for one in each], rows.stratum[at]
        for time, risk in risks.items():
            risk[at] = np.einsum("ij,ij->j", part.weights, incidence.by(time, *drawn))
        moved = [part.weights.T @ one.beta - mean for one, mean in zip(each, means, strict=True)]
        moves[at] = np.tensordot(say, moved, 1)
    found, apparent = (of_risks(validation, one, horizon) for one in (risks, whole))
    parameters = sum(one.effective_parameters() for one in fit.models)
    left_out.rank_by_moves(found, apparent, rows, x, moves, left_out.covariance(fit), parameters)
    return found


def says(rows: Rows, etas: Array, risk: Array) -> Array:
    """Return how much each cause's linear predictor, a column of ``etas``, raises a row's rank."""
    etas = rows.y.without_stratum_means(etas - etas.mean(axis=0))
    return np.linalg.lstsq(etas, _cloglog(risk))[0]


def _mean_risks(
    validation: Validation, fit: RegressionResult, horizon: float, own: bool
) -> dict[float, Array]:
    """Return each row's posterior mean risk, by time. ``own`` rows count as in new groups."""
    rows, incidence = validation.rows, Incidence.of(fit)
    draws = some_draws(fit) if own else slice(None)
    params: Sequence[Parameters] = [one.params(draws) for one in fit.models]
    found = {time: np.empty(len(rows)) for time in (*validation.times, horizon)}
    for at in blocks(len(rows), 2 * len(params[0]["alpha"])):
        etas = [one.eta(rows.take(at), draws, own) for one in fit.models]
        for time, risk in found.items():
            risk[at] = incidence.by(time, etas, params, rows.stratum[at]).mean(axis=0)
    return found


def of_risks(validation: Validation, risks: dict[float, Array], horizon: float) -> Predictions:
    """Return the predictions that have these ``risks``, by time."""
    found = Predictions.of_score(_cloglog(risks[horizon]), validation.times)
    for spared, time in zip(found.surviving, validation.times, strict=True):
        spared[:] = 1 - risks[time]
    found.at_times = [
        Ranking(found.score if np.isnan(risks[time]).any() else _cloglog(risks[time]))
        for time in validation.times
    ]
    found.horizon = horizon, np.exp(found.score)
    return found


def _cloglog(risk: Array) -> Array:
    return np.log(-np.log1p(-risk.clip(1e-15, 1 - 1e-15)))
