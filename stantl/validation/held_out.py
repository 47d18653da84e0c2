"""What the source and the fit predict for rows that they have not seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, warn
from stantl.families import FAMILIES, Family, hazard
from stantl.families.base import Own
from stantl.families.cox import Cox
from stantl.families.dropped import complete_response
from stantl.formula.frames import as_frame
from stantl.formula.overlap import Fingerprints, rows_in_common
from stantl.models.means.model import Means
from stantl.results.posterior import Observed, Record
from stantl.results.predict import predict
from stantl.sampling.draws import Sampled
from stantl.validation import loo
from stantl.validation.concordance import Ranking

Times = float | Sequence[float] | None
_MANY_ROWS_A_TERM = 100  # beyond this, a row hardly moves its own score


@dataclass
class Predictions:
    """One model's, with a column for each row. What the model cannot give is NaN."""

    score: Array  # the linear predictor, up to a constant
    mean: Array  # what `predict` gives; for survival, a row for each time
    covered: Array  # 1 if the prediction interval holds the response
    hazard: Array  # for survival, cumulative up to the row's own time
    left_out: Ranking | None = None
    order: Array | None = None  # by which to group rows, if ``mean`` would leak their outcomes

    @property
    def ranking(self) -> Ranking:
        """What the AUC and the c-index compare."""
        return self.left_out or Ranking(self.score)


@dataclass
class HeldOut:
    """Responses, and each model's predictions of them."""

    family: Family
    response: str
    y: Array
    offset: Array
    times: list[float]
    models: dict[str, Predictions]


def held_out(record: Record, new: object, times: Times, level: float) -> HeldOut:
    """For ``new`` rows, or with None for each of the fit's own rows, left out in turn."""
    if isinstance(data := record.data, Means):
        raise InputError("A fit of means predicts nothing to validate. loo() scores it.")
    family, posterior = FAMILIES[data.family], record.posterior.sampled
    timeless = family.has_baseline and times is None
    predictors = [] if timeless else family.predictor(times, data.own(posterior))
    asked = [time for time, _ in predictors if time is not None]
    if new is None:
        x, y, offset = data.x, data.y, data.offset
    else:
        frame, design = as_frame(new, "new"), data.design
        rows = design.rows(frame, with_response=True)
        y = complete_response(family, design.response, rows)
        x, offset = design.matrix(rows), design.offset(rows)
        fitted = Fingerprints.of(data.x, data.y, data.index)
        if count := rows_in_common(fitted, Fingerprints.of(x, y, frame.index[rows.complete])):
            warn(
                f"About {count} of these {len(y)} are rows that were fitted, so they count twice "
                "and flatter the fit. Give only other rows as new=, or leave it out."
            )
    if len(y) < 3:
        raise InputError(f"Validation needs at least 3 complete rows, and there are {len(y)}.")
    if new is None:
        ours = _left_out(record, data, asked, level)
    elif family.has_baseline:
        ours = _of_new_times(data, posterior, x, y, offset, asked)
    else:
        ours = _of_new_rows(data, posterior, frame[rows.complete], y, level)
    models = {"source": _published(record, data, x, y, offset, ours, level), "transfer": ours}
    if not record.source_names:
        del models["source"]
    return HeldOut(family, data.design.response, y, offset, asked, models)


def _holds(shares: Array, level: float) -> Array:
    """Whether y is in its central interval, given P(Y < y) and P(Y ≤ y) as two rows."""
    return ((shares[1] >= (1 - level) / 2) & (shares[0] < (1 + level) / 2)).astype(float)


def _published(
    record: Record,
    data: Observed,
    x: Array,
    y: Array,
    offset: Array,
    like: Predictions,
    level: float,
) -> Predictions:
    family, unknown = FAMILIES[data.family], np.full(len(y), np.nan)
    eta = x @ np.nan_to_num(record.source) + offset
    no_intercept = family.has_baseline or (data.design.intercept and np.isnan(record.source[0]))
    if no_intercept or record.source_partial:
        return Predictions(eta, np.full_like(like.mean, np.nan), unknown, unknown)
    own, covered = {"sigma": np.array(record.source_sigma)} if record.source_sigma else {}, unknown
    law = FAMILIES["gaussian"] if own else family
    if "coverage" in family.metrics and (own or not (family.has_sigma or family.parameters)):
        covered = _holds(law.shares_below(y, eta, own), level)
    return Predictions(eta, family.mean(eta)[None], covered, unknown)


def _of_new_rows(
    data: Observed, posterior: Sampled, frame: pd.DataFrame, y: Array, level: float
) -> Predictions:
    """Exactly what `predict` gives."""
    family, unknown = FAMILIES[data.family], np.full(len(y), np.nan)
    interval = "prediction" if "coverage" in family.metrics else None
    mean, low, high = predict(data, posterior, frame, interval, level, False, None).T.to_numpy()
    covered = ((low <= y) & (y <= high)).astype(float) if interval else unknown
    return Predictions(family.link(mean), mean[None], covered, unknown)


def _of_new_times(
    data: Observed, posterior: Sampled, x: Array, y: Array, offset: Array, times: list[float]
) -> Predictions:
    beta, own = posterior.flat("beta"), data.own(posterior)
    own, parts = {**own, **hazard.intervals(y)}, []
    for rows in loo.blocks(len(y), len(beta)):
        eta = beta @ x[rows].T + offset[rows]
        parts.append(_survival(y[rows], eta, own, np.array(1 / len(beta)), times))
    found = np.hstack(parts)
    return Predictions(x @ beta.mean(axis=0) + offset, found[1:], np.nan * offset, found[0])


def _survival(y: Array, eta: Array, own: Own, weights: Array, times: list[float]) -> Array:
    """The cumulative hazard at each row's own time, then survival at each time that is asked."""
    asked = [np.sum(weights * Cox().surviving(time, own, eta), axis=0) for time in times]
    return np.array([Cox().expected_events(y, eta, own, weights), *asked])


def _left_out(record: Record, data: Observed, times: list[float], level: float) -> Predictions:
    """Each row's predictions from the draws, reweighted as if it had not been fitted.

    Leaving out a high outcome lowers the level of all predictions, and a low one raises it. That
    would bias the calibration slope, so ``score`` holds the level still.
    """
    family, drift = FAMILIES[data.family], _drift(data, record.posterior.sampled)
    beta, ranked = record.posterior.sampled.flat("beta"), {"auc", "c_index"} & {*family.metrics}
    coefs = np.empty(data.x.shape if ranked else 0)
    found = np.full((4 + (len(times) if family.has_baseline else 1), len(data.y)), np.nan)
    (pareto_k, score, covered, hazards), means = found[:4], found[4:]
    for part in loo.left_out(record):
        rows, eta, weights = part.rows, part.eta, part.weights
        pareto_k[rows], y, steady = part.pareto_k, data.y[rows], eta - drift(rows, part.beta)
        if family.has_baseline:
            score[rows] = np.sum(weights * steady, axis=0)
            found[3:, rows] = _survival(y, eta, part.own, weights, times)
        else:
            score[rows] = family.link(np.sum(weights * family.mean(steady), axis=0))
            means[:, rows] = np.sum(weights * family.mean(eta), axis=0)
        if "coverage" in family.metrics:
            below = np.sum(weights * family.shares_below(y, eta, part.own), axis=1)
            covered[rows] = _holds(below, level)
        if ranked:
            coefs[rows] = weights.T @ part.beta
    loo.warn_if_unreliable(pareto_k, effect="the weights are unreliable, and may flatter the fit")
    ours = Predictions(score, means, covered, hazards, order=_order(data, beta, score))
    if ranked:
        own_scores = np.sum(data.x * coefs, axis=1) + data.offset
        ours.left_out = Ranking(own_scores, data.x, coefs - beta.mean(axis=0))
    return ours


def _order(data: Observed, beta: Array, score: Array) -> Array:
    """A score by which rows can be grouped without sorting them by their own outcomes.

    Among rows with nearly the same predictors, left-out scores differ only by the row's outcome.
    The whole fit's score keeps those together, but flatters a row that has none like it. So each
    row takes the whole fit's score, plus the mean change from leaving out the rows like it.
    """
    whole, (n, p) = data.x @ beta.mean(axis=0) + data.offset, data.x.shape
    if n > _MANY_ROWS_A_TERM * p:
        return whole
    centred = data.x - data.x.mean(axis=0)
    pulls = centred @ np.atleast_2d(np.cov(beta.T))
    variances, found = np.sum(pulls * centred, axis=1), whole.copy()
    for rows in loo.blocks(n, n):
        # The posterior variance of the difference between two rows' linear predictors.
        apart = variances[rows, None] + variances - 2 * pulls[rows] @ centred.T
        alike = apart <= variances.mean() / 4 + 1e-300
        found[rows] += alike @ (score - whole) / alike.sum(axis=1).clip(1)
    return found


def _drift(data: Observed, posterior: Sampled) -> Callable[[slice, Array], Array]:
    """For some rows and draws of β, how far the linear predictor at the mean row has moved."""
    family, centre = FAMILIES[data.family], posterior.moments["estimate"]
    if not (data.design.intercept or family.has_baseline):
        return lambda rows, beta: np.zeros(1)
    if loo.integrates(posterior):  # the level is the mean of the other rows
        z = data.y - data.offset
        return lambda rows, beta: (z.mean() - z[rows]) / (len(z) - 1)
    eta = data.x @ centre + data.offset
    weights = family.working(data.y, eta, data.typical(posterior))[1] + 1e-300
    mean_row = np.average(data.x, axis=0, weights=weights)
    return lambda rows, beta: ((beta - centre) @ mean_row)[:, None]
