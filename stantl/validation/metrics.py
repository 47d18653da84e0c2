"""The table that sets the published model beside the updated one."""

import pandas as pd

from stantl.errors import warn
from stantl.validation import paired
from stantl.validation.held_out import HeldOut
from stantl.validation.outcomes import Validation

FEW = 10
_COLUMNS = ["model", "metric", "estimate", "conf_low", "conf_high", "time"]


def metrics_table(held: HeldOut, against: HeldOut | None = None) -> pd.DataFrame:
    """What `Fit.validate` returns: one row for each metric, time and model.

    ``against`` has the one model that the fit is compared with.
    """
    validation = held.validation
    report_scarcity(validation)
    metrics = {name: validation.metrics(model) for name, model in held.models.items()}
    found = [
        (name, metric, *measure.score, time)
        for same in zip(*metrics.values(), strict=True)
        for name, (metric, time, measure) in zip(metrics, same, strict=True)
    ]
    if against is not None:
        (rival,) = against.models.values()
        ours = paired.side_of(validation, held.models["transfer"], metrics["transfer"])
        theirs = paired.side_of(against.validation, rival, against.validation.metrics(rival))
        gaps = paired.differences(ours, theirs, validation)
        found += [("difference", metric, *score, time) for metric, time, score in gaps]
    return pd.DataFrame(found, columns=_COLUMNS)[
        _COLUMNS if validation.has_times else _COLUMNS[:-1]
    ]


def report_scarcity(validation: Validation) -> None:
    """Warn if the rows have too few of some outcome to say much, or none of it."""
    rows = validation.rows
    tallies = rows.family.tallies(rows.y)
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
