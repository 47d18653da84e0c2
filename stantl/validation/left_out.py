"""A fit's predictions of its own rows, each as if it had not been fitted."""

from collections.abc import Callable

import numpy as np

from stantl.checks import Array
from stantl.results.base import Predictive, blocks
from stantl.results.regression import RegressionResult
from stantl.validation import loo
from stantl.validation.concordance import Ranking
from stantl.validation.outcomes import Validation
from stantl.validation.predictions import Predictions

_MANY_ROWS_A_TERM = 100  # beyond this, a row hardly moves its own score


def left_out(result: RegressionResult, validation: Validation) -> Predictions:
    """Each row's predictions as if it had not been fitted.

    Leaving out a high outcome lowers all predictions, and a low one raises them. That would bias
    the calibration slope, so ``score`` holds the linear predictor at the mean row still.
    """
    x, drift, pareto_k = result.rows.term_columns, _drift(result), np.empty(result.n)
    found = Predictions.of_score(np.empty(result.n), validation.times)
    coefs = np.empty(x.shape if validation.has_risks else 0)
    for part in loo.left_out(result):
        pareto_k[part.draws.rows] = part.pareto_k
        validation.fill_left_out(found, part, part.draws.eta - drift(part.draws))
        if validation.has_risks:
            coefs[part.draws.rows] = part.weights.T @ part.draws.beta
    loo.warn_if_unreliable(pareto_k, effect="the weights are unreliable, and may flatter the fit")
    found.order = _order(result, found.score)
    found.apparent, found.parameters = validation.of_own_rows(result), _effective_parameters(result)
    if validation.has_risks:
        moves = coefs - result.posterior.moments["estimate"]
        found.left_out = Ranking(np.sum(x * coefs, axis=1) + result.rows.offset, x, moves)
    return found


def _order(result: RegressionResult, score: Array) -> Array:
    """A score by which rows can be grouped without sorting them by their own outcomes.

    Among rows with nearly the same predictors, left-out scores differ only by the row's outcome.
    The whole fit's score keeps those together, but flatters a row that has none like it. So each
    row takes the whole fit's score, plus the mean change from leaving out the rows like it.
    """
    x, beta, whole = result.rows.term_columns, result.posterior.flat("beta"), result.mean_eta()
    n, p = x.shape
    if n > _MANY_ROWS_A_TERM * p:
        return whole
    centred = x - x.mean(axis=0)
    pulls = centred @ np.atleast_2d(np.cov(beta.T))
    variances, found = np.sum(pulls * centred, axis=1), whole.copy()
    for rows in blocks(n, n):
        # The posterior variance of the difference between two rows' linear predictors.
        apart = variances[rows, None] + variances - 2 * pulls[rows] @ centred.T
        alike = apart <= variances.mean() / 4 + 1e-300
        found[rows] += alike @ (score - whole) / alike.sum(axis=1).clip(1)
    return found


def _drift(result: RegressionResult) -> Callable[[Predictive], Array]:
    """For some rows' draws, how far the linear predictor at the mean row is from its own mean."""
    rows, centre = result.rows, result.posterior.moments["estimate"]
    if not rows.intercept:
        return lambda draws: np.zeros(1)
    if result.integrates:  # the predictor at the mean row is then the other rows' mean response
        z = rows.y - rows.offset
        return lambda draws: (z.mean() - z[draws.rows]) / (len(z) - 1)
    weights = rows.family.working(rows.y, result.mean_eta(), result.typical_params())[1] + 1e-300
    mean_row = np.average(rows.term_columns, axis=0, weights=weights)
    return lambda draws: ((draws.beta - centre) @ mean_row)[:, None]


def _effective_parameters(result: RegressionResult) -> float:
    """Σ wᵢ Var(ηᵢ) / σ², with the working weights w: how many coefficients the rows decided."""
    rows, params, beta = result.rows, result.typical_params(), result.posterior.flat("beta")
    weights = rows.family.working(rows.y, result.mean_eta(), params)[1]
    beta, x = beta[:: len(beta) // 200 + 1], rows.term_columns
    if not result.reports_intercept and rows.intercept:  # a baseline hazard takes up the mean row
        x = x - x.mean(axis=0)
    total = sum(np.var(beta @ x[at].T, axis=0) @ weights[at] for at in blocks(len(x), len(beta)))
    return float(total / np.mean(params.get("sigma", 1.0)) ** 2)
