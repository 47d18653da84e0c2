"""How censored times are validated."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from stantl import checks
from stantl.checks import Array
from stantl.errors import warn
from stantl.families import hazard
from stantl.families.base import Parameters
from stantl.families.cox import FAMILY as COX
from stantl.outcomes import coarse_times, episodes
from stantl.outcomes.survival import Survival, as_recorded
from stantl.results.base import blocks
from stantl.results.published import Published
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation import risks, scores
from stantl.validation.concordance import Ranking, auc, c_index
from stantl.validation.curve import Curve, survival_curve
from stantl.validation.outcomes import Metric, Validation, is_known, some_draws
from stantl.validation.predictions import Predictions, Times
from stantl.validation.reweighting import LeftOut
from stantl.validation.risks import Status
from stantl.validation.scores import Measure, Score


class SurvivalValidation(Validation):
    """Harrell's c and calibration over all follow-up, and the metrics of risks at given times."""

    has_times = has_risks = True

    @property
    def y(self) -> Survival:
        """The rows' censored times."""
        return _outcome(self.rows)

    @cached_property
    def why_no_risks(self) -> str | None:
        rows = self.rows
        if not episodes.predictors_change(
            rows.x, self.y, None if rows.group is None else rows.group_codes
        ):
            return None
        return (
            "These rows split patients' follow-up where a predictor changes. A risk by a time "
            "assumes predictors that stay fixed, so it cannot be scored on them, though c_index "
            "and calibration_slope can. To score risks, give each patient one row, with the "
            "predictors as they were at the start."
        )

    @staticmethod
    def checked_times(rows: Rows, fit: RegressionResult | None, times: Times) -> list[float]:
        if fit and times is not None:
            COX.predictor(
                times, fit.constants, rows.stratum
            )  # warns of times outside the follow-up
        return [] if times is None else checks.times(times)

    @staticmethod
    def default_time(rows: Rows, listed: list[float]) -> float:
        """Return the last ``listed`` time within the follow-up, or else the median event time."""
        y = _outcome(rows)
        if within := [time for time in listed if as_recorded(time, y.time) <= y.time.max()]:
            return within[-1]
        events = y.events.time if y.event.any() else y.time
        coarse = coarse_times.intervals(y)["ends"].size  # then a recorded time is taken
        return float(np.quantile(events, 0.5, method="higher" if coarse else "linear"))

    def of_source(self, eta: Array, source: Published) -> Predictions:
        found, baseline = Predictions.of_score(eta.mean(axis=0), self.times), source.baseline
        assert baseline is not None and isinstance(baseline.centre, float)
        y, levels = self.y, self.rows.design.stratum_levels
        ratios = np.exp(np.minimum(eta - baseline.centre, 300))

        def reached(time: float) -> Array:
            each = baseline.hazards_at(time, levels, self.rows.stratum) * ratios
            return each[0] if len(each) == 1 else -special.logsumexp(-each, 0, b=1 / len(each))

        for surviving, time in zip(found.surviving, self.times, strict=True):
            surviving[:] = np.exp(-reached(time))
        if y.event.any() and not self.why_no_risks:
            late = np.quantile(y.events.time, 0.9, method="lower")
            last = min(part.times[-1] for part in baseline.parts(levels))
            listed = [min(late, last)] if baseline.curve else list(baseline.times)
            time = self.default_time(self.rows, listed)
            found.horizon = time, reached(time)
            if not baseline.curve and (time not in listed or not self._status(time).cases.any()):
                warn(
                    f"The source's baseline survival is for the time {listed[-1]:g}, but these "
                    "rows "
                    "have no event by then, or none is followed for that long. So the source's "
                    "calibration cannot be measured. Check that both times are in the same units."
                )
        return found

    def of_new_rows(self, result: RegressionResult, tables: list[pd.DataFrame]) -> Predictions:
        return self._of_draws(result, slice(None), new=False)

    def of_own_rows(self, result: RegressionResult) -> Predictions:
        return self._of_draws(result, some_draws(result), new=True)

    def _of_draws(self, result: RegressionResult, draws: slice, new: bool) -> Predictions:
        """Return the fit's predictions of these rows, averaged over some of its ``draws``.

        With ``new``, every row is taken to be in a group that the fit has not seen.
        """
        params = {**result.params(draws), **coarse_times.intervals(self.y)}
        params |= hazard.censoring(self.y) if self.y.competing.any() else {}
        found, count = (
            Predictions.of_score(np.empty(len(self.rows)), self.times),
            len(params["alpha"]),
        )
        centre = result.mean_eta().mean()
        for at in blocks(len(self.rows), count):
            eta = result.eta(self.rows.take(at), draws, new)
            self._fill(found, at, eta, eta - centre, params, np.array(1 / count))
        return found

    def fill_left_out(self, found: Predictions, part: LeftOut, steady: Array) -> None:
        self._fill(found, part.draws.rows, part.draws.eta, steady, part.draws.params, part.weights)

    def _fill(
        self,
        found: Predictions,
        at: slice | Array,
        eta: Array,
        centred: Array,
        params: Parameters,
        weights: Array,
    ) -> None:
        """Write into ``found`` the score, cumulative hazard and survival of the rows ``at``.

        Each is averaged over the draws with ``weights``. ``eta`` is (draws, rows), and ``centred``
        is eta less its overall height, from which the score is taken.
        """
        if self.rows.group is None:
            found.score[at] = np.einsum("ij,ij->j", np.broadcast_to(weights, eta.shape), centred)
        else:  # averaged over groups, hazard ratios fade. This takes them at a typical event's time
            reached = -np.log1p(-max(self.y.event.mean(), 0.01) / 2) * np.exp(centred.clip(-20, 50))
            found.score[at] = np.log(-special.logsumexp(-reached, axis=0, b=weights + 0 * eta))
        found.expected[at], surviving = COX.averaged(self.y[at], eta, params, weights, self.times)
        found.surviving[:, at] = np.reshape(surviving, (len(self.times), eta.shape[1]))

    def ranked_columns(self) -> list[Array]:
        x, count = self.rows.term_columns, len(self.rows.design.stratum_levels)
        with_strata = np.hstack([x, self.rows.stratum[:, None] == np.arange(count)])
        return [x, *[with_strata] * (len(self.times) if count else 0)]

    def ranked_draws(self, beta: Array, params: Parameters) -> list[Array]:
        strata, found = np.arange(len(self.rows.design.stratum_levels)), [beta]
        for time in self.times if strata.size else ():
            reached = params["baseline"] @ hazard.cumulative(time + 0 * strata, params, strata).T
            found.append(np.hstack([beta, np.log(reached + 1e-100)]))
        return found

    def _by_risk(self, model: Predictions, at: int) -> Ranking:
        """Return the rows' ranking by risk at time number ``at``. Strata can alter the score's."""
        if model.at_times:
            return model.at_times[at]
        by_risk = self.rows.design.strata and is_known(model.surviving[at])
        return Ranking(-model.surviving[at]) if by_risk else model.ranking

    def tallies_at_times(self) -> dict[str, float]:
        found = {}
        for time in self.times:
            cases, controls = scores.status_at(time, self.y)
            followed = controls * ~(self.y.competing & (self.y.time < time))
            found[f"events by time {time:g}"] = float(np.count_nonzero(cases))
            found[f"rows followed to {time:g}"] = float(np.count_nonzero(followed))
        return found

    def _status(self, time: float) -> Status:
        """Return each row's weight as a case by ``time`` and as a control, given censoring."""
        if self.why_no_risks:  # with neither cases nor controls, every score of a risk is NaN
            return Status(np.zeros(len(self.rows)), np.zeros(len(self.rows)), False)
        if time not in self._statuses:
            mass, sides = (
                1.0 if self.y.weights is None else self.y.weights,
                scores.status_at(time, self.y),
            )
            self._statuses[time] = Status(*sides, False, self.y.is_delayed, mass)
        return self._statuses[time]

    @cached_property
    def _statuses(self) -> dict[float, Status]:
        return {}

    def status(self, at: int) -> Status:
        return self._status(self.times[at] if self.times else self.default_time(self.rows, []))

    def represented(self, at: int) -> Array:
        if not self.y.is_delayed:
            return self.rows.counts
        weights = (status := self.status(at)).cases + status.controls
        if not weights.any():
            return self.rows.counts
        return weights * weights.sum() / (weights @ weights)  # they sum to Kish's effective number

    def share_of(self, inside: Array, at: int) -> Score:
        if not self.y.is_delayed:
            return super().share_of(inside, at)
        counts = self.represented(at)
        return scores.share(counts @ inside / counts.sum(), 0, counts.sum(), self.conf_level)

    def metrics(self, model: Predictions) -> list[Metric]:
        found, last = super().metrics(model), []
        for at, time in enumerate(self.times):
            status, risk, brier = self._status(time), self.predicted(model, at), Measure()
            if status.varies and is_known(risk):
                brier = risks.brier(risk, status, self.conf_level)
            found += [
                ("auc", time, auc(self._by_risk(model, at), status, self.conf_level)),
                ("brier", time, brier),
            ]
            last += self._of_risks(model, at, status)
        return found + last

    def _accuracy(self, model: Predictions) -> dict[str, Measure]:
        return {"c_index": c_index(model.ranking, self.y, self.conf_level)}

    def _intercept(self, model: Predictions) -> Measure:
        """Return the calibration intercept: the log of the factor by which hazards are too low."""
        if is_known(model.expected):
            return scores.log_ratio(self.y, model.expected, self.conf_level)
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
        risk, variance, followed = self.y[group].risk_by(self.times[at])
        if np.isnan(risk):
            return scores.UNKNOWN
        return scores.share(risk, variance, followed, self.conf_level)

    def curve(self, model: Predictions, at: int) -> Curve | None:
        if not (
            self._status(self.times[at]).varies and is_known(risk := self.sorted_risks(model, at))
        ):
            return None
        return survival_curve(self.y, self.times[at], risk)


def _outcome(rows: Rows) -> Survival:
    assert isinstance(rows.y, Survival)
    return rows.y
