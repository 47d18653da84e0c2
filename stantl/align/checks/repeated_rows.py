"""Rows that may count more than once: shared with the source, or repeated in runs."""

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, warn
from stantl.families import Family
from stantl.formula.evaluate import CompleteCases
from stantl.formula.overlap import Fingerprints, rows_in_common
from stantl.rows import Rows
from stantl.sources.record import SourceRecord

_LEAST_RUNS = 8
_LEAST_SHARE = 0.25  # of the rows, that repeat the one before beyond what chance gives
_FEW_LEVELS = 7  # of a variable that may be sorted in any order of its levels


def report_reuse(source: SourceRecord, label: str, data: pd.DataFrame, family: Family) -> None:
    """Warn if the source is a Fit that has seen some of these rows."""
    if source.details.fitted_to is None:
        return
    design, seen = source.details.fitted_to
    try:
        cases = design.cases(data, with_response=True)
        y = family.response(design.response, cases.values(design.response)) if cases.count else None
    except InputError:  # these data lack some of its columns or levels
        return
    if y is not None:
        given = Fingerprints.of(design.matrix(cases), y.recorded, data.index[cases.complete])
        if count := rows_in_common(seen, given):
            warn(
                f"About {count} of these rows were already fitted in {label}, so they count twice: "
                "intervals are too narrow, and validate() is flattered. Fit only the new rows, or "
                "fit all of them from the earlier fit's own source."
            )


def report_runs(rows: Rows, cases: CompleteCases) -> None:
    """Warn if many neighbouring rows have the same predictors, and sorting does not explain it."""
    y, keys = rows.y, dict.fromkeys(a.key for column in rows.design.columns for a in column)
    values = map(cases.values, keys)
    columns = np.column_stack([v.codes if isinstance(v, pd.Categorical) else v for v in values])
    repeats = (columns[1:] == columns[:-1]).all(axis=1)
    repeats &= ~_is_split_follow_up(rows, repeats) if repeats.any() else False
    if repeats.sum() < _LEAST_SHARE * len(y):
        return
    block = _sorted_blocks([*columns.T, *np.atleast_2d(y.as_array().T), *_other_factors(cases)])
    repeats &= block[1:] == block[:-1]
    # Shuffled within its block, a row would follow one like it this often.
    cells, sizes = np.unique(np.column_stack([block, columns]), axis=0, return_counts=True)
    chance = np.sum(sizes * (sizes - 1) / np.bincount(block)[cells[:, 0].astype(int)])
    runs = np.sum(repeats & ~np.append(False, repeats[:-1]))
    least = max(_LEAST_SHARE * len(y), 2 * np.sqrt(len(y)))
    if runs >= _LEAST_RUNS and repeats.sum() - chance >= least:
        warn(
            f"{repeats.sum() + runs} of the {len(y)} rows come in {runs} runs with the same "
            "predictors, as repeated visits of one patient do. The fit takes rows as independent, "
            "so if they are clustered, its intervals are too narrow and validate() is flattered. "
            "In that case add (1 | g) to the formula, where the column g names the clusters."
        )


def _is_split_follow_up(rows: Rows, repeats: Array) -> Array:
    """Return a mask, like ``repeats``, of the rows that continue the previous row's time at risk.

    Cutting a patient's time into pieces leaves the likelihood as it was, in a Cox model and in a
    Poisson model of person-time in which nobody has a second event.
    """
    if not rows.is_person_time:
        return rows.y.are_episodes()
    # An event ends a patient's rows, so next to none is followed by a repeat.
    events = rows.y.observed
    return repeats & (events[:-1][repeats].mean() < events.mean() / 4)


def _other_factors(cases: CompleteCases) -> list[Array]:
    """Return integer codes for each column of the data that has few values, and so may sort it.

    A column with many, such as a patient's number, would explain any runs away.
    """
    table = cases.data[cases.complete]
    codes = (pd.factorize(table.iloc[:, at].astype(str))[0] for at in range(table.shape[1]))
    return [column for column in codes if column.max() < _FEW_LEVELS]


def _sorted_blocks(columns: list[Array]) -> Array:
    """Return a block number for each row. A block's rows agree on every column that is sorted."""
    starts = np.zeros(len(columns[0]) - 1, bool)
    while True:
        block = np.append(0, starts.cumsum())
        splits = [np.diff(column) != 0 for column in columns if _is_sorted(column, block)]
        if not (splits := [split for split in splits if (split & ~starts).any()]):
            return block
        starts = starts | min(splits, key=np.count_nonzero)


def _is_sorted(column: Array, block: Array) -> bool:
    """Whether the column is sorted within the blocks.

    It is if it only rises, only falls, or has each of a few values in one run.
    """
    steps = np.diff(column)[np.diff(block) == 0]
    if (steps >= 0).all() or (steps <= 0).all():
        return True
    if len(np.unique(column)) > _FEW_LEVELS:
        return False
    cells = len(np.unique(np.column_stack([block, column]), axis=0))
    return bool(cells == block[-1] + 1 + np.count_nonzero(steps))
