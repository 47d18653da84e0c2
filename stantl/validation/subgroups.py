"""Scores within subgroups, from one set of held-out predictions."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, distinct_warnings, listing, warn
from stantl.formula import frames
from stantl.validation.held_out import HeldOut
from stantl.validation.metrics import FEW

By: TypeAlias = "str | pd.Series | None"
FEWEST = 5  # rows, events or non-events, with which a subgroup is scored at all
_MOST_GROUPS = 1000
_VALUES = ["estimate", "conf_low", "conf_high"]


def labels_of(held: HeldOut, by: "str | pd.Series") -> pd.Series:
    """Return the label of each scored row's subgroup, from a column's name or a Series."""
    kept, index = held.kept, held.validation.rows.index
    if isinstance(by, str):
        remedy = f"Pass the column itself, as in by=data[{by!r}]."
        table = kept.rows(f"by={by!r}", remedy)[0]
        if by not in table.columns and by in table.index.names:
            return table.index.get_level_values(by).to_series()
        if by not in table.columns:
            raise frames.missing_column(by, list(table.columns))
        if table[by].ndim > 1:
            raise InputError(f"The data have more than one column named {by!r}.")
        return table[by]
    if not isinstance(by, pd.Series):
        raise InputError(
            f"by must be a column's name or a pandas Series, not a {type(by).__name__}. To cross "
            "two columns, make a third of them."
        )
    if kept.tables and by.index.equals(kept.tables[0].index):
        return by[kept.used]
    ours, theirs = index.map(str), by.index.map(str)  # a saved fit has most labels as text
    if ours.equals(theirs):
        return by
    if not theirs.is_unique or (lacking := ~ours.isin(theirs)).any():
        cause = f"it lacks the row {index[lacking][0]}" if theirs.is_unique else "it repeats labels"
        raise InputError(f"by must be on the index of the rows that are scored, but {cause}.")
    return by.iloc[theirs.get_indexer(ours)]


def table_by(
    held: HeldOut, labels: pd.Series, table_of: Callable[[Array], pd.DataFrame]
) -> pd.DataFrame:
    """Return ``table_of(rows)`` for each subgroup in turn, with the columns ``group`` and ``n``.

    Rows without a label are the last subgroup. One with too few outcomes has NaN, with a warning.
    """
    codes, levels = pd.factorize(labels, sort=True, use_na_sentinel=False)
    if len(levels) > min(_MOST_GROUPS, max(len(labels) / 2, 10)):
        raise InputError(
            f"by= gives {len(levels):,} subgroups of {len(labels):,} rows. Cut a number into a few "
            "bands first, as pandas.cut does."
        )
    members = [np.flatnonzero(codes == code) for code in range(len(levels))]
    y = held.validation.rows.y
    fewest = [min(y[rows].tallies().values()) for rows in members]
    with distinct_warnings():
        found = {at: table_of(rows) for at, rows in enumerate(members) if fewest[at] >= FEWEST}
        like = next(iter(found.values())) if found else table_of(np.arange(len(y)))
    blank = like.assign(**dict.fromkeys(_VALUES, np.nan))
    tables = [found.get(at, blank) for at in range(len(levels))]
    sizes, what = list(map(len, tables)), " or ".join(y.tallies())
    names = ["missing" if gap else level for level, gap in zip(levels, levels.isna(), strict=True)]
    none = [names[at] for at in range(len(levels)) if at not in found]
    rough = [names[at] for at in found if fewest[at] < FEW]
    for few, least, result in ((none, FEWEST, "NaN"), (rough, FEW, "rough")):
        if few:
            who = (
                f"subgroup {listing(few)} has"
                if len(few) == 1
                else f"subgroups {listing(few)} have"
            )
            warn(f"The {who} under {least} {what}, so those scores are {result}.")
    counts = np.repeat(list(map(len, members)), sizes)
    return pd.concat(tables, ignore_index=True).assign(group=levels.repeat(sizes), n=counts)
