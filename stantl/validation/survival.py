"""How censored times are validated."""

import numpy as np
import pandas as pd

from stantl import checks
from stantl.checks import Array
from stantl.errors import warn
from stantl.families import hazard
from stantl.families.base import Parameters
from stantl.families.cox import FAMILY as COX
from stantl.families.survival import as_recorded, surviving_at
from stantl.results.base import blocks
from stantl.results.published import Published
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation import risks, scores
from stantl.validation.concordance import auc, c_index
from stantl.validation.curve import Curve, survival_curve
from stantl.validation.loo import LeftOut
from stantl.validation.outcomes import Metric, Validation, is_known
from stantl.validation.predictions import Predictions, Times
from stantl.validation.risks import Status
from stantl.validation.scores import Measure, Score


class SurvivalValidation(Validation):
    """Harrell's c and calibration over all follow-up, and the metrics of risks at given times."""

    has_times = has_risks = True

    @staticmethod
    def checked_times(rows: Rows, fit: RegressionResult | None, times: Times) -> list[float]:
        if fit and times is not None:
            COX.predictor(times, fit.constants)  # which warns of times past the follow-up
        return [] if times is None else checks.times(times)

    @staticmethod
    def default_time(y: Array, listed: list[float]) -> float:
        """The last listed time that rows were followed to; or else the median time of an event."""
        if within := [time for time in listed if as_recorded(time, y[:, 0]) <= y[:, 0].max()]:
            return within[-1]
        events = y[y[:, 1] > 0, 0] if y[:, 1].any() else y[:, 0]
        coarse = hazard.intervals(y)["ends"].size  # then a recorded time is taken
        return float(np.quantile(events, 0.5, method="higher" if coarse else "linear"))

    def of_source(self, eta: Array, source: Published) -> Predictions:
        found, baseline, y = Predictions.of_score(eta, self.times), source.baseline, self.rows.y
        assert baseline is not None and isinstance(baseline.centre, float)
        ratios = np.exp(np.minimum(eta - baseline.centre, 300))
        found.surviving = np.exp(-np.outer(list(map(baseline.hazard_at, self.times)), ratios))
        if y[:, 1].any():
            late = np.quantile(y[y[:, 1] > 0, 0], 0.9, method="lower")
            listed = [min(late, baseline.times[-1])] if baseline.curve else list(baseline.times)
            time = self.default_time(y, listed)
            found.horizon = time, baseline.hazard_at(time) * ratios
            if not baseline.curve and (time not in listed or not self._status(time).cases.any()):
                warn(
                    f"The source's baseline survival is for the time {listed[-1]:g}, but these "
                    "rows "
                    "have no event by then, or none is followed for that long. So the source's "
                    "calibration cannot be measured. Check that both times are in the same units."
                )
        return found

    def of_new_rows(self, result: RegressionResult, frame: pd.DataFrame) -> Predictions:
        return self._of_draws(result, slice(None))

    def of_own_rows(self, result: RegressionResult) -> Predictions:
        return self._of_draws(
            result, slice(None, None, len(result.posterior.flat("beta")) // 400 + 1)
        )

    def _of_draws(self, result: RegressionResult, draws: slice) -> Predictions:
        x, offset, beta = (
            self.rows.term_columns,
            self.rows.offset,
            result.posterior.flat("beta")[draws],
        )
        params = {**result.params(draws), **hazard.intervals(self.rows.y)}
        found = Predictions.of_score(x @ beta.mean(axis=0) + offset, self.times)
        for at in blocks(len(x), len(beta)):
            self._fill(found, at, beta @ x[at].T + offset[at], params, np.array(1 / len(beta)))
        return found

    def fill_left_out(self, found: Predictions, part: LeftOut, steady: Array) -> None:
        found.score[part.draws.rows] = np.sum(part.weights * steady, axis=0)
        self._fill(found, part.draws.rows, part.draws.eta, part.draws.params, part.weights)

    def _fill(
        self, found: Predictions, at: slice, eta: Array, params: Parameters, weights: Array
    ) -> None:
        found.expected[at] = COX.expected_events(self.rows.y[at], eta, params, weights)
        for surviving, time in zip(found.surviving, self.times, strict=True):
            surviving[at] = np.sum(weights * COX.surviving(time, params, eta), axis=0)

    def tallies_at_times(self) -> dict[str, float]:
        found = {}
        for time in self.times:
            cases, survivors = map(np.count_nonzero, scores.status_at(time, self.rows.y))
            found[f"events by time {time:g}"] = float(cases)
            found[f"rows followed to {time:g}"] = float(survivors)
        return found

    def _status(self, time: float) -> Status:
        return Status(*scores.status_at(time, self.rows.y), counted=False)

    def metrics(self, model: Predictions) -> list[Metric]:
        found, last = super().metrics(model), []
        for at, time in enumerate(self.times):
            status, risk, brier = self._status(time), self.predicted(model, at), Measure()
            if status.varies and is_known(risk):
                brier = risks.brier(risk, status, self.conf_level)
            found += [
                ("auc", time, auc(model.ranking, status, self.conf_level)),
                ("brier", time, brier),
            ]
            last += self._of_risks(model, at, status)
        return found + last

    def _accuracy(self, model: Predictions) -> dict[str, Measure]:
        return {"c_index": c_index(model.ranking, self.rows.y, self.conf_level)}

    def _intercept(self, model: Predictions) -> Measure:
        """The log of the factor by which the predicted hazards are too low."""
        if is_known(model.expected):
            return scores.log_ratio(self.rows.y[:, 1], model.expected, self.conf_level)
        if model.horizon:
            status, hazards = self._status(model.horizon[0]), model.horizon[1]
            if status.varies and is_known(hazards) and hazards.any():
                return risks.hazard_shift(hazards, status, self.conf_level)
        return Measure()

    def predicted_name(self, at: int) -> str:
        return f"risk by time {self.times[at]:.4g}"

    def predicted(self, model: Predictions, at: int) -> Array:
        return 1 - model.surviving[at]

    def observed(self, group: Array, at: int) -> Score:
        surviving, variance, followed = surviving_at(self.times[at], *self.rows.y[group].T)
        if np.isnan(surviving):
            return scores.UNKNOWN
        return scores.share(1 - surviving, variance, followed, self.conf_level)

    def curve(self, model: Predictions, at: int) -> Curve | None:
        if not (
            self._status(self.times[at]).varies and is_known(risk := self.sorted_risks(model, at))
        ):
            return None
        return survival_curve(self.rows.y, self.times[at], risk)
