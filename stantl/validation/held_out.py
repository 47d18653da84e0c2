"""What the source and the fit predict for rows that they have not seen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle, islice

import numpy as np
import pandas as pd

from stantl import checks
from stantl.checks import Array
from stantl.errors import InputError, distinct_warnings, warn
from stantl.families.dropped import complete_response
from stantl.formula.evaluate import CompleteCases
from stantl.formula.frames import as_frame
from stantl.formula.overlap import Fingerprints, rows_in_common
from stantl.formula.stacked import report_stacked
from stantl.formula.terms import report_dropped
from stantl.formula.weights import UNNAMED, sampled
from stantl.imputation.imputer import Imputer, completed
from stantl.results.kept import Kept
from stantl.results.published import Published
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation import causes, comparison, updates
from stantl.validation.left_out import left_out
from stantl.validation.outcomes import BinaryValidation, Validation
from stantl.validation.predictions import Predictions, Times
from stantl.validation.survival import SurvivalValidation

VALIDATIONS = {"number": Validation, "binary": BinaryValidation, "survival": SurvivalValidation}


@dataclass
class Models:
    """What is validated: a source, a fit, or both, with the rows that they were given."""

    rows: Rows
    published: Published | None
    fit: RegressionResult | None = None
    imputer: Imputer | None = None
    parts: Sequence["Models"] = ()  # with an imputer, those of each imputation
    kept: Kept = field(default_factory=Kept)

    @classmethod
    def of(cls, fit: RegressionResult, with_source: bool = True) -> "Models":
        """Collect the models to validate from a fit: itself and, if wanted, any source it has."""
        parts = [cls.of(part, with_source) for part in fit.parts] if fit.imputer else []
        others = {k: other.published for k, other in fit.competitors.items() if other.published}
        source = (
            replace(fit.published, competitors=others) if with_source and fit.published else None
        )
        return cls(fit.observed, source, fit, fit.imputer, parts, fit.kept)

    def cases(self, frame: pd.DataFrame) -> CompleteCases:
        """The rows of new data that can be scored. With an imputer they may lack predictors."""
        design = self.rows.design
        if self.imputer:
            design = replace(design, names=[], columns=[], levels={})
        return design.cases(frame, with_response=True)

    @property
    def usual_updates(self) -> tuple[str, ...]:
        """The updates that a fit is compared with. Without a source, there is only the refit."""
        if not self.fit:
            return ()
        return updates.UPDATES if self.published else ("refit",)

    def weighted_by(self, column: str) -> "Models":
        """Return the models with new rows weighted by ``column``, however they were fitted."""
        return replace(
            self, rows=replace(self.rows, design=replace(self.rows.design, weights=column))
        )

    @property
    def kind(self) -> type[Validation]:
        """The `Validation` class for this kind of outcome."""
        return VALIDATIONS[self.rows.family.outcome.kind]

    def default_time(self, times: Times) -> Times:
        """Return ``times`` for a plot or report, or if it is None, a survival outcome's default."""
        baseline = self.published and self.published.baseline
        listed = list(baseline.times) if baseline and not baseline.curve else []
        return self.kind.default_time(self.rows, listed) if times is None else times

    def horizon(self, validation: Validation) -> float:
        """Return the time whose risks rank the rows, for a model that has no one linear score."""
        on_rows = replace(self, rows=validation.rows)
        return max(checks.times(on_rows.default_time(validation.times or None)))


@dataclass
class HeldOut:
    """Rows with their way of being scored, and predictions by the name of their model."""

    validation: Validation
    models: dict[str, Predictions]
    lacking: str | None = None  # why the source does not predict, or not at every time
    imputations: Sequence["HeldOut"] = ()  # ``models`` then has their mean predictions
    origin: Models | None = None  # what predicts
    kept: Kept = field(default_factory=Kept)  # the user's table of these rows

    @property
    def each(self) -> Sequence["HeldOut"]:
        """The `HeldOut` of each imputation; or if there are none, a list of just this one."""
        return self.imputations or [self]

    def only(self, *names: str) -> "HeldOut":
        """Return a copy that has only the predictions of those of ``names`` that it has."""
        models = {name: self.models[name] for name in names if name in self.models}
        return replace(
            self, models=models, imputations=[one.only(*names) for one in self.imputations]
        )

    def take(self, rows: Array) -> "HeldOut":
        """Return the same predictions of some rows. The source is scored as on those rows alone."""
        some = self.validation.rows.take(rows)
        validation = replace(self.validation, rows=replace(some, y=some.y.normalised()))
        models = {name: model.take(rows) for name, model in self.models.items()}
        if "source" in models and models["source"].horizon and self.origin and not self.imputations:
            models["source"] = _of_source(self.origin, validation)[0]  # its rows choose that time
        imputations = [one.take(rows) for one in self.imputations]
        return HeldOut(validation, models, self.lacking, imputations, self.origin)


def held_out(
    models: Models,
    new: object,
    times: Times,
    conf_level: float,
    group: pd.Categorical | None = None,
    named: Sequence[str] = (),
) -> HeldOut:
    """Return the source's and the fit's predictions of ``new`` rows, ready to be scored.

    If ``new`` is None, the rows are those of ``models``, and a fit leaves each out in turn. If
    ``group`` is given, it leaves out whole groups. The ``named`` updates predict too.
    """
    frame = None if new is None else sampled(as_frame(new, "new"), models.rows.design.weights)
    if (
        frame is not None
        and models.rows.design.weights == UNNAMED
        and models.rows.y.weights is not None
    ):
        warn(
            "The model's weights were no column of its data, so the new rows count equally. If "
            "they are a weighted sample too, give weights= the name of a column that both have."
        )
    each = []
    with distinct_warnings():
        for part, rows, tables in _scored(models, frame):
            rows = rows if group is None else replace(rows, group=group)
            each.append(_of_one(part, rows, tables, times, conf_level, named))
    each[0].kept = models.kept if frame is None else Kept([frame], models.cases(frame).complete)
    if len(each) == 1:
        return each[0]
    means = {k: Predictions.averaged([one.models[k] for one in each]) for k in each[0].models}
    return replace(each[0], models=means, imputations=each)


def _scored(
    models: Models, frame: pd.DataFrame | None
) -> Iterator[tuple[Models, Rows, list[pd.DataFrame]]]:
    """Yield, for each imputation, its models, the rows to score, and their completed tables.

    ``frame`` holds new rows. If it is None, the models' rows are scored, and there are no tables.
    """
    imputer, parts = models.imputer, models.parts or [models]
    if frame is None:
        for number, part in enumerate(parts):
            yield part, imputer.scored(part.rows, number) if imputer else part.rows, []
        return
    design, family, cases = models.rows.design, models.rows.family, models.cases(frame)
    y, frame = complete_response(family, design, cases), frame[cases.complete]
    frame = imputer.with_groups_values(frame, models.rows) if imputer else frame
    for number, part in enumerate(parts if not imputer else islice(cycle(parts), imputer.count)):
        tables = imputer.completions(frame, number) if imputer else [frame]
        rows = Rows.of(design, family, design.cases(tables[0]) if imputer else cases, y)
        rows = completed(rows, tables) if len(tables) > 1 else rows
        if not number:
            report_stacked(frame, rows.as_columns())
        if models.fit and not number:
            _report_fitted(part.rows, rows)
        yield part, rows, tables
        if len(parts) == len(tables) == 1:  # neither the fit's rows nor these have gaps
            return


def _of_one(
    models: Models,
    rows: Rows,
    tables: list[pd.DataFrame],
    times: Times,
    conf_level: float,
    named: Sequence[str],
) -> HeldOut:
    """Return the predictions of ``rows`` for one imputation: the source's, updates' and fit's.

    ``tables`` are the completions of new rows. If there are none, the fit leaves out its own rows.
    """
    fit = models.fit
    asked = models.kind.checked_times(rows, fit, times)
    if len(rows) < 3:
        raise InputError(f"Validation needs at least 3 complete rows, and there are {len(rows)}.")
    validation = models.kind(replace(rows, y=rows.y.normalised()), asked, conf_level)
    held, horizon = HeldOut(validation, {}, origin=models), partial(models.horizon, validation)
    if models.published:
        held.models["source"], held.lacking = _of_source(models, validation)
    if fit is None:
        return held
    for name in named:
        held.models[name] = updates.predictions(name, fit, validation, not tables, horizon)
    if fit.competitors and tables:
        held.models["transfer"] = causes.of_fit(validation, fit, horizon(), own=False)
    elif fit.competitors:
        held.models["transfer"] = causes.of_left_out(validation, fit, horizon())
    else:
        ours = validation.of_new_rows(fit, tables) if tables else left_out(fit, validation)
        held.models["transfer"] = ours
    return held


def _of_source(models: Models, validation: Validation) -> tuple[Predictions, str | None]:
    """Return the source's predictions, and why it has none or not at every time, or None."""
    source, rows = models.published, validation.rows
    assert source is not None
    if only_ranks := source.why_only_ranks(rows):
        found = Predictions.of_score(source.eta(rows).mean(axis=0), validation.times)
    elif source.competitors:
        found = causes.of_source(validation, source, models.horizon(validation))
    else:
        found = validation.of_source(source.eta(rows), source)
    found.has_scale = source.prediction_scale != "score"
    lacking = only_ranks or source.lacks(validation.times, rows.design.stratum_levels)
    if lacking and source.prediction_scale and not (only_ranks or models.fit):
        raise InputError(lacking)  # nothing at all could be scored at that time
    return found, lacking


def with_rival(
    fit: RegressionResult, other: RegressionResult, new: object, times: Times, conf_level: float
) -> tuple[HeldOut, HeldOut]:
    """Return held-out predictions of the same rows: by ``fit`` and its source, and by ``other``."""
    if fit.family.outcome.kind != other.family.outcome.kind:
        raise InputError(
            f"A {fit.family.name} fit and a {other.family.name} fit have no metrics in common."
        )
    if new is None and (problem := comparison.other_observations(fit, other)):
        raise InputError(f"against= needs a fit of the same rows, but {problem}.")
    sides, group = [Models.of(fit), Models.of(other, with_source=False)], None
    if new is None:
        group = comparison.common_groups([fit, other])
    else:
        sides[1] = sides[1].weighted_by(fit.rows.design.weights)
        frame = as_frame(new, "new")
        both = [side.cases(frame) for side in sides]
        complete = both[0].complete & both[1].complete
        report_dropped(int(complete.sum()), len(frame), sorted({*both[0].gaps, *both[1].gaps}))
        new = frame[complete]
    ours, theirs = (held_out(side, new, times, conf_level, group) for side in sides)
    one, two = (side.validation.rows.y for side in (ours, theirs))
    if not np.allclose(one.observed, two.observed) or (
        one.kind == "survival" and not one.equals(two)
    ):
        raise InputError(f"The fits' responses or events differ ({fit.title} and {other.title}).")
    return ours, theirs


def _report_fitted(fitted: Rows, rows: Rows) -> None:
    """Warn if some of the new ``rows`` are among those that were ``fitted``."""
    if count := rows_in_common(
        *(Fingerprints.of(r.x, r.y.recorded, r.index) for r in (fitted, rows))
    ):
        warn(
            f"About {count} of these {len(rows)} are rows that were fitted, so they count twice "
            "and flatter the fit. Give only other rows as new=, or leave it out."
        )
