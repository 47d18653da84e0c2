"""The Fit: one object that holds a posterior and answers with tidy tables."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import pandas as pd

from stantl import checks
from stantl.api import validating
from stantl.api.evaluating import SourceLike, record_in
from stantl.errors import InputError, clipped, listing
from stantl.families.asked import Asked
from stantl.formula.frames import as_frame
from stantl.plots import kinds
from stantl.report import page
from stantl.report.findings import Subject
from stantl.results import display, inference_data, summaries
from stantl.results.base import Result
from stantl.results.predict import predict
from stantl.results.regression import RegressionResult
from stantl.storage import fit_file
from stantl.validation import loo
from stantl.validation.changes import changes_table
from stantl.validation.comparison import common_groups
from stantl.validation.held_out import Models
from stantl.validation.predictions import Times
from stantl.validation.subgroups import By
from stantl.validation.updates import UPDATES

_NAMED = ("source", *UPDATES)


class Fit:
    """The posterior for the target, in the user's units and term names.

    Made by `fit`, `fit_means` and `load`. It can be pickled and copied, and can be the source
    of a later fit.
    """

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def coef(self) -> pd.Series:
        """The posterior mean of each coefficient, as a Series indexed by term.

        With competing risks, these are the coefficients of the cause of interest.
        """
        estimate = self._result.posterior.moments["estimate"]
        return pd.Series(estimate, self._result.terms.rename("term"), name="estimate", copy=True)

    def summary(self, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """The coefficients and their changes from the source, with one row for each term.

        Parameters
        ----------
        level : float
            The probability inside each central interval.
        exponentiate : bool
            Give odds, rate or hazard ratios; ``delta`` is then a ratio of ratios. As in broom,
            ``std_error`` stays on the log scale. A linear model takes this only if its response is
            written ``log(y)``.

        Returns
        -------
        DataFrame
            ``term``; the target's ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``;
            the ``source``'s estimate; the change ``delta``, ``delta_low`` and ``delta_high``;
            ``shrinkage``, from 0 (target decides) to 1 (source kept); ``two_stage``, which is
            source plus delta; ``r_hat`` and ``ess_bulk``. For a term that the source lacks, the
            source and the change are NaN. What such a term takes over from the others is no part
            of their ``delta``, but is part of their ``two_stage``. With "cox" and ``cause=``, every
            cause has its rows, and ``cause`` comes last.

        Examples
        --------
        >>> fitted.summary().query("delta_high < -0.3")["term"].tolist()
        ['z']
        """
        level = checks.positive(level, "level", below=1)
        return summaries.of_each_cause(
            self._result, lambda one: summaries.summary(one, level, exponentiate)
        )

    def glance(self) -> pd.DataFrame:
        """The size, settings and diagnostics of the whole fit, in one row.

        Returns
        -------
        DataFrame
            ``n`` rows, ``p`` terms (the intercept among them), ``prior``, ``engine``, the mean of
            ``sigma``, the median of ``tau``, ``divergences``, ``max_r_hat`` and ``min_ess_bulk``
            over the terms, σ and τ, and the ``seconds`` taken; the median ``slope`` on the source
            (1 if it is not learned); ``rows_borrowed``, how many more rows a fit without a source
            would need to be as precise; the median of the family's own ``phi`` or ``nu``; and that
            of ``group_sd``, which is NaN without a random intercept.
        """
        return self._glance.copy()

    @cached_property
    def _glance(self) -> pd.DataFrame:
        return summaries.glance(self._result)

    def predict(
        self,
        new: Any,
        interval: str | None = "prediction",
        level: float = 0.95,
        *,
        scale: str = "response",
        times: Times = None,
        after: float | str | None = None,
    ) -> pd.DataFrame:
        """Predict new rows. The same row always gets the same answer.

        Parameters
        ----------
        new : DataFrame
            Rows with the formula's predictors. A row with a missing value gets NaN, unless the
            fit was imputed. A row of a group that was not fitted, or with no group, is averaged
            over the random intercept. A value far outside the fitted rows gets a warning.
        interval : {"prediction", "confidence", None}
            For a new observation, for its mean, or none (NaN). For a yes/no, binomial or
            survival response both are intervals for the probability. For a count, the limits of a
            prediction interval are whole numbers.
        level : float
            The probability inside the interval.
        scale : {"response", "risk", "link"}
            For "cox", "response" is the chance of surviving, and "risk" that of the event. With
            ``cause=`` both are the cumulative incidence. "link" gives the linear predictor,
            without any baseline hazard.
        times : float or list of floats
            For a survival model: the times at which to give the chance, in the response's units.
        after : float or str, optional
            For "cox": a time, or a column of times, at which the rows are known to be event-free.
            It is on the same scale as ``times``, and may not be later than any of them. With age as
            the time scale, ``times=75, after=70, scale="risk"`` is the five-year risk at 70.

        Returns
        -------
        DataFrame
            ``estimate``, ``conf_low`` and ``conf_high``, on ``new``'s index. With ``times`` each
            row is repeated, and a ``time`` column comes first.

        Examples
        --------
        >>> fitted.predict({"x": [1], "z": [0]}, interval="confidence", level=0.9).round()
           estimate  conf_low  conf_high
        0       3.0       3.0        3.0
        """
        checks.one_of(interval, ("prediction", "confidence", None), "interval")
        level = checks.positive(level, "level", below=1)
        result = self._regression("has no predictors. Its estimates are in summary().")
        asked = Asked.checked(result.family, scale, times, after, bool(result.causes))
        return predict(result, as_frame(new, "new"), interval, level, asked)

    def draws(self, variable: str = "beta") -> pd.DataFrame:
        """The posterior draws of one variable, as a long table.

        Parameters
        ----------
        variable : {"beta", "delta", "sigma", "tau", "weight", "slope", "phi", "nu", "group_sd"}
            The target's coefficients; their changes; the noise; the prior's global scale; the
            weights of several sources; the factor on the source's slopes; the negative binomial's
            dispersion; Student t's degrees of freedom; or the sd of a random intercept. A variable
            that the model lacks is an error.

        Returns
        -------
        DataFrame
            ``chain`` and ``draw``, counted from 0, then ``term`` and ``value``. An imputed fit has
            the chains of all its imputations.
        """
        return summaries.of_each_cause(self._result, lambda one: summaries.draws(one, variable))

    def weights(self, level: float = 0.95) -> pd.DataFrame:
        """How much each of several sources is used.

        The weights sum to one, so a single source has weight 1.

        Parameters
        ----------
        level : float
            The probability inside the intervals.

        Returns
        -------
        DataFrame
            ``source``, and its weight's ``estimate``, ``std_error``, ``conf_low`` and
            ``conf_high``.
        """
        return summaries.weights(self._result, checks.positive(level, "level", below=1))

    def random_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Each group's intercept, as its distance from that of a typical group.

        Parameters
        ----------
        level : float
            The probability inside the intervals.

        Returns
        -------
        DataFrame
            ``level``, which is the group's label as text, then ``estimate``, ``std_error``,
            ``conf_low`` and ``conf_high``, on the scale of the linear predictor.

        Examples
        --------
        >>> data = small.assign(site=list("abc") * 20)
        >>> stantl.fit("y ~ . + (1 | site)", data, est, seed=1).random_effects()["level"].tolist()
        ['a', 'b', 'c']
        """
        result = self._regression("has no random intercept.")
        level = checks.positive(level, "level", below=1)
        return summaries.of_each_cause(result, lambda one: summaries.random_effects(one, level))

    def matches(self) -> pd.DataFrame:
        """What each of the source's terms became in your formula.

        Returns
        -------
        DataFrame
            The ``source``, its ``source_term``, your ``term``, and the ``match`` between them. That
            is "matched", "recoded" (another coding or step), "reversed" (the other event),
            "aliased", "baseline", "omitted" (not in the formula), "missing" (declared so),
            "no rows" (a level that no row can have), "new level", "new term", or "starts at 0"
            (beside a source of predictions).
        """
        return summaries.matches(self._result.matches())

    @cached_property
    def _pointwise(self) -> pd.DataFrame:
        return loo.pointwise(self._result)

    def loo(self, pointwise: bool = False) -> pd.DataFrame:
        """Leave-one-out cross-validation, by importance sampling.

        If that is unreliable for at most 10 rows of a regression (their Pareto k is over 0.7),
        the model is sampled again without each of them, and their ``pareto_k`` is given as 0.
        With a random intercept, whole groups are left out, and take the place of rows here.

        Parameters
        ----------
        pointwise : bool
            Give ``elpd`` and ``pareto_k`` for each observation, on the data's index.

        Returns
        -------
        DataFrame
            One row: ``elpd`` (the summed log-density of left-out rows), its ``se``, ``n``,
            ``max_pareto_k``, and ``high_pareto_k``, the count over 0.7, which also warns.
        """
        if pointwise:
            return self._pointwise.copy()
        group = common_groups([self._result])
        loo.warn_if_unreliable(self._pointwise["pareto_k"].to_numpy(), group is not None)
        return pd.DataFrame([loo.total(self._pointwise, loo.unit_weights(self._result, group))])

    def validate(
        self,
        new: Any = None,
        *,
        times: Times = None,
        level: float = 0.95,
        against: "Fit | SourceLike | str | None" = None,
        by: By = None,
    ) -> pd.DataFrame:
        """Score the source as it was published, and this fit, on rows that neither has seen.

        Parameters
        ----------
        new : DataFrame, optional
            Rows with the response and the predictors. Without it, each of the fit's own rows is
            left out in turn; or with a random intercept, each group.
        times : float or list of floats, optional
            For "cox": when to score the risks, with weights for censoring.
        level : float
            The probability inside the metrics' intervals, and inside the prediction intervals that
            ``coverage`` counts.
        against : str, Fit or Source, optional
            Add rows whose ``model`` is "difference": this fit's metric less another model's, with
            a paired interval. That is one of the models of `compare_updates`, by name; another fit
            of the same rows; or another published model.
        by : str or Series, optional
            Score each subgroup, from the same predictions. It is a column of the scored rows, or a
            Series on their index, as a loaded fit needs. It adds the columns ``group`` and ``n``.

        Returns
        -------
        DataFrame
            ``model`` ("source" or "transfer"), ``metric``, ``estimate``, ``conf_low``,
            ``conf_high``, and for "cox" ``time``. The metrics are ``rmse`` and ``coverage``, or
            ``auc`` and ``brier``, or ``c_index``; then ``calibration_intercept`` (ideally 0) and
            ``calibration_slope`` (ideally 1); and for risks ``o_e`` (ideally 1), ``ici`` (ideally
            0) and ``scaled_brier``. What the source cannot give, for want of an intercept, σ or
            baseline survival, is NaN.

        Examples
        --------
        >>> fitted.validate().query("metric == 'rmse'").sort_values("estimate")["model"].tolist()
        ['transfer', 'source']
        """
        cause = "predicts nothing to validate. loo() scores it."
        rival = against._regression(cause) if isinstance(against, Fit) else record_in(against)
        if not (against is None or rival or (isinstance(against, str) and against in _NAMED)):
            raise InputError(
                "against must be 'source' or another Fit, another Source, or one of the updates "
                f"{listing(UPDATES)}, not {clipped(str(against))}."
            )
        models, name = (
            Models.of(self._regression(cause)),
            against if isinstance(against, str) else None,
        )
        return validating.validate(models, new, times, level, rival or name, by)

    def compare_updates(
        self, new: object = None, *, times: Times = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Score this fit beside the usual ways to update a model, all on the same rows.

        "new_intercept" keeps the source's coefficients, and fits only the intercept or the baseline
        hazard. "recalibrated" also fits one factor on them all. "refit" fits the formula to your
        rows alone, with no shrinkage. A fit without a source has only that and "transfer".

        Parameters
        ----------
        new, times, level
            As in `validate`.

        Returns
        -------
        DataFrame
            The columns of `validate`, then ``difference``, ``difference_low`` and
            ``difference_high``: the metric of "transfer" less that model's, with a paired interval.

        Examples
        --------
        >>> fitted.compare_updates().query("metric == 'rmse'")["model"].tolist()
        ['source', 'new_intercept', 'recalibrated', 'refit', 'transfer']
        """
        models = Models.of(self._regression("has no updates to compare."))
        return validating.compare_updates(models, new, times, level)

    def changes(self, level: float = 0.95) -> pd.DataFrame:
        """Which of the source's terms differ in your rows, with intervals that are not shrunk.

        The source's own model, without any new term, is fitted to the rows by maximum likelihood.
        Unlike those of `summary`, these intervals hold for a term that really moved.

        Parameters
        ----------
        level : float
            The probability inside the intervals.

        Returns
        -------
        DataFrame
            ``term``; its ``source`` and ``target`` coefficients; their ``difference``, with
            ``conf_low``, ``conf_high`` and ``p_value``, which allow for the errors of both. What
            the rows cannot say is NaN, with a warning.

        Examples
        --------
        >>> fitted.changes().query("p_value < 0.001")["term"].tolist()
        ['z']
        """
        models = self._regression(
            "has no terms to refit. Its changes are in summary()."
        ).own_models()
        return changes_table(models, checks.positive(level, "level", below=1))

    def net_benefit(
        self,
        thresholds: float | Sequence[float] | None = None,
        *,
        new: object = None,
        times: Times = None,
        level: float = 0.95,
        by: By = None,
    ) -> pd.DataFrame:
        """What is gained by treating the rows whose predicted risk reaches a threshold.

        The net benefit at a threshold t is (true positives − false positives × t / (1 − t)) / rows.
        Treating nobody has 0. It is for logistic and Cox fits, and allows for censoring.

        Parameters
        ----------
        thresholds : float or list of floats, optional
            The risks at which a row would be treated. By default 0.01, 0.02, ..., 0.99.
        new, times, level, by
            As in `validate`. "cox" needs ``times``, unless its source's baseline has only one.

        Returns
        -------
        DataFrame
            ``model`` ("source", "transfer" or "treat_all"), ``threshold``, ``estimate``,
            ``conf_low``, ``conf_high``, and for "cox" ``time``.

        Examples
        --------
        >>> est = stantl.fit_source("I(y > 1) ~ x", big, family="bernoulli")
        >>> risks = stantl.fit("I(y > 1) ~ x", small, est, family="bernoulli", seed=1)
        >>> risks.net_benefit(0.3)["model"].tolist()
        ['source', 'transfer', 'treat_all']
        """
        models = Models.of(self._regression("has no risks."))
        return validating.net_benefit(models, thresholds, new, times, level, by)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        new: object = None,
        times: Times = None,
        by: By = None,
    ) -> None:
        """Write one HTML page for a co-author. It holds no row of data, and fetches nothing.

        It opens with the findings in plain sentences. It has the cohort, the effects before and
        after, their validation with its plots, the other updates, any subgroups, the source's
        sheet, the warnings, the equation and a paragraph of methods. It needs the extra ``report``.

        Parameters
        ----------
        path : str or path
            The HTML file to write.
        new, times, by
            As in `validate`. For "cox" the default is the time of `plot`.
        """
        result = self._regression("has no report. Its estimates are in summary().")
        subject = Subject(Models.of(result), result.account, result.as_source(), result.own_models)
        page.write(path, subject, new, times, by)

    def to_arviz(self) -> Any:
        """The fit for ArviZ: an ``InferenceData`` on 0.23, a ``DataTree`` on 1.x.

        It has the groups posterior, sample_stats, observed_data, log_likelihood and
        posterior_predictive. Term names are the coordinate ``term``, and the response is ``y``.
        A Cox fit's copies are times of events, censored only at the last follow-up, so compare
        them with Kaplan–Meier's curve, as ``plot("ppc")`` does, and not with ``y``.

        An imputed fit has the chains of all its imputations. So ArviZ's R-hat compares imputations,
        and can be high when nothing is wrong. With ``(1 | g)``, the log-likelihood is each row's
        given its group's intercept.
        """
        return inference_data.to_arviz(self._result)

    def plot(
        self,
        kind: str = "coef",
        *,
        level: float = 0.95,
        ax: Any = None,
        new: Any = None,
        times: Times = None,
        by: By = None,
    ) -> Any:
        """Draw the fit, leaving out the intercept. It needs the extra ``plot``.

        Parameters
        ----------
        kind : str
            What to draw.

            - "coef": the source's coefficients beside the target's.
            - "delta": the changes.
            - "shrinkage": how far each term stays with the source.
            - "ppc": the response beside copies simulated from the fit.
            - "calibration": observed against predicted, for the source and the fit.
            - "decision": their `net_benefit`.
            - "subgroups": their scores in each subgroup, which needs ``by``.
            - "survival": for "cox", fitted survival beside Kaplan–Meier's.
        level : float
            The probability inside the intervals.
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.
        new, times, by
            For "calibration", "decision" and "subgroups", as in `validate`. "cox" takes one time.
            By default it is the last for which the source lists a baseline survival, or else the
            median time of an event.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        checks.one_of(kind, kinds.kinds(self._result), "kind")
        level = checks.positive(level, "level", below=1)
        if kind in ("calibration", "decision", "subgroups"):
            models = Models.of(self._regression("has no calibration."))
            return validating.plot(kind, models, new, times, level, ax, by)
        if not (new is None and times is None and by is None):
            raise InputError(
                "new=, times= and by= are for the calibration plot, the decision curve and the "
                f"subgroups, not {kind!r}."
            )
        return kinds.plot(kind, self._result, level, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `load` reads. It holds the draws and the target's rows.

        Parameters
        ----------
        path : str or path
            The file to write. The write is atomic, so a failure leaves any earlier file whole.
        """
        fit_file.write(self._result, path)

    def _regression(self, otherwise: str) -> RegressionResult:
        """Return the RegressionResult. A fit of means raises an error that ends ``otherwise``."""
        if self._result.kind != "regression":
            raise InputError(f"A fit of means {otherwise}")
        return cast(RegressionResult, self._result)

    def __repr__(self) -> str:
        return display.as_text(self._result.title, self.glance(), self.summary())

    def _repr_html_(self) -> str:
        return display.as_html(self._result.title, self.glance(), self.summary())


def result_of(fit: Fit) -> Result:
    """The result behind a Fit."""
    return fit._result
