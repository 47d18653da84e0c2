"""What the source and the fit predict for rows that they have not seen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np
import pandas as pd

from stantl import checks
from stantl.errors import InputError, distinct_warnings, warn
from stantl.families.dropped import complete_response
from stantl.formula.evaluate import CompleteCases
from stantl.formula.frames import as_frame
from stantl.formula.overlap import Fingerprints, rows_in_common
from stantl.formula.stacked import report_stacked
from stantl.formula.terms import report_dropped
from stantl.formula.weights import sampled
from stantl.imputation.imputer import Imputer, completed
from stantl.results.published import Published
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation import causes, comparison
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

    @classmethod
    def of(cls, fit: RegressionResult, with_source: bool = True) -> "Models":
        """Collect the models to validate from a fit: itself and, if wanted, any source it has."""
        parts = [cls.of(part, with_source) for part in fit.parts] if fit.imputer else []
        others = {k: other.published for k, other in fit.competitors.items() if other.published}
        source = (
            replace(fit.published, competitors=others) if with_source and fit.published else None
        )
        return cls(fit.observed, source, fit, fit.imputer, parts)

    def cases(self, frame: pd.DataFrame) -> CompleteCases:
        """The rows of new data that can be scored. With an imputer they may lack predictors."""
        design = self.rows.design
        if self.imputer:
            design = replace(design, names=[], columns=[], levels={})
        return design.cases(frame, with_response=True)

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

    def horizon(self, times: list[float]) -> float:
        """Return the time whose risks rank the rows, for a model that has no one linear score."""
        return max(checks.times(self.default_time(times or None)))


@dataclass
class HeldOut:
    """Rows with their way of being scored, and the predictions of "source" and "transfer"."""

    validation: Validation
    models: dict[str, Predictions]
    lacking: str | None = None  # why the source does not predict, or not at every time
    imputations: Sequence["HeldOut"] = ()  # ``models`` then has their mean predictions

    @property
    def each(self) -> Sequence["HeldOut"]:
        """The `HeldOut` of each imputation; or if there are none, a list of just this one."""
        return self.imputations or [self]

    def only(self, name: str) -> "HeldOut":
        """Return a copy that has only the predictions of the model ``name``."""
        imputations = [one.only(name) for one in self.imputations]
        return replace(self, models={name: self.models[name]}, imputations=imputations)


def held_out(
    models: Models,
    new: object,
    times: Times,
    conf_level: float,
    group: pd.Categorical | None = None,
) -> HeldOut:
    """Return the source's and the fit's predictions of ``new`` rows, ready to be scored.

    If ``new`` is None, the rows are those of ``models``, and a fit leaves each out in turn. If
    ``group`` is given, it leaves out whole groups.
    """
    frame = None if new is None else sampled(as_frame(new, "new"), models.rows.design.weights)
    each = []
    with distinct_warnings():
        for part, rows, tables in _scored(models, frame):
            rows = rows if group is None else replace(rows, group=group)
            each.append(_of_one(part, rows, tables, times, conf_level))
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
    models: Models, rows: Rows, tables: list[pd.DataFrame], times: Times, conf_level: float
) -> HeldOut:
    """Return the source's and the fit's predictions of ``rows``, for one imputation.

    ``tables`` are the completions of new rows. If there are none, the fit leaves out its own rows.
    """
    fit = models.fit
    asked = models.kind.checked_times(rows, fit, times)
    if len(rows) < 3:
        raise InputError(f"Validation needs at least 3 complete rows, and there are {len(rows)}.")
    validation = models.kind(replace(rows, y=rows.y.normalised()), asked, conf_level)
    held = HeldOut(validation, {})
    if published := models.published:
        eta = published.eta(rows)
        if lacking := published.why_only_ranks(rows):
            held.models["source"] = Predictions.of_score(eta.mean(axis=0), asked)
        elif published.competitors:
            held.models["source"] = causes.of_source(validation, published, models.horizon(asked))
        else:
            held.models["source"] = validation.of_source(eta, published)
        held.models["source"].has_scale = published.prediction_scale != "score"
        held.lacking = lacking or published.lacks(asked, rows.design.stratum_levels)
        if held.lacking and published.prediction_scale and not (lacking or fit):
            raise InputError(held.lacking)  # nothing at all could be scored at that time
    if fit and fit.competitors:
        horizon = models.horizon(asked)
        held.models["transfer"] = (
            causes.of_fit(validation, fit, horizon, own=False)
            if tables
            else causes.of_left_out(validation, fit, horizon)
        )
    elif fit:
        ours = validation.of_new_rows(fit, tables) if tables else left_out(fit, validation)
        held.models["transfer"] = ours
    return held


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
        if fit.rows.design.weights != other.rows.design.weights:
            sides[1] = sides[1].weighted_by(fit.rows.design.weights)
        frame = as_frame(new, "new")
        both = [side.cases(frame) for side in sides]
        complete = both[0].complete & both[1].complete
        report_dropped(int(complete.sum()), len(frame), sorted({*both[0].gaps, *both[1].gaps}))
        new = frame[complete]
    ours, theirs = (held_out(side, new, times, conf_level, group) for side in sides)
    one, two = (side.validation.rows for side in (ours, theirs))
    if not np.allclose(one.y.observed, two.y.observed):
        raise InputError(f"The fits' responses differ ({fit.response!r} and {other.response!r}).")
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
