"""A fit's predictions of its own rows, each as if it had not been fitted."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from stantl.checks import Array
from stantl.results.base import Predictive, blocks
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation import loo, reweighting
from stantl.validation.concordance import Ranking
from stantl.validation.outcomes import Validation
from stantl.validation.predictions import Predictions

_MANY_ROWS_A_TERM = 100  # beyond this, a row hardly moves its own score


def left_out(result: RegressionResult, validation: Validation) -> Predictions:
    """Return each row's predictions as if it had not been fitted, nor any other row of its group.

    Leaving out a high outcome lowers all predictions, and a low one raises them. That would bias
    the calibration slope, so ``score`` holds the linear predictor at the mean row still.
    """
    rows, drift = validation.rows, _drift(result)
    found = Predictions.of_score(np.empty(result.n), validation.times)
    columns = validation.ranked_columns()
    coefs = [np.empty(x.shape) for x in columns]
    for part in checked_parts(result, rows):
        draws = part.draws
        validation.fill_left_out(found, part, draws.eta - drift(draws))
        for own, drawn in zip(
            coefs, validation.ranked_draws(draws.beta, draws.params), strict=True
        ):
            own[draws.rows] = part.weights.T @ drawn
    found.apparent = cache(lambda: (validation.of_own_rows(result), result.effective_parameters()))
    wholes = validation.ranked_draws(result.posterior.flat("beta"), result.params())
    groups = None if rows.group is None else rows.group_codes
    rankings = [
        Ranking(np.sum(x * own, axis=1) + rows.offset, x, own - whole.mean(axis=0), groups)
        for x, own, whole in zip(columns, coefs, wholes, strict=True)
    ]
    if rankings:
        found.left_out, found.at_times = rankings[0], rankings[1:]
    p = rows.term_columns.shape[1]  # any further columns are the strata's, at one time
    levels = [
        x[:, p:] @ whole[:, p:].mean(axis=0) for x, whole in zip(columns, wholes, strict=True)
    ]
    shape = max(len(validation.times), 1), result.n
    whole = rows.term_columns @ result.posterior.moments["estimate"] + rows.offset
    order = whole + shared_shift(rows.term_columns, covariance(result), found.score - whole)
    found.order = order + np.broadcast_to(levels[1:] or 0, shape)
    return found


def rank_by_moves(
    found: Predictions,
    whole: Predictions,
    rows: Rows,
    x: Array,
    moves: Array,
    cov: Array,
    parameters: float,
) -> None:
    """Give the left-out predictions ``found`` the scores and ranks of the ``whole`` fit, moved.

    ``moves`` is how leaving out each row changes the coefficients of the centred columns ``x``,
    whose covariance is ``cov``. The fit has so many effective ``parameters``.
    """
    shift, groups = np.sum(x * moves, axis=1), None if rows.group is None else rows.group_codes
    scores = [ranking.score for ranking in (whole.ranking, *whole.at_times)]
    # If a single slope never changes its sign, no pair's order does, and ranks need no pairs.
    is_steady = x.shape[1] < 2 and bool(
        not x.size or 4 * np.abs(moves).max() * np.ptp(x) <= np.ptp(scores[0])
    )
    is_steady &= not (whole.at_times and rows.design.strata)
    found.left_out, *found.at_times = (
        Ranking(score) if is_steady else Ranking(score + shift, x, moves, groups)
        for score in scores
    )
    found.score, found.apparent = scores[0] + shift, lambda: (whole, parameters)
    orders = np.array(scores[1:] or scores * max(len(found.surviving), 1))
    found.order = orders + (0 if is_steady else shared_shift(x, cov, shift))


def checked_parts(result: RegressionResult, rows: Rows) -> Iterator[reweighting.LeftOut]:
    """Yield the posteriors without each row or group, and at the end warn if any is unreliable."""
    pareto_k = np.empty(rows.group_codes.max() + 1)
    for part in reweighting.left_out(result, rows, every_k=False):
        pareto_k[part.units] = part.pareto_k
        yield part
    effect = "the weights are unreliable, and may flatter the fit"
    loo.warn_if_unreliable(pareto_k, rows.group is not None, effect=effect)


def covariance(result: RegressionResult) -> Array:
    """Return the posterior covariance of a fit's terms."""
    return np.atleast_2d(np.cov(result.posterior.flat("beta").T))


def shared_shift(x: Array, cov: Array, shift: Array) -> Array:
    """Return what to add to the whole fit's scores, to group rows without sorting them by outcome.

    ``shift`` is each row's left-out score less the whole fit's. Among rows with nearly the same
    predictors, it differs only by the row's outcome. The whole fit's score keeps those together,
    but flatters a row that has none like it. So each row takes the mean shift of the rows like it,
    as judged by the covariance ``cov`` of the coefficients of ``x``.
    """
    (n, p), found = x.shape, np.zeros(len(x))
    if n > _MANY_ROWS_A_TERM * p:
        return found
    centred = x - x.mean(axis=0)
    pulls = centred @ cov
    variances = np.sum(pulls * centred, axis=1)
    for rows in blocks(n, n):
        # The posterior variance of the difference between two rows' linear predictors.
        apart = variances[rows, None] + variances - 2 * pulls[rows] @ centred.T
        alike = apart <= variances.mean() / 4 + 1e-300
        found[rows] = alike @ shift / alike.sum(axis=1).clip(1)
    return found


def _drift(result: RegressionResult) -> Callable[[Predictive], Array]:
    """Return f(draws): how far the linear predictor at the mean row is from its posterior mean.

    The result of f broadcasts against ``draws.eta``, and is 0 without an intercept. Beside a
    baseline hazard the predictor's overall height has no meaning, so all of it counts as drift.
    """
    rows, centre = result.rows, result.posterior.moments["estimate"]
    if not rows.intercept:
        return lambda draws: np.zeros(1)
    weights = rows.family.working(rows.y, result.mean_eta(), result.typical_params())[1] + 1e-300
    mean_row, z = (
        np.average(rows.term_columns, axis=0, weights=weights),
        rows.y.observed - rows.offset,
    )
    level = mean_row @ centre if result.reports_intercept else -rows.offset.mean()

    def drift(draws: Predictive) -> Array:
        if draws.integrated:  # the predictor at the mean row is then the other rows' mean response
            mass = rows.y.mass[draws.rows]
            return (rows.y.mean(z) - z[draws.rows]) * mass / (rows.y.mass.sum() - mass)
        return (draws.beta @ mean_row - level)[:, None]

    return drift
