"""evaluate: a published model alone, on the user's rows."""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import pandas as pd

from stantl import checks
from stantl.api import evaluating, validating
from stantl.api.as_source import as_sources
from stantl.api.source import Source, record_of
from stantl.errors import InputError, note_warnings
from stantl.families import FAMILIES, check_cause, get_family
from stantl.formula.terms import response_of
from stantl.formula.weights import Weights, attached
from stantl.imputation.cohort import as_frames
from stantl.pipeline.plan import Plan
from stantl.report import page
from stantl.report.findings import Subject
from stantl.results.published import Evaluated, OwnModel
from stantl.results.summaries import matches
from stantl.sources.record import SourceRecord
from stantl.validation.changes import changes_table
from stantl.validation.predictions import Times
from stantl.validation.subgroups import By

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Evaluation:
    """A source on the target's rows, with no update. Made by `evaluate`.

    Its methods are those of a `Fit`, and give the rows whose ``model`` is "source".
    """

    def __init__(self, evaluated: Evaluated, plan: Plan) -> None:
        self._evaluated, self._plan, self._models = evaluated, plan, evaluating.models_of(evaluated)

    def validate(
        self,
        new: object = None,
        *,
        times: Times = None,
        level: float = 0.95,
        against: Source | None = None,
        by: By = None,
    ) -> pd.DataFrame:
        """Score the source's discrimination and calibration.

        Parameters
        ----------
        new : DataFrame, optional
            Rows with the response and the predictors. By default, those given to `evaluate`.
        times, level, by
            As in `Fit.validate`.
        against : Source, optional
            Another published model. It adds rows whose ``model`` is "difference": this source's
            metric less the other's, with a paired interval.

        Returns
        -------
        DataFrame
            The columns and metrics of `Fit.validate`.
        """
        if not isinstance(against, Source | None):
            raise InputError(
                "An evaluation is set against another Source, which as_source makes. To set it "
                "against an update, call the fit's validate(against='source')."
            )
        rival = None if against is None else record_of(against)
        return validating.validate(self._models, new, times, level, rival, by)

    def net_benefit(
        self,
        thresholds: float | Sequence[float] | None = None,
        *,
        new: object = None,
        times: Times = None,
        level: float = 0.95,
        by: By = None,
    ) -> pd.DataFrame:
        """What is gained by treating the rows whose risk under the source reaches a threshold.

        Parameters
        ----------
        thresholds, times, level, by
            As in `Fit.net_benefit`.
        new : DataFrame, optional
            Rows with the response and the predictors. By default, those given to `evaluate`.

        Returns
        -------
        DataFrame
            The columns of `Fit.net_benefit`, where ``model`` is "source" or "treat_all".
        """
        return validating.net_benefit(self._models, thresholds, new, times, level, by)

    def changes(self, level: float = 0.95) -> pd.DataFrame:
        """Which of the source's terms differ in these rows, by a fit with no shrinkage.

        Parameters
        ----------
        level : float
            The probability inside the intervals.

        Returns
        -------
        DataFrame
            The columns of `Fit.changes`, with one row for each term.
        """
        return changes_table(self._own_models(), checks.positive(level, "level", below=1))

    def _own_models(self) -> dict[str, OwnModel]:
        kept, rows = self._evaluated.kept, self._evaluated.rows
        if not (self._plan.impute or self._plan.formula.causes):
            return {"": OwnModel(self._evaluated.published, rows)}
        return self._plan.own_models(kept.rows("changes()", "Call evaluate again."))

    def plot(
        self,
        kind: str = "calibration",
        *,
        level: float = 0.95,
        ax: "Axes | None" = None,
        new: object = None,
        times: Times = None,
        by: By = None,
    ) -> "Axes":
        """Draw how well the source predicts. It needs the extra ``plot``.

        Parameters
        ----------
        kind : {"calibration", "decision", "subgroups"}
            Observed against predicted; the net benefit, for risks only; or the scores in each
            subgroup, which needs ``by``.
        level, ax, new, times, by
            As in `Fit.plot`.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        kinds = ["calibration", "subgroups", *["decision"] * self._models.kind.has_risks]
        checks.one_of(kind, kinds, "kind")
        return validating.plot(kind, self._models, new, times, level, ax, by)

    def matches(self) -> pd.DataFrame:
        """Return what each of the source's terms became, with the columns of `Fit.matches`."""
        return matches(self._evaluated.published.all_pairs)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        new: object = None,
        times: Times = None,
        by: By = None,
    ) -> None:
        """Write one self-contained HTML page about the source. It needs the extra ``report``.

        Parameters
        ----------
        path, new, times, by
            As in `Fit.report`.
        """
        evaluated = self._evaluated
        subject = Subject(self._models, evaluated.account, evaluated.source, self._own_models)
        page.write(path, subject, new, times, by)

    def __repr__(self) -> str:
        rows = self._models.rows
        return f"<stantl.Evaluation: {rows.title}, {len(rows):,} rows>"


def evaluate(
    formula: str,
    data: object,
    source: object,
    *,
    family: str | None = None,
    new_terms: Sequence[str] = (),
    missing_terms: Sequence[str] = (),
    impute: int | None = None,
    cause: object = None,
    weights: Weights = None,
) -> Evaluation:
    """Validate a published model on your rows, as it stands. Nothing is fitted or sampled.

    Parameters
    ----------
    formula, data, new_terms, missing_terms
        As in `fit`. ``"y ~ source()"`` builds the source's own terms. A new term has no effect.
    source
        One source, in any form that `as_source` takes.
    family : str, optional
        As in `fit`. By default it is the source's, or else the only one that suits the response.
    impute : int, optional
        Keep the rows that lack predictors. Their gaps are filled without the outcome, and the
        metrics of this many imputations are pooled. The same rows always give the same answer.
    cause : optional
        The event of interest, as in `fit`. The source's risks are then scored against its
        cumulative incidence, whether or not the source allowed for competing events.
    weights : str, optional
        The column of sampling weights, as in `fit`. Every score is then one of the population.

    Returns
    -------
    Evaluation
        The source on these rows. Its `Evaluation.validate` gives the scores.

    Examples
    --------
    >>> est = stantl.fit_source("y ~ .", big)
    >>> evaluate("y ~ source()", small, est).validate()["metric"].tolist()
    ['rmse', 'coverage', 'calibration_intercept', 'calibration_slope']
    """
    given, column = attached(as_frames(data, impute), weights)
    frame = given[0]
    with note_warnings() as noted:
        if len(sources := as_sources(source)) != 1:
            raise InputError(f"evaluate takes one source, not {len(sources)}. Call it for each.")
        (record,) = sources.values()
        family = _family(formula, frame, record) if family is None else family
        if get_family(family).has_causes:
            check_cause(get_family(family), cause)
        plan = Plan(
            formula,
            frame,
            sources,
            family=family,
            standardize=False,
            new_terms=new_terms,
            missing_terms=missing_terms,
            impute=impute,
            cause=cause,
            weights=column,
            to_fit=False,
        )
    return Evaluation(evaluating.evaluated(plan, given, record, noted), plan)


def _family(formula: str, frame: pd.DataFrame, source: SourceRecord) -> str:
    """Return the name of the family to evaluate with, when the caller gives none.

    The response's form decides, as Surv() does; then the source; then the response's values. Counts
    could be linear or log-linear, so they are an error at that last step.
    """
    outcome = response_of(formula, list(frame.columns))
    call = outcome.response.partition("(")[0]
    if having := [name for name, family in FAMILIES.items() if family.call == call]:
        return source.family if source.family in having else having[0]
    if source.family:
        return source.family
    values = outcome.cases(frame, {}).values(outcome.response)
    with suppress(InputError):
        FAMILIES["bernoulli"].response(outcome.response, values)
        return "bernoulli"
    try:
        FAMILIES["poisson"].response(outcome.response, values)
    except InputError:
        return "gaussian"
    raise InputError(
        f"{outcome.response} holds counts, and the source does not say whether it is a linear or a "
        "log-linear model. Pass family=."
    )
