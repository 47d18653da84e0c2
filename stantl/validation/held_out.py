"""What the source and the fit predict for rows that they have not seen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, warn
from stantl.families import FAMILIES
from stantl.families.dropped import complete_response
from stantl.formula.frames import as_frame
from stantl.formula.overlap import Fingerprints, rows_in_common
from stantl.results.base import Predictive, blocks
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation import loo
from stantl.validation.concordance import Ranking
from stantl.validation.outcomes import BinaryValidation, Validation
from stantl.validation.predictions import Predictions, Times
from stantl.validation.survival import SurvivalValidation

VALIDATIONS = {"number": Validation, "binary": BinaryValidation, "survival": SurvivalValidation}
_MANY_ROWS_A_TERM = 100  # beyond this, a row hardly moves its own score


@dataclass
class HeldOut:
    """Rows with their way of being scored, and the predictions of "source" and "transfer"."""

    validation: Validation
    models: dict[str, Predictions]


def held_out(result: RegressionResult, new: object, times: Times, conf_level: float) -> HeldOut:
    """For ``new`` rows, or with None for each of the fit's own rows, left out in turn."""
    kind, frame = VALIDATIONS[result.family.outcome], None if new is None else as_frame(new, "new")
    asked = kind.checked_times(result, times)
    rows, frame = (result.rows, None) if frame is None else _new_rows(result.rows, frame)
    if len(rows) < 3:
        raise InputError(f"Validation needs at least 3 complete rows, and there are {len(rows)}.")
    validation = kind(rows, asked, conf_level)
    models = {"source": _published(result, validation)} if result.source_names else {}
    ours = _left_out(result, validation) if frame is None else validation.of_new_rows(result, frame)
    return HeldOut(validation, models | {"transfer": ours})


def _new_rows(fitted: Rows, frame: pd.DataFrame) -> tuple[Rows, pd.DataFrame]:
    """The complete rows of a user's table, as arrays and as a table. Warns of fitted ones."""
    design, family = fitted.design, fitted.family
    cases = design.cases(frame, with_response=True)
    rows = Rows.of(design, family, cases, complete_response(family, design.response, cases))
    if count := rows_in_common(*(Fingerprints.of(r.x, r.y, r.index) for r in (fitted, rows))):
        warn(
            f"About {count} of these {len(rows)} are rows that were fitted, so they count twice "
            "and flatter the fit. Give only other rows as new=, or leave it out."
        )
    return rows, frame[cases.complete]


def _published(result: RegressionResult, validation: Validation) -> Predictions:
    """The source's point estimates. Without its intercept or some terms, it can only rank rows."""
    rows = validation.rows
    eta = rows.term_columns @ np.nan_to_num(result.source) + rows.offset
    has_intercept = result.reports_intercept and not np.isnan(result.source[0])
    if result.source_partial or (rows.intercept and not has_intercept):
        return Predictions.of_score(eta, validation.times)
    if result.source_sigma:
        sigma = {"sigma": np.array(result.source_sigma)}
        return validation.of_source(eta, FAMILIES["gaussian"], sigma)
    return validation.of_source(eta, rows.family, None if rows.family.variables else {})


def _left_out(result: RegressionResult, validation: Validation) -> Predictions:
    """Each row's predictions as if it had not been fitted.

    Leaving out a high outcome lowers all predictions, and a low one raises them. That would bias
    the calibration slope, so ``score`` holds the linear predictor at the mean row still.
    """
    x, drift, pareto_k = result.rows.term_columns, _drift(result), np.empty(result.n)
    found = Predictions.of_score(np.empty(result.n), validation.times)
    coefs = np.empty(x.shape if validation.ranks else 0)
    for part in loo.left_out(result):
        pareto_k[part.draws.rows] = part.pareto_k
        validation.fill_left_out(found, part, part.draws.eta - drift(part.draws))
        if validation.ranks:
            coefs[part.draws.rows] = part.weights.T @ part.draws.beta
    loo.warn_if_unreliable(pareto_k, effect="the weights are unreliable, and may flatter the fit")
    found.order = _order(result, found.score)
    if validation.ranks:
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
