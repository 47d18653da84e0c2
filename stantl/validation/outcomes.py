"""How numbers and yes/no outcomes are validated. Survival has its own module."""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.families import FAMILIES
from stantl.families.base import central_tails
from stantl.results.predict import predict
from stantl.results.published import Published
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation import risks, scores
from stantl.validation.calibration import calibrate
from stantl.validation.concordance import Ranking, auc
from stantl.validation.curve import Curve, logistic_curve
from stantl.validation.loo import LeftOut
from stantl.validation.predictions import Predictions, Times
from stantl.validation.risks import Status
from stantl.validation.scores import Measure, Score

Metric: TypeAlias = tuple[str, float, Measure]  # its name, its time or NaN, and its value


@dataclass
class Validation:
    """How predictions of some rows are made and scored. This base class is for numbers and counts.

    ``conf_level`` is that of the metrics' intervals and of the prediction intervals.
    """

    rows: Rows
    times: list[float]
    conf_level: float

    has_times: ClassVar[bool] = False
    has_risks: ClassVar[bool] = False  # and with them metrics that compare pairs of rows

    @staticmethod
    def checked_times(rows: Rows, fit: RegressionResult | None, times: Times) -> list[float]:
        """A caller's ``times=`` as numbers, or an error if nothing is predicted at them."""
        rows.family.predictor(times, {})
        return []

    @staticmethod
    def default_time(y: Array, listed: list[float]) -> Times:
        """The ``times=`` of a plot, if the source ``listed`` its baseline survival at these."""
        return None

    def of_source(self, eta: Array, source: Published) -> Predictions:
        """The predictions of a source's point estimates, whose linear predictor is ``eta``."""
        found, family = self._of_point(eta), self.rows.family
        if source.sigma:
            below = FAMILIES["gaussian"].shares_below(
                self.rows.y, eta, {"sigma": np.array(source.sigma)}
            )
            found.covered = self._holds(below)
        elif not (family.variables or self.has_risks):
            found.covered = self._holds(family.shares_below(self.rows.y, eta, {}))
        return found

    def of_own_rows(self, result: RegressionResult) -> Predictions:
        """A fit's flattering predictions of the rows that it was fitted to."""
        return self._of_point(result.mean_eta())

    def _of_point(self, eta: Array) -> Predictions:
        found = Predictions.of_score(eta, self.times)
        found.expected = self.rows.family.mean(eta)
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

    def metrics(self, model: Predictions) -> list[Metric]:
        """Every metric, in the order of `Fit.validate`'s rows."""
        found = self._accuracy(model)
        varied = all(self.rows.family.tallies(self.rows.y).values())
        found["calibration_intercept"] = self._intercept(model) if varied else Measure()
        found["calibration_slope"] = self._slope(model.score) if varied else Measure()
        return [(name, np.nan, measure) for name, measure in found.items()]

    def _accuracy(self, model: Predictions) -> dict[str, Measure]:
        found, n = {"rmse": Measure(), "coverage": Measure()}, len(self.rows)
        if is_known(model.expected):
            errors = self.rows.y - model.expected
            score = scores.rmse(errors, self.conf_level)
            influence = (errors**2 - score[0] ** 2) / (2 * n * score[0] + 1e-300)
            # A few rows with large means make up a count's RMSE, and a sample tends to miss them.
            found["rmse"] = Measure(score, influence if self.rows.family.has_sigma else None)
        if is_known(model.covered):
            score = scores.share(model.covered.mean(), 0, n, self.conf_level)
            found["coverage"] = Measure(score, (model.covered - score[0]) / n, grain=1 / n)
        return found

    def _intercept(self, model: Predictions) -> Measure:
        """The constant that the linear predictor lacks."""
        if not is_known(model.expected):
            return Measure()
        return self._regressed(
            self.rows.family.link(model.expected), np.ones(len(self.rows)), False
        )

    def _slope(self, score: Array) -> Measure:
        """The coefficient of the linear predictor when refitted. An offset stays an offset."""
        offset = self.rows.offset
        # What is left of a constant score, once its offset is taken off, is only rounding.
        if not is_known(score) or np.ptp(score - offset) <= 1e-10 * np.abs(score).max():
            return Measure()
        return self._regressed(offset, score - offset, True)

    def _regressed(self, offset: Array, column: Array, intercept: bool) -> Measure:
        family = self.rows.family
        fit = calibrate(self.rows.y, offset, [column], family, intercept, robust=True)
        dof = len(self.rows) - 1 - intercept if family.has_sigma else np.inf
        return Measure(scores.wald(fit.coef[0], fit.se[0], self.conf_level, dof), fit.influence)

    # In the methods below, ``at`` counts the times. It is 0 for an outcome that has none.

    def predicted_name(self, at: int) -> str:
        """What `predicted` gives, for an axis."""
        return self.rows.design.response

    def predicted(self, model: Predictions, at: int) -> Array:
        """Each row's predicted mean or risk."""
        return model.expected

    def observed(self, group: Array, at: int) -> Score:
        """What was observed in a group of rows, with its interval."""
        y = self.rows.y[group]
        se = y.std(ddof=1) / np.sqrt(len(y)) if len(y) > 1 else np.nan
        return scores.wald(y.mean(), se, self.conf_level, len(y) - 1)

    def sorted_risks(self, model: Predictions, at: int) -> Array:
        """The predictions, dealt out in an order that a row's own outcome does not decide.

        Left-out ones are lower for an event than for an equal row without one.
        """
        risk = self.predicted(model, at)
        if model.order is None or not is_known(risk):
            return risk
        dealt, tied = np.empty(len(risk)), Ranking(model.order).ranks()
        dealt[np.argsort(tied)] = np.sort(risk)
        return (np.bincount(tied, dealt) / np.bincount(tied))[tied]

    def curve(self, model: Predictions, at: int) -> Curve | None:
        """The smooth calibration curve, if there are risks and both kinds of outcome."""
        return None

    def _of_risks(self, model: Predictions, at: int, status: Status) -> list[Metric]:
        """The metrics that only risks have, beside the AUC and the Brier score."""
        risk, found = self.predicted(model, at), [Measure()] * 3
        if curve := self.curve(model, at):
            found = [
                risks.observed_over_expected(risk, status, self.observed(np.arange(len(risk)), at)),
                curve.ici(self.sorted_risks(model, at), self.rows.counts, self.conf_level),
                risks.scaled_brier(risk, status, self.conf_level),
            ]
        time = self.times[at] if self.times else np.nan
        return [
            (name, time, m) for name, m in zip(("o_e", "ici", "scaled_brier"), found, strict=True)
        ]


class BinaryValidation(Validation):
    """For yes/no outcomes, where a grouped row counts as its trials. There is no coverage."""

    has_risks = True

    def of_new_rows(self, result: RegressionResult, frame: pd.DataFrame) -> Predictions:
        risk = predict(result, frame, None, self.conf_level, False, None)["estimate"].to_numpy()
        found = Predictions.of_score(self.rows.family.link(risk), self.times)
        found.expected = risk
        return found

    def _covered(self, part: LeftOut) -> Array:
        return np.array(np.nan)

    @property
    def _status(self) -> Status:
        events = self.rows.family.observed(self.rows.y)
        return Status(events, self.rows.counts - events, counted=True)

    def metrics(self, model: Predictions) -> list[Metric]:
        return super().metrics(model) + self._of_risks(model, 0, self._status)

    def _accuracy(self, model: Predictions) -> dict[str, Measure]:
        found = {"auc": auc(model.ranking, self._status, self.conf_level), "brier": Measure()}
        if is_known(model.expected):
            found["brier"] = risks.brier(model.expected, self._status, self.conf_level)
        return found

    def predicted_name(self, at: int) -> str:
        return "probability"

    def observed(self, group: Array, at: int) -> Score:
        events, count = self.rows.family.observed(self.rows.y)[group], self.rows.counts[group].sum()
        return scores.share(events.sum() / count, 0, count, self.conf_level)

    def curve(self, model: Predictions, at: int) -> Curve | None:
        if not (self._status.varies and is_known(risk := self.sorted_risks(model, at))):
            return None
        return logistic_curve(self.rows.y, self.rows.family, risk)


def is_known(values: Array) -> bool:
    """Whether predictions can be scored: none is NaN, or so large that its square overflows."""
    return bool(np.abs(values).max() < 1e50)
