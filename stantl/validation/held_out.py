"""What the source and the fit predict for rows that they have not seen."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stantl.errors import InputError, warn
from stantl.families.dropped import complete_response
from stantl.formula.frames import as_frame
from stantl.formula.overlap import Fingerprints, rows_in_common
from stantl.formula.terms import report_dropped
from stantl.results.published import Published
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation import comparison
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

    @classmethod
    def of(cls, fit: RegressionResult) -> "Models":
        """A fit, and its source if it has one."""
        return cls(fit.rows, fit.published, fit)

    @property
    def kind(self) -> type[Validation]:
        """How its outcome is validated."""
        return VALIDATIONS[self.rows.family.outcome]

    def default_time(self, times: Times) -> Times:
        """A plot's or a report's ``times=``, which for a survival outcome has a default."""
        baseline = self.published and self.published.baseline
        listed = list(baseline.times) if baseline and not baseline.curve else []
        return self.kind.default_time(self.rows.y, listed) if times is None else times


@dataclass
class HeldOut:
    """Rows with their way of being scored, and the predictions of "source" and "transfer"."""

    validation: Validation
    models: dict[str, Predictions]
    lacking: str | None = None  # why the source does not predict, or not at every time

    def only(self, name: str) -> "HeldOut":
        """With one of the models."""
        return replace(self, models={name: self.models[name]})


def held_out(models: Models, new: object, times: Times, conf_level: float) -> HeldOut:
    """For ``new`` rows, or with None for the models' own rows, which a fit leaves out in turn."""
    fit, frame = models.fit, None if new is None else as_frame(new, "new")
    asked = models.kind.checked_times(models.rows, fit, times)
    rows, frame = (models.rows, None) if frame is None else _new_rows(models, frame)
    if len(rows) < 3:
        raise InputError(f"Validation needs at least 3 complete rows, and there are {len(rows)}.")
    validation = models.kind(rows, asked, conf_level)
    held = HeldOut(validation, {})
    if published := models.published:
        eta = rows.term_columns @ np.nan_to_num(published.coef) + rows.offset
        if lacking := published.why_only_ranks(rows):
            held.models["source"] = Predictions.of_score(eta, asked)
        else:
            held.models["source"] = validation.of_source(eta, published)
        held.lacking = lacking or (published.baseline.lacks(asked) if published.baseline else None)
    if fit:
        ours = left_out(fit, validation) if frame is None else validation.of_new_rows(fit, frame)
        held.models["transfer"] = ours
    return held


def with_rival(
    fit: RegressionResult, other: RegressionResult, new: object, times: Times, conf_level: float
) -> tuple[HeldOut, HeldOut]:
    """What `held_out` gives for a fit, and for another fit alone, on the same rows."""
    if fit.family.outcome != other.family.outcome:
        raise InputError(
            f"A {fit.family.name} fit and a {other.family.name} fit have no metrics in common."
        )
    if new is None and (problem := comparison.other_observations(fit, other)):
        raise InputError(f"against= needs a fit of the same rows, but {problem}.")
    if new is not None:
        frame = as_frame(new, "new")
        both = [one.rows.design.cases(frame, with_response=True) for one in (fit, other)]
        complete = both[0].complete & both[1].complete
        report_dropped(int(complete.sum()), len(frame), sorted({*both[0].gaps, *both[1].gaps}))
        new = frame[complete]
    ours = held_out(Models.of(fit), new, times, conf_level)
    theirs = held_out(Models(other.rows, None, other), new, times, conf_level)
    one, two = (side.validation.rows for side in (ours, theirs))
    if not np.allclose(one.family.observed(one.y), two.family.observed(two.y)):
        raise InputError(f"The fits' responses differ ({fit.response!r} and {other.response!r}).")
    return ours, theirs


def _new_rows(models: Models, frame: pd.DataFrame) -> tuple[Rows, pd.DataFrame]:
    """The complete rows of a user's table, as arrays and as a table. Warns of fitted ones."""
    design, family = models.rows.design, models.rows.family
    cases = design.cases(frame, with_response=True)
    rows = Rows.of(design, family, cases, complete_response(family, design.response, cases))
    prints = (Fingerprints.of(r.x, r.y, r.index) for r in (models.rows, rows))
    if models.fit and (count := rows_in_common(*prints)):
        warn(
            f"About {count} of these {len(rows)} are rows that were fitted, so they count twice "
            "and flatter the fit. Give only other rows as new=, or leave it out."
        )
    return rows, frame[cases.complete]
