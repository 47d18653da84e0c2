"""The steps from a user's arguments to a table or a plot, which Fit and Evaluation share."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stantl import checks
from stantl.errors import InputError, warn
from stantl.plots.calibration import calibration
from stantl.plots.decision import decision
from stantl.results.regression import RegressionResult
from stantl.validation.held_out import HeldOut, Models, held_out, with_rival
from stantl.validation.metrics import metrics_table, report_scarcity
from stantl.validation.net_benefit import benefit_table, checked_thresholds
from stantl.validation.predictions import Times

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def validate(
    models: Models, new: object, times: Times, level: float, against: RegressionResult | str | None
) -> pd.DataFrame:
    """Return the table of `Fit.validate`: each model's metrics on held-out rows.

    ``against`` is "source" or another fit, for which paired differences are added.
    """
    level = checks.positive(level, "level", below=1)
    rival: HeldOut | None
    if isinstance(against, RegressionResult) and models.fit:
        held, rival = with_rival(models.fit, against, new, times, level)
    else:
        if against and not models.published:
            raise InputError("against='source', but this fit has no source. Give another Fit.")
        held = held_out(models, new, times, level)
        rival = held.only("source") if against else None
    # A fit's source that only lacks an intercept is documented, and has nothing to be passed.
    if held.lacking and (held.validation.has_times or rival or not models.fit):
        warn(f"{held.lacking} The source's metrics that need its predictions are NaN.")
    return metrics_table(held, rival)


def net_benefit(
    models: Models, thresholds: object, new: object, times: Times, level: float
) -> pd.DataFrame:
    """Return the table of `Fit.net_benefit`: each model's net benefit at each risk threshold."""
    asked = checked_thresholds(thresholds)
    _require_risks(models)
    if times is None and models.kind.has_times:
        baseline = models.published and models.published.baseline
        if not baseline or len(baseline.times) != 1:
            raise InputError("Net benefit is for the risk by some time. Pass times=.")
        times = baseline.times
    return benefit_table(_predicted(models, new, times, level), asked)


def plot(
    kind: str, models: Models, new: object, times: Times, level: float, ax: "Axes | None"
) -> "Axes":
    """Draw the "calibration" or "decision" plot of held-out predictions, and return the axes."""
    if times is not None and checks.floats(times, "times").size > 1:
        raise InputError(f"A {kind} plot shows one time. Draw one for each.")
    held = _predicted(models, new, models.default_time(times), level)
    if kind == "calibration":
        return calibration(held, ax)
    table = benefit_table(held, checked_thresholds(None))
    return decision(table, held.validation.predicted_name(0), ax)


def _require_risks(models: Models) -> None:
    if not models.kind.has_risks:
        raise InputError(
            "Net benefit needs risks, of a yes/no or a survival outcome, and this model is "
            f"{models.rows.family.name!r}."
        )


def _predicted(models: Models, new: object, times: Times, level: float) -> HeldOut:
    """Return the models' held-out predictions, or raise an error if no model can give any."""
    held = held_out(models, new, times, checks.positive(level, "level", below=1))
    if held.validation.why_no_risks:
        raise InputError(held.validation.why_no_risks)
    if held.lacking:
        source, count = held.models["source"], max(len(held.validation.times), 1)
        if not models.fit and all(
            np.isnan(held.validation.predicted(source, at)).all() for at in range(count)
        ):
            raise InputError(held.lacking)
        warn(f"{held.lacking} The source is left out where it has no predictions.")
    report_scarcity(held.validation)
    return held
