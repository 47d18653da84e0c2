"""The table that sets the published model beside the updated one."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import warn
from stantl.validation import scores
from stantl.validation.calibration import calibrate
from stantl.validation.concordance import auc, c_index
from stantl.validation.held_out import HeldOut, Predictions
from stantl.validation.scores import UNKNOWN, Score

FEW = 10
_COLUMNS = ["model", "metric", "estimate", "conf_low", "conf_high", "time"]


def validate(rows: HeldOut, level: float) -> pd.DataFrame:
    """One row for each metric, time and model."""
    varied = report_scarcity(rows)
    found = [
        (name, metric, *score, time)
        for name, model in rows.models.items()
        for metric, time, score in _scores(rows, model, level, varied)
    ]
    table = pd.DataFrame(found, columns=_COLUMNS)
    table = table.iloc[np.argsort(table.groupby("model").cumcount(), kind="stable")]
    return table.reset_index(drop=True)[_COLUMNS if rows.family.has_baseline else _COLUMNS[:-1]]


def report_scarcity(rows: HeldOut) -> bool:
    """Warn if the rows can say little. False if they lack one kind of outcome altogether."""
    tallies = rows.family.tallies(rows.y)
    if lacking := [kind for kind, count in tallies.items() if not count]:
        warn(
            f"{rows.response} has no {lacking[0]} in these rows. With only one class of outcome, "
            "discrimination and calibration cannot be measured, and are NaN."
        )
        return False
    for time in rows.times:
        cases, survivors = (
            np.sum(side > 0, dtype=float) for side in scores.status_at(time, rows.y)
        )
        tallies |= {f"events by time {time:g}": cases, f"rows followed to {time:g}": survivors}
    if few := [f"{count:.0f} {kind}" for kind, count in tallies.items() if count < FEW]:
        warn(
            f"These rows have only {', and '.join(few)}: too few to validate a model. With under "
            f"{FEW}, the metrics and their intervals are rough, and with none they are NaN."
        )
    return True


def _scores(
    rows: HeldOut, model: Predictions, level: float, varied: bool
) -> Iterator[tuple[str, float, Score]]:
    family, y, n = rows.family, rows.y, len(rows.y)
    outcomes = family.observed(y), family.counts(y) - family.observed(y)

    def regressed(offset: Array, column: Array, intercept: bool) -> Score:
        if not varied:
            return UNKNOWN
        fit = calibrate(y, offset, [column], family, intercept, robust=True)
        dof = n - 1 - intercept if family.has_sigma else np.inf
        return scores.wald(fit.coef[0], fit.se[0], level, dof)

    def intercept(mean: Array) -> Score:
        if family.has_baseline:
            return scores.log_ratio(y[:, 1].sum(), mean.sum(), level)
        return regressed(family.link(mean), np.ones(n), False)

    def slope(score: Array) -> Score:
        # What is left of a constant score, once its offset is taken off, is only rounding.
        flat = np.ptp(score - rows.offset) <= 1e-10 * np.abs(score).max()
        return UNKNOWN if flat else regressed(rows.offset, score - rows.offset, True)

    def given(values: Array, score: Callable[[Array], Score]) -> Score:
        return score(values) if np.abs(values).max() < 1e50 else UNKNOWN  # and not NaN

    expected = model.hazard if family.has_baseline else model.mean[0]
    metrics: dict[str, Callable[[], Score]] = {
        "rmse": lambda: given(expected, lambda mean: scores.rmse(y - mean, level)),
        "coverage": lambda: given(model.covered, lambda c: scores.share(c.mean(), 0, n, level)),
        "auc": lambda: auc(model.ranking, *outcomes, level, counted=True),
        "brier": lambda: given(expected, lambda p: scores.brier(p, *outcomes, level, counted=True)),
        "c_index": lambda: c_index(model.ranking, y, level),
        "calibration_intercept": lambda: given(expected, intercept),
        "calibration_slope": lambda: given(model.score, slope),
    }
    for name in (*family.metrics, "calibration_intercept", "calibration_slope"):
        yield name, np.nan, metrics[name]()
    for time, surviving in zip(rows.times, model.mean, strict=False):
        status = scores.status_at(time, y)
        yield "auc", time, auc(model.ranking, *status, level, counted=False)
        known = all(side.any() for side in status) and not np.isnan(surviving).any()
        brier = scores.brier(1 - surviving, *status, level, counted=False) if known else UNKNOWN
        yield "brier", time, brier
