"""The table that sets the published model beside the updated one."""

import math
from itertools import cycle, islice

import numpy as np
import pandas as pd

from stantl.errors import warn
from stantl.validation import paired
from stantl.validation.held_out import HeldOut
from stantl.validation.outcomes import Validation
from stantl.validation.pooling import pooled

FEW = 10
_COLUMNS = ["model", "metric", "estimate", "conf_low", "conf_high", "time"]
_DIFFERENCE = ["difference", "difference_low", "difference_high"]
_ANY = (-math.inf, math.inf)
_RANGES = {
    **dict.fromkeys(("coverage", "auc", "c_index", "brier", "ici"), (0.0, 1.0)),
    **dict.fromkeys(("rmse", "o_e"), (0.0, math.inf)),
    "scaled_brier": (-math.inf, 1.0),
}


def metrics_table(held: HeldOut, against: HeldOut | None = None) -> pd.DataFrame:
    """Return the table of `Fit.validate`: one row for each metric, time and model.

    ``against`` has the one model that the last of ``held`` is compared with, which adds rows of
    differences.
    """
    return _pooled(held, against).iloc[:, : 5 + held.validation.has_times].copy()


def updates_table(held: HeldOut) -> pd.DataFrame:
    """Return the table of `Fit.compare_updates`: each model's metrics, and the fit's less those."""
    table = _pooled(held, held.only(*list(held.models)[:-1]))
    table = table if held.validation.has_times else table.drop(columns="time")
    is_gap = table["model"] == "difference"
    keys = [key for key in ("model", "metric", "time") if key in table]
    gaps = table[is_gap].assign(model=table["rival"]).drop(columns="rival").drop_duplicates(keys)
    gaps = gaps.rename(columns=dict(zip(_COLUMNS[2:5], _DIFFERENCE, strict=True)))
    return table[~is_gap].drop(columns="rival").merge(gaps, how="left", on=keys)


def _pooled(held: HeldOut, against: HeldOut | None) -> pd.DataFrame:
    """Return the imputations' pooled `_table`."""
    validation, rivals = held.validation, against.each if against else [None]
    pairs = islice(zip(cycle(held.each), cycle(rivals)), max(len(held.each), len(rivals)))
    table = pooled([_table(*pair) for pair in pairs], validation.conf_level)
    if validation.is_grouped or len(held.each) > 1 or validation.rows.y.weights is not None:
        # An interval that was widened for those may have left its metric's range.
        is_gap = (table["model"] == "difference").to_numpy()[:, None]
        ranges = np.where(is_gap, _ANY, [_RANGES.get(metric, _ANY) for metric in table["metric"]])
        for end in _COLUMNS[3:5]:
            table[end] = table[end].to_numpy(float).clip(ranges[:, 0], ranges[:, 1])
    return table


def _table(held: HeldOut, against: HeldOut | None) -> pd.DataFrame:
    """Return one imputation's metrics, and the last model's differences from each ``rival``."""
    validation = held.validation
    metrics = {name: validation.metrics(model) for name, model in held.models.items()}
    found = [
        (name, metric, *validation.interval(measure), time, "")
        for same in zip(*metrics.values(), strict=True)
        for name, (metric, time, measure) in zip(metrics, same, strict=True)
    ]
    if against is not None:
        last = list(metrics)[-1]
        ours = paired.side_of(validation, held.models[last], metrics[last])
        for name, rival in against.models.items():
            is_scored = name != last and name in metrics
            measured = metrics[name] if is_scored else against.validation.metrics(rival)
            theirs = paired.side_of(against.validation, rival, measured)
            gaps = paired.differences(ours, theirs, validation)
            found += [("difference", metric, *score, time, name) for metric, time, score in gaps]
    return pd.DataFrame(found, columns=[*_COLUMNS, "rival"])


def report_limits(validation: Validation) -> None:
    """Warn of what the rows cannot show: for too few outcomes, or for predictors that change."""
    report_scarcity(validation)
    if validation.why_no_risks:
        warn(f"{validation.why_no_risks} The scores that need risks are NaN.")


def report_scarcity(validation: Validation) -> None:
    """Warn if the rows have too few of some outcome to say much, or none of it."""
    rows = validation.rows
    tallies = rows.y.tallies()
    if lacking := [kind for kind, count in tallies.items() if not count]:
        warn(
            f"{rows.design.response} has no {lacking[0]} in these rows. With only one class of "
            "outcome, discrimination and calibration cannot be measured, and are NaN."
        )
        return
    tallies |= validation.tallies_at_times()
    if few := [f"{count:.0f} {kind}" for kind, count in tallies.items() if count < FEW]:
        warn(
            f"These rows have only {', and '.join(few)}: too few to validate a model. With under "
            f"{FEW}, the metrics and their intervals are rough, and with none they are NaN."
        )
