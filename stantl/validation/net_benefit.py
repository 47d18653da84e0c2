"""Net benefit (Vickers and Elkin 2006): of treating the rows whose risk reaches a threshold."""

import numpy as np
import pandas as pd

from stantl import checks
from stantl.checks import Array
from stantl.errors import InputError, warn
from stantl.validation.held_out import HeldOut
from stantl.validation.outcomes import Validation, is_known
from stantl.validation.pooling import pooled
from stantl.validation.scores import Measure, Score

_COLUMNS = ["model", "threshold", "estimate", "conf_low", "conf_high", "time"]


def checked_thresholds(thresholds: object) -> Array:
    """Return ``thresholds=`` as an array of risks in [0, 1); by default 0.01, 0.02, ..., 0.99."""
    if thresholds is None:
        return np.arange(1, 100) / 100
    asked = checks.floats(thresholds, "thresholds").ravel()
    if not asked.size or not ((asked >= 0) & (asked < 1)).all():
        raise InputError("thresholds must be risks of at least 0 and under 1, not percentages.")
    return asked


def benefit_table(held: HeldOut, thresholds: Array) -> pd.DataFrame:
    """Return the table of `Fit.net_benefit`: one row for each model, threshold and time.

    Treating everyone is the model "treat_all". A model that gives no risks has no rows.
    """
    validation = held.validation
    table = pooled([_table(one, thresholds) for one in held.each], validation.conf_level)
    if (unknown := table["estimate"].isna()).any():
        warn(
            f"The net benefit is NaN at {table['threshold'][unknown].nunique()} thresholds, where "
            "none of the rows that would be treated was followed for that long."
        )
    return table[_COLUMNS if validation.has_times else _COLUMNS[:-1]]


def _table(held: HeldOut, thresholds: Array) -> pd.DataFrame:
    """Return one imputation's table of net benefits, for each model and for treating everyone."""
    validation, found = held.validation, []
    for at, time in enumerate(validation.times or [np.nan]):
        risks = {name: validation.sorted_risks(model, at) for name, model in held.models.items()}
        for name, risk in (risks | {"treat_all": np.ones(len(validation.rows))}).items():
            if is_known(risk):
                benefits = _benefits(validation, at, risk, thresholds)
                found += [(name, *row, time) for row in zip(thresholds, *benefits.T, strict=True)]
    return pd.DataFrame(found, columns=_COLUMNS)


def _benefits(validation: Validation, at: int, risk: Array, thresholds: Array) -> Array:
    """Return the net benefit of treating by ``risk``, and its interval, shaped (thresholds, 3).

    ``at`` is the position of the time among the validation's times.
    """
    observed = dict[int, Score]()
    seen, status = validation.rows.counts > 0, validation.status(at)
    found = np.empty((len(thresholds), 3))
    for row, threshold in zip(found, thresholds, strict=True):
        treated, odds = (
            np.flatnonzero((risk >= threshold) & seen),
            threshold / (1 - threshold),
        )
        share = validation.share_of(risk >= threshold, at)
        if not treated.size:  # of other such rows, a few might be treated, with either outcome
            row[:] = 0, -odds * share[2], share[2]
            continue
        if len(treated) not in observed:
            observed[len(treated)] = validation.observed(treated, at)
        row[:] = _product(share, np.array(observed[len(treated)]) * (1 + odds) - odds)
        if validation.is_grouped and status.varies:
            influence = status.mean(risk >= threshold, -odds * (risk >= threshold))[1]
            row[:] = validation.interval(Measure(tuple(row), influence))
    return found


def _product(share: Score, gain: Array) -> Score:
    """Return the net benefit and its interval: the ``share`` treated times the ``gain`` for each.

    The two are independent, so their margins add in squares.
    """
    estimate = share[0] * gain[0]
    moves = np.sort([share[0] * gain[1:], np.array(share[1:]) * gain[0]]) - estimate
    below, above = np.linalg.norm(moves, axis=0)
    return estimate, estimate - below, estimate + above
