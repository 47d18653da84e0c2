"""How censored times are validated."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from stantl import checks
from stantl.checks import Array
from stantl.errors import InputError
from stantl.families import hazard
from stantl.families.base import Parameters
from stantl.families.cox import FAMILY as COX
from stantl.families.survival import surviving_at
from stantl.results.base import blocks
from stantl.results.regression import RegressionResult
from stantl.validation import scores
from stantl.validation.concordance import auc, c_index
from stantl.validation.loo import LeftOut
from stantl.validation.outcomes import Metric, Validation, is_known
from stantl.validation.predictions import Predictions, Times
from stantl.validation.scores import UNKNOWN, Score


class SurvivalValidation(Validation):
    """Harrell's c and calibration over all follow-up; the AUC and Brier score at given times."""

    has_times = ranks = True

    @staticmethod
    def plotted_time(y: Array, times: Times) -> Times:
        """By default the median time of an event, which for coarse times is a recorded one."""
        if times is None:
            events = y[y[:, 1] > 0, 0]
            coarse = hazard.intervals(y)["ends"].size
            return float(np.quantile(events, 0.5, method="higher" if coarse else "linear"))
        if checks.floats(times, "times").size > 1:
            raise InputError("A calibration plot shows one time. Draw one for each.")
        return times

    def of_new_rows(self, result: RegressionResult, frame: pd.DataFrame) -> Predictions:
        x, offset, beta = self.rows.term_columns, self.rows.offset, result.posterior.flat("beta")
        params = {**result.params(), **hazard.intervals(self.rows.y)}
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

    def metrics(self, model: Predictions) -> Iterator[Metric]:
        yield from super().metrics(model)
        for time, surviving in zip(self.times, model.surviving, strict=True):
            status, brier = scores.status_at(time, self.rows.y), UNKNOWN
            if all(side.any() for side in status) and is_known(surviving):
                brier = scores.brier(1 - surviving, *status, self.conf_level, counted=False)
            yield "auc", time, auc(model.ranking, *status, self.conf_level, counted=False)
            yield "brier", time, brier

    def _accuracy(self, model: Predictions) -> dict[str, Score]:
        return {"c_index": c_index(model.ranking, self.rows.y, self.conf_level)}

    def _intercept(self, model: Predictions) -> Score:
        """The log of observed over expected events."""
        return scores.log_ratio(self.rows.y[:, 1].sum(), model.expected.sum(), self.conf_level)

    @property
    def plotted_name(self) -> str:
        return f"risk by time {self.times[0]:.4g}"

    def plotted(self, model: Predictions) -> Array:
        return 1 - model.surviving[0]

    def observed(self, group: Array) -> Score:
        surviving, variance, followed = surviving_at(self.times[0], *self.rows.y[group].T)
        return scores.share(1 - surviving, variance, followed, self.conf_level)
