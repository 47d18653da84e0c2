"""How numbers and yes/no outcomes are validated. Survival has its own module."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.families.base import Family, Parameters, central_tails
from stantl.results.predict import predict
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation import scores
from stantl.validation.calibration import calibrate
from stantl.validation.concordance import auc
from stantl.validation.loo import LeftOut
from stantl.validation.predictions import Predictions, Times
from stantl.validation.scores import UNKNOWN, Score

Metric: TypeAlias = tuple[str, float, Score]  # its name, its time or NaN, and its value


@dataclass
class Validation:
    """How predictions of some rows are made and scored. This base class is for numbers and counts.

    ``conf_level`` is that of the metrics' intervals and of the prediction intervals.
    """

    rows: Rows
    times: list[float]
    conf_level: float

    has_times: ClassVar[bool] = False
    ranks: ClassVar[bool] = False  # whether a metric compares pairs of rows

    @staticmethod
    def checked_times(result: RegressionResult, times: Times) -> list[float]:
        """A caller's ``times=`` as numbers, or an error if the fit cannot predict at them."""
        predictors = [] if times is None else result.family.predictor(times, result.params())
        return [time for time, _ in predictors if time is not None]

    @staticmethod
    def plotted_time(y: Array, times: Times) -> Times:
        """The ``times=`` of a calibration plot, with its default."""
        return times

    def of_source(self, eta: Array, law: Family, params: Parameters | None) -> Predictions:
        """The predictions of point estimates. ``params`` are None if ``law``'s are unknown."""
        found = Predictions.of_score(eta, self.times)
        found.expected = self.rows.family.mean(eta)
        if params is not None:
            found.covered = self._holds(law.shares_below(self.rows.y, eta, params))
        return found

    def of_new_rows(self, result: RegressionResult, frame: pd.DataFrame) -> Predictions:
        """Exactly what `Fit.predict` gives for ``frame``, which holds these rows."""
        mean, low, high = predict(
            result, frame, "prediction", self.conf_level, False, None
        ).T.to_numpy()
        covered = ((low <= self.rows.y) & (self.rows.y <= high)).astype(float)
        return Predictions(self.rows.family.link(mean), mean, covered, np.empty((0, len(mean))))

    def fill_left_out(self, found: Predictions, part: LeftOut, steady: Array) -> None:
        """Write some rows' predictions. ``steady`` is their eta with the intercept held still."""
        family, at = self.rows.family, part.draws.rows
        found.score[at] = family.link(np.sum(part.weights * family.mean(steady), axis=0))
        found.expected[at] = np.sum(part.weights * family.mean(part.draws.eta), axis=0)
        found.covered[at] = self._covered(part)

    def _covered(self, part: LeftOut) -> Array:
        draws = part.draws
        below = self.rows.family.shares_below(self.rows.y[draws.rows], draws.eta, draws.params)
        return self._holds(np.sum(part.weights * below, axis=1))

    def _holds(self, shares: Array) -> Array:
        """Whether y is in its central interval, given P(Y < y) and P(Y ≤ y) as two rows."""
        low, high = central_tails(self.conf_level)
        return ((shares[1] >= low) & (shares[0] < high)).astype(float)

    def tallies_at_times(self) -> dict[str, float]:
        """More counts of which a validation needs enough, beyond the family's own."""
        return {}

    def metrics(self, model: Predictions) -> Iterator[Metric]:
        """Every metric, in the order of `Fit.validate`'s rows."""
        for name, score in self._accuracy(model).items():
            yield name, np.nan, score
        varied = all(self.rows.family.tallies(self.rows.y).values())
        intercept = self._intercept(model) if varied and is_known(model.expected) else UNKNOWN
        yield "calibration_intercept", np.nan, intercept
        yield "calibration_slope", np.nan, self._slope(model.score) if varied else UNKNOWN

    def _accuracy(self, model: Predictions) -> dict[str, Score]:
        found, n = {"rmse": UNKNOWN, "coverage": UNKNOWN}, len(self.rows)
        if is_known(model.expected):
            found["rmse"] = scores.rmse(self.rows.y - model.expected, self.conf_level)
        if is_known(model.covered):
            found["coverage"] = scores.share(model.covered.mean(), 0, n, self.conf_level)
        return found

    def _intercept(self, model: Predictions) -> Score:
        """The constant that the linear predictor lacks."""
        return self._regressed(
            self.rows.family.link(model.expected), np.ones(len(self.rows)), False
        )

    def _slope(self, score: Array) -> Score:
        """The coefficient of the linear predictor when refitted. An offset stays an offset."""
        offset = self.rows.offset
        # What is left of a constant score, once its offset is taken off, is only rounding.
        if not is_known(score) or np.ptp(score - offset) <= 1e-10 * np.abs(score).max():
            return UNKNOWN
        return self._regressed(offset, score - offset, True)

    def _regressed(self, offset: Array, column: Array, intercept: bool) -> Score:
        family = self.rows.family
        fit = calibrate(self.rows.y, offset, [column], family, intercept, robust=not self.has_times)
        dof = len(self.rows) - 1 - intercept if family.has_sigma else np.inf
        return scores.wald(fit.coef[0], fit.se[0], self.conf_level, dof)

    @property
    def plotted_name(self) -> str:
        """What a calibration plot shows."""
        return self.rows.design.response

    def plotted(self, model: Predictions) -> Array:
        """The predictions on a calibration plot's horizontal axis."""
        return model.expected

    def observed(self, group: Array) -> Score:
        """What was observed in a group of rows, with its interval."""
        y = self.rows.y[group]
        se = y.std(ddof=1) / np.sqrt(len(y)) if len(y) > 1 else np.nan
        return scores.wald(y.mean(), se, self.conf_level, len(y) - 1)


class BinaryValidation(Validation):
    """For yes/no outcomes, where a grouped row counts as its trials. There is no coverage."""

    ranks = True

    def of_source(self, eta: Array, law: Family, params: Parameters | None) -> Predictions:
        return super().of_source(eta, law, None)

    def of_new_rows(self, result: RegressionResult, frame: pd.DataFrame) -> Predictions:
        risk = predict(result, frame, None, self.conf_level, False, None)["estimate"].to_numpy()
        found = Predictions.of_score(self.rows.family.link(risk), self.times)
        found.expected = risk
        return found

    def _covered(self, part: LeftOut) -> Array:
        return np.array(np.nan)

    def _accuracy(self, model: Predictions) -> dict[str, Score]:
        events = self.rows.family.observed(self.rows.y)
        sides = events, self.rows.counts - events
        found = {"auc": auc(model.ranking, *sides, self.conf_level, counted=True), "brier": UNKNOWN}
        if is_known(model.expected):
            found["brier"] = scores.brier(model.expected, *sides, self.conf_level, counted=True)
        return found

    @property
    def plotted_name(self) -> str:
        return "probability"

    def observed(self, group: Array) -> Score:
        events, count = self.rows.family.observed(self.rows.y)[group], self.rows.counts[group].sum()
        return scores.share(events.sum() / count, 0, count, self.conf_level)


def is_known(values: Array) -> bool:
    """Whether predictions can be scored: none is NaN, or so large that its square overflows."""
    return bool(np.abs(values).max() < 1e50)
