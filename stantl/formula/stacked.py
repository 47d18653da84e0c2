"""Finding imputations that were stacked in one long table, where each patient has several rows."""

import re

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import warn

# What mice, Stata, SAS, SPSS and Amelia call the imputation's number, also after R's renaming.
_NUMBER = re.compile(
    r"(?i)x?[._]*(imp|imput(ation|ed)?|mi_?m|mj)([._]?(n|no|nr|num|number|id|set))?[._]*"
)
_FEWEST_SETS = 15


def report_stacked(data: pd.DataFrame, columns: list[Array] | None) -> bool:
    """Warn if a table seems to hold several imputations of the same rows, and say whether it does.

    ``columns`` are the model's predictors and response, as numbers. With None, only the names of
    the table's columns are looked at.
    """
    if numbered := _numbering(data):
        name, has_original = numbered
        found = f"The column {name!r} seems to number imputations that are stacked in one table."
        split = f"number, table in data.groupby({name!r})" + " if number != 0" * has_original
    elif columns is not None and (copies := _usual_copies(columns)):
        found = (
            f"Many rows come in sets of {copies} exact copies. If they are visits of one patient, "
            "add (1 | patient) to the formula. They may also be imputations, stacked in one table."
        )
        split = "number, table in data.groupby(imputation)"
    else:
        return False
    warn(
        f"{found} Each patient then counts several times, so intervals are too narrow. Give fit or "
        f"evaluate a list of the completed tables: [table.reset_index(drop=True) for {split}]."
    )
    return True


def _numbering(data: pd.DataFrame) -> tuple[str, bool] | None:
    """Find a column or index level that numbers stacked imputations; None if there is none.

    Return its name, and whether its number 0 marks the original rows, with their gaps.
    """
    levels = [(name, data.index.get_level_values(at)) for at, name in enumerate(data.index.names)]
    for name, values in (*data.items(), *levels):
        if isinstance(name, str) and _NUMBER.fullmatch(name):
            labels = np.asarray(values).astype(str)
            is_zero, gaps = np.isin(labels, ["0", "0.0"]), data.isna().sum(axis=1).to_numpy()
            has_original = 0 < is_zero.mean() < 1 and gaps[is_zero].mean() > gaps[~is_zero].mean()
            numbers = np.unique(labels[~(is_zero & has_original)])
            if len(numbers) > 1 and _same_patients(*(data[labels == one] for one in numbers[-2:])):
                return name, bool(has_original)
    return None


def _same_patients(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Whether two tables seem to hold the same patients, because a varied column is the same.

    The column must agree row by row and change often, or have many values and agree in any order.
    """
    for (_, a), (_, b) in zip(one.items(), other.items(), strict=True):
        ours, theirs = (np.array(list(map(str, column))) for column in (a, b))
        if np.array_equal(np.sort(ours), np.sort(theirs)):
            changes = np.sum(ours[1:] != ours[:-1]) * np.array_equal(ours, theirs)
            if max(changes, len(set(ours))) >= 10:
                return True
    return False


def _usual_copies(columns: list[Array]) -> int | None:
    """Return m if many rows occur exactly m times and next to none more often; else None.

    In m stacked imputations, the patients without a gap have m equal rows. Rows that are equal by
    chance show no such cliff.
    """
    hashes = pd.util.hash_pandas_object(pd.DataFrame(np.column_stack(columns)), index=False)
    sets = np.append(np.bincount(hashes.value_counts()), 0)  # how many sets have each size
    for size in np.flatnonzero(sets[2:] >= _FEWEST_SETS) + 2:
        is_cliff = sets[size] >= max(sets[size - 1], 10 * sets[size + 1 :].sum())
        if is_cliff and size * sets[size] >= len(hashes) / 10:
            return int(size)
    return None
