"""The steps from a user's arguments to a table or a plot, which Fit and Evaluation share."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from stantl import checks
from stantl.api.evaluating import with_other_source
from stantl.errors import InputError, warn
from stantl.plots.calibration import calibration
from stantl.plots.decision import decision
from stantl.plots.subgroups import forest
from stantl.results.regression import RegressionResult
from stantl.sources.record import SourceRecord
from stantl.validation import subgroups
from stantl.validation.held_out import HeldOut, Models, held_out, with_rival
from stantl.validation.metrics import metrics_table, report_limits, report_scarcity, updates_table
from stantl.validation.net_benefit import benefit_table, checked_thresholds
from stantl.validation.predictions import Times
from stantl.validation.subgroups import By
from stantl.validation.updates import UPDATES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Rival: TypeAlias = RegressionResult | SourceRecord | str | None


def validate(
    models: Models, new: object, times: Times, level: float, against: Rival, by: By
) -> pd.DataFrame:
    """Return the table of `Fit.validate`: each model's metrics on held-out rows.

    ``against`` is a model's name, another fit or another source, for which differences are added.
    """
    level, name = (
        checks.positive(level, "level", below=1),
        against if isinstance(against, str) else "",
    )
    rival: HeldOut | None = None
    if name not in ("", "refit") and not models.published:
        raise InputError(f"against={name!r}, but this fit has no source. Give 'refit' or a Fit.")
    if isinstance(against, RegressionResult) and models.fit:
        held, rival = with_rival(models.fit, against, new, times, level)
    else:
        held = held_out(models, new, times, level, named=[name] * (name in UPDATES))
    labels = None if by is None else subgroups.labels_of(held, by)
    if isinstance(against, SourceRecord):
        held, rival, both = with_other_source(held, models, against)
        labels = None if labels is None else labels.iloc[both]
    elif name:
        held, rival = held.only("source", "transfer"), held.only(name)
    _report_lacking(held, name == "source" or not models.fit)
    if labels is None:
        return metrics_table(held, rival)
    return subgroups.table_by(
        held, labels, lambda rows: metrics_table(held.take(rows), rival and rival.take(rows))
    )


def compare_updates(models: Models, new: object, times: Times, level: float) -> pd.DataFrame:
    """Return the table of `Fit.compare_updates`."""
    named = models.usual_updates
    held = held_out(models, new, times, checks.positive(level, "level", below=1), named=named)
    _report_lacking(held, False)
    return updates_table(held)


def _report_lacking(held: HeldOut, matters: bool) -> None:
    """Warn of what the source or the rows cannot give."""
    # A fit's source that only lacks an intercept is documented, and has nothing to be passed.
    if held.lacking and (held.validation.has_times or matters):
        warn(f"{held.lacking} The source's metrics that need its predictions are NaN.")
    report_limits(held.validation)


def net_benefit(
    models: Models, thresholds: object, new: object, times: Times, level: float, by: By
) -> pd.DataFrame:
    """Return the table of `Fit.net_benefit`: each model's net benefit at each risk threshold."""
    asked = checked_thresholds(thresholds)
    _require_risks(models)
    if times is None and models.kind.has_times:
        baseline = models.published and models.published.baseline
        if not baseline or len(baseline.times) != 1:
            raise InputError("Net benefit is for the risk by some time. Pass times=.")
        times = baseline.times
    held = _predicted(models, new, times, level)
    if by is None:
        return benefit_table(held, asked)
    labels = subgroups.labels_of(held, by)
    return subgroups.table_by(held, labels, lambda rows: benefit_table(held.take(rows), asked))


def plot(
    kind: str, models: Models, new: object, times: Times, level: float, ax: "Axes | None", by: By
) -> "Axes":
    """Draw the "calibration", "decision" or "subgroups" plot of held-out predictions."""
    if times is not None and checks.floats(times, "times").size > 1:
        raise InputError(f"A {kind} plot shows one time. Draw one for each.")
    if (by is None) == (kind == "subgroups"):
        raise InputError("The plot 'subgroups' needs by=, and no other plot takes it.")
    if by is not None:
        table = validate(models, new, models.default_time(times), level, None, by)
        return forest(table, level, [] if ax is None else [ax])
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
