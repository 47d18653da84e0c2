"""How numbers and yes/no outcomes are validated. Survival has its own module."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.classical.calibration import calibrate
from stantl.families import FAMILIES
from stantl.families.asked import Asked
from stantl.families.base import Parameters, central_tails
from stantl.outcomes import Counts
from stantl.results.predict import of_completions
from stantl.results.published import Published
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation import risks, scores
from stantl.validation.concordance import Ranking, auc
from stantl.validation.curve import Curve, logistic_curve
from stantl.validation.predictions import Predictions, Times
from stantl.validation.psis import mild
from stantl.validation.reweighting import LeftOut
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

    @cached_property
    def why_no_risks(self) -> str | None:
        """Why risks cannot be scored on these rows, though the outcome has them; or None."""
        return None

    @staticmethod
    def checked_times(rows: Rows, fit: RegressionResult | None, times: Times) -> list[float]:
        """A caller's ``times=`` as numbers, or an error if nothing is predicted at them."""
        rows.family.predictor(times, {})
        return []

    @staticmethod
    def default_time(rows: Rows, listed: list[float]) -> Times:
        """Return the default ``times=`` of a plot, which is None except for survival.

        ``listed`` are the times at which the source gave its baseline survival.
        """
        return None

    def of_source(self, eta: Array, source: Published) -> Predictions:
        """The predictions of a source's point estimates.

        ``eta`` is their linear predictor, shaped (completions, rows).
        """
        found, family, y = self.of_points(eta), self.rows.family, self.rows.y
        if source.sigma:
            below = FAMILIES["gaussian"].shares_below(y, eta, {"sigma": np.array(source.sigma)})
            found.covered = self.holds(below.mean(axis=1))
        elif not (family.variables or self.has_risks):
            found.covered = self.holds(family.shares_below(y, eta, {}).mean(axis=1))
        return found

    def of_own_rows(self, result: RegressionResult) -> Predictions:
        """A fit's flattering predictions of the rows that it was fitted to, as if in new groups."""
        if self.rows.group is None and self.rows.completions is None:
            return self.of_points(result.mean_eta()[None])
        return self.of_points(result.eta(self.rows, some_draws(result), new=True))

    def of_points(self, eta: Array) -> Predictions:
        """Return the predictions from ``eta``, averaged over its draws or completions (axis 0)."""
        expected = self.rows.family.mean(eta).mean(axis=0)
        score = eta[0] if len(eta) == 1 else self.rows.family.link(expected)
        found = Predictions.of_score(score, self.times)
        found.expected = expected
        return found

    def of_new_rows(self, result: RegressionResult, tables: list[pd.DataFrame]) -> Predictions:
        """Return the fit's predictions of new rows, exactly as `Fit.predict` gives them.

        ``tables`` are the completions of those rows, or just their table if they have no gaps.
        """
        found = of_completions(result, tables, "prediction", self.conf_level, Asked())
        mean, low, high = found.T.to_numpy()
        covered = ((low <= self.rows.y.observed) & (self.rows.y.observed <= high)).astype(float)
        return Predictions(self.rows.family.link(mean), mean, covered, np.empty((0, len(mean))))

    def ranked_columns(self) -> list[Array]:
        """Return a design matrix for each linear score by which the AUC or c-index ranks rows.

        The list is empty for an outcome without risks. With strata, each time adds a matrix.
        """
        return [self.rows.term_columns] * self.has_risks

    def ranked_draws(self, beta: Array, params: Parameters) -> list[Array]:
        """Return the coefficients of each of `ranked_columns`, shaped (draws, columns)."""
        return [beta] * self.has_risks

    def fill_left_out(self, found: Predictions, part: LeftOut, steady: Array) -> None:
        """Write into ``found`` the left-out predictions of the rows in ``part``.

        ``steady`` is their eta with the linear predictor at the mean row held still.
        """
        family, at = self.rows.family, part.draws.rows
        found.score[at] = family.link(np.einsum("ij,ij->j", part.weights, family.mean(steady)))
        found.expected[at] = np.einsum("ij,ij->j", part.weights, family.mean(part.draws.eta))
        found.covered[at] = self._covered(part)

    def _covered(self, part: LeftOut) -> Array:
        """Return 1 for each row of ``part`` that is in its left-out prediction interval, else 0.

        The distribution functions are slow, so all draws are used only for a row on which a few of
        them disagree, or whose weights are uneven.
        """
        draws, y = part.draws, self.rows.y[part.draws.rows]

        def below(some: slice, rows: slice | Array) -> Array:
            own = {
                k: v[some][:, rows] if v.shape[1] > 1 else v[some] for k, v in draws.params.items()
            }
            return self.rows.family.shares_below(y[rows], draws.eta[some][:, rows], own)

        votes = self.holds(below(slice(None, None, len(part.weights) // 60 + 1), slice(None)))
        covered, doubtful = votes[0], (np.ptp(votes, axis=0) > 0) | ~mild(part.weights)
        shares = np.sum(part.weights[:, doubtful] * below(slice(None), doubtful), axis=1)
        covered[doubtful] = self.holds(shares)
        return covered

    def holds(self, shares: Array) -> Array:
        """Whether y is in its central interval, given P(Y < y) and P(Y ≤ y) as two rows."""
        low, high = central_tails(self.conf_level)
        return ((shares[1] >= low) & (shares[0] < high)).astype(float)

    def tallies_at_times(self) -> dict[str, float]:
        """Return, by description, the counts at each time that must not be too small to score.

        They add to `Outcome.tallies`, and only survival has any.
        """
        return {}

    def metrics(self, model: Predictions) -> list[Metric]:
        """Return each metric of ``model`` as (name, time, measure), in `Fit.validate`'s order."""
        found = self._accuracy(model)
        varied = all(self.rows.y.tallies().values())
        found["calibration_intercept"] = self._intercept(model) if varied else Measure()
        has_slope = varied and model.has_scale
        found["calibration_slope"] = self._slope(model.score) if has_slope else Measure()
        return [(name, np.nan, measure) for name, measure in found.items()]

    @cached_property
    def is_grouped(self) -> bool:
        """Whether what was sampled is groups: of rows, or of the trials in one binomial row."""
        has_groups = self.rows.group is not None or self.rows.y.counts.max() > 1
        return bool(has_groups and self.rows.group_codes.any())

    def interval(self, measure: Measure) -> Score:
        """Return a measure's (estimate, low, high), widened if the rows come in groups."""
        if not self.is_grouped or np.isnan(measure.score[0]):
            return measure.score
        codes, influence = self.rows.group_codes, measure.influence
        if influence is None:  # then the outcome's own design effect stands in
            influence = self.moves(np.arange(len(codes)), 0)
        sums = np.bincount(codes, self._of_each_row(influence))
        return scores.for_groups(measure.score, sums, float(np.sum(influence**2)), self.conf_level)

    def _of_each_row(self, influence: Array) -> Array:
        """Return one influence for each row, summing its parts as a case and a control if split."""
        return influence.reshape(-1, len(self.rows)).sum(axis=0)

    def _accuracy(self, model: Predictions) -> dict[str, Measure]:
        """Return the metrics other than calibration, by name: here the RMSE and the coverage."""
        found, n = {"rmse": Measure(), "coverage": Measure()}, len(self.rows)
        y = self.rows.y
        if is_known(model.expected):
            errors = self.rows.y.observed - model.expected
            score = scores.rmse(errors, self.conf_level, y.mass)
            influence = y.weighted(errors**2 - score[0] ** 2) / (2 * n * score[0] + 1e-300)
            found["rmse"] = Measure(score, influence, heavy=isinstance(y, Counts))
        if is_known(model.covered):
            # Misses are rare, so heavy rows' tend to go unseen. Kish's size allows for that.
            seen = scores.mean_share(model.covered, y, self.conf_level)
            kish = scores.share(seen[0], 0, y.effective_size, self.conf_level)
            score = seen[0], min(seen[1], kish[1]), max(seen[2], kish[2])
            found["coverage"] = Measure(
                score, y.weighted(model.covered - score[0]) / n, grain=1 / n
            )
        return found

    def _intercept(self, model: Predictions) -> Measure:
        """Return the calibration intercept: the constant that the linear predictor lacks."""
        if not is_known(model.expected):
            return Measure()
        return self._regressed(
            self.rows.family.link(model.expected), np.ones(len(self.rows)), False
        )

    def _slope(self, score: Array) -> Measure:
        """Return the calibration slope: the coefficient of the linear predictor when refitted.

        An offset stays an offset.
        """
        offset = self.rows.offset
        # What is left of a constant score, once its offset is taken off, is only rounding.
        if not is_known(score) or np.ptp(score - offset) <= 1e-10 * np.abs(score).max():
            return Measure()
        return self._regressed(offset, score - offset, True)

    def _regressed(self, offset: Array, column: Array, intercept: bool) -> Measure:
        """Regress the response on ``column``; return its coefficient, with a robust interval."""
        family = self.rows.family
        fit = calibrate(self.rows.y, offset, [column], family, intercept, robust=True)
        dof = len(self.rows) - 1 - intercept if family.has_sigma else np.inf
        score = scores.wald(fit.coef[0], fit.se[0], self.conf_level, dof)
        # The influences leave out φ's, which moves the intercept of a model whose slopes are off.
        is_whole = intercept or family.has_sigma or not family.parameters or family.has_baseline
        return Measure(
            score, fit.influence if is_whole else None, heavy=isinstance(self.rows.y, Counts)
        )

    # In the methods below, ``at`` counts the times. It is 0 for an outcome that has none.

    def predicted_name(self, at: int) -> str:
        """Return the axis label for the values of `predicted`."""
        return self.rows.design.response

    def predicted(self, model: Predictions, at: int) -> Array:
        """Each row's predicted mean or risk."""
        return model.expected

    def observed(self, group: Array, at: int) -> Score:
        """Return the observed mean or risk in the rows ``group``, as (estimate, low, high)."""
        y, n = self.rows.y[group].normalised(), len(group)
        squares = np.sum(y.weighted(y.observed - y.mean(y.observed)) ** 2)
        se = np.sqrt(squares / n / (n - 1)) if n > 1 else np.nan
        return scores.wald(y.mean(y.observed), se, self.conf_level, n - 1)

    def moves(self, group: Array, at: int) -> Array:
        """Return each row's influence on the observed mean or risk in the rows ``group``.

        Rows outside the group have none. `Measure` says what an influence is.
        """
        inside = np.isin(np.arange(len(self.rows)), group)
        if not self.has_risks:
            y = self.rows.y
            return inside * y.weighted(y.observed - y[group].mean(y.observed[group]))
        status = self.status(at)
        part = replace(status, cases=status.cases * inside, controls=status.controls * inside)
        return part.mean(1, 0)[1] if part.varies else 0.0 * inside

    def status(self, at: int) -> Status:
        """For risks, each row's weight as a case and as a control."""
        raise NotImplementedError

    def represented(self, at: int) -> Array:
        """How many of the population each row stands for, in a mean of predictions."""
        return self.rows.counts

    def share_of(self, inside: Array, at: int) -> Score:
        """Return the share of the population that the rows of the mask ``inside`` stand for."""
        return scores.mean_share(inside * self.rows.y.counts, self.rows.y, self.conf_level)

    def sorted_risks(self, model: Predictions, at: int) -> Array:
        """Return the predictions, reassigned among the rows so that no row's outcome sets its rank.

        A left-out risk is lower for an event than for an equal row without one, so the risks are
        put in the order of ``model.order``. If that is None, they are returned as they are.
        """
        risk = self.predicted(model, at)
        if model.order is None or not is_known(risk):
            return risk
        dealt, tied = np.empty(len(risk)), Ranking(model.order[at]).ranks()
        dealt[np.argsort(tied)] = np.sort(risk)
        return (np.bincount(tied, dealt) / np.bincount(tied))[tied]

    def curve(self, model: Predictions, at: int) -> Curve | None:
        """Return the smooth calibration curve; None without risks and both kinds of outcome."""
        return None

    def _of_risks(self, model: Predictions, at: int, status: Status) -> list[Metric]:
        """Return the metrics "o_e", "ici" and "scaled_brier"; NaN if there is no `curve`."""
        risk, found = self.predicted(model, at), [Measure()] * 3
        if curve := self.curve(model, at):
            found = [
                risks.observed_over_expected(risk, status, self.observed(np.arange(len(risk)), at)),
                curve.ici(self.sorted_risks(model, at), self.represented(at), self.conf_level),
                risks.scaled_brier(risk, status, self.conf_level),
            ]
        time = self.times[at] if self.times else np.nan
        return [
            (name, time, m) for name, m in zip(("o_e", "ici", "scaled_brier"), found, strict=True)
        ]


class BinaryValidation(Validation):
    """For yes/no outcomes, where a grouped row counts as its trials. There is no coverage."""

    has_risks = True

    def of_new_rows(self, result: RegressionResult, tables: list[pd.DataFrame]) -> Predictions:
        risk = of_completions(result, tables, None, self.conf_level, Asked())["estimate"].to_numpy()
        found = Predictions.of_score(self.rows.family.link(risk), self.times)
        found.expected = risk
        return found

    def _covered(self, part: LeftOut) -> Array:
        return np.array(np.nan)

    def status(self, at: int) -> Status:
        y = self.rows.y
        events, others = y.weighted(y.observed), y.weighted(y.counts - y.observed)
        return Status(events, others, True, mass=1.0 if y.weights is None else y.weights)

    def _of_each_row(self, influence: Array) -> Array:
        if influence.shape[:-1] == (2,):  # of a case and of a control, each times √(their number)
            influence = influence * np.sqrt(
                [self.rows.y.observed, self.rows.y.counts - self.rows.y.observed]
            )
        return super()._of_each_row(influence)

    def metrics(self, model: Predictions) -> list[Metric]:
        return super().metrics(model) + self._of_risks(model, 0, self.status(0))

    def _accuracy(self, model: Predictions) -> dict[str, Measure]:
        found = {"auc": auc(model.ranking, self.status(0), self.conf_level), "brier": Measure()}
        if is_known(model.expected):
            found["brier"] = risks.brier(model.expected, self.status(0), self.conf_level)
        return found

    def predicted_name(self, at: int) -> str:
        return "probability"

    def observed(self, group: Array, at: int) -> Score:
        y = self.rows.y[group]
        return scores.mean_share(y.observed, y, self.conf_level)

    def curve(self, model: Predictions, at: int) -> Curve | None:
        if not (self.status(0).varies and is_known(risk := self.sorted_risks(model, at))):
            return None
        return logistic_curve(self.rows.y, self.rows.family, risk)


def some_draws(result: RegressionResult) -> slice:
    """Return a slice that thins a fit's draws to at most 400."""
    return slice(None, None, len(result.posterior.flat("beta")) // 400 + 1)


def is_known(values: Array) -> bool:
    """Whether predictions can be scored: none is NaN, or so large that its square overflows."""
    return bool(np.abs(values).max() < 1e50)
