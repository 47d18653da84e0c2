"""The table that sets the published model beside the updated one."""

import math
from itertools import cycle, islice

import pandas as pd

from stantl.errors import warn
from stantl.validation import paired
from stantl.validation.held_out import HeldOut
from stantl.validation.outcomes import Validation
from stantl.validation.pooling import pooled

FEW = 10
_COLUMNS = ["model", "metric", "estimate", "conf_low", "conf_high", "time"]
_RANGES = {
    **dict.fromkeys(("coverage", "auc", "c_index", "brier", "ici"), (0.0, 1.0)),
    **dict.fromkeys(("rmse", "o_e"), (0.0, math.inf)),
    "scaled_brier": (-math.inf, 1.0),
}


def metrics_table(held: HeldOut, against: HeldOut | None = None) -> pd.DataFrame:
    """Return the table of `Fit.validate`: one row for each metric, time and model.

    ``against`` has the one model that the fit is compared with, which adds rows of differences.
    """
    validation, rivals = held.validation, against.each if against else [None]
    report_scarcity(validation)
    if validation.why_no_risks:
        warn(f"{validation.why_no_risks} The scores that need risks are NaN.")
    pairs = islice(zip(cycle(held.each), cycle(rivals)), max(len(held.each), len(rivals)))
    table = pooled([_table(*pair) for pair in pairs], validation.conf_level)
    for metric, (low, high) in _RANGES.items():  # which a widened interval may have left
        own = (table["metric"] == metric) & (table["model"] != "difference")
        table.loc[own, _COLUMNS[3:5]] = table.loc[own, _COLUMNS[3:5]].clip(low, high)
    return table[_COLUMNS if validation.has_times else _COLUMNS[:-1]]


def _table(held: HeldOut, against: HeldOut | None) -> pd.DataFrame:
    """Return one imputation's table of metrics, with the fit's differences from any ``against``."""
    validation = held.validation
    metrics = {name: validation.metrics(model) for name, model in held.models.items()}
    found = [
        (name, metric, *validation.interval(measure), time)
        for same in zip(*metrics.values(), strict=True)
        for name, (metric, time, measure) in zip(metrics, same, strict=True)
    ]
    if against is not None:
        ((name, rival),) = against.models.items()
        measured = metrics[name] if name == "source" else against.validation.metrics(rival)
        ours = paired.side_of(validation, held.models["transfer"], metrics["transfer"])
        gaps = paired.differences(
            ours, paired.side_of(against.validation, rival, measured), validation
        )
        found += [("difference", metric, *score, time) for metric, time, score in gaps]
    return pd.DataFrame(found, columns=_COLUMNS)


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
