"""Survival rows that continue one patient's follow-up, as R's survSplit and tmerge make them.

No column need name the patients. It is enough that rows enter at the very times at which others
are censored, far more often than chance allows.
"""

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.outcomes.survival import Survival


def is_split(y: Survival) -> bool:
    """Whether patients' follow-up seems to be split into several rows."""
    return predictors_change(np.arange(len(y))[:, None], y, None)


def predictors_change(x: Array, y: Survival, group: Array | None) -> bool:
    """Whether patients' follow-up is split into rows whose predictors ``x`` differ."""
    if not y.is_delayed:
        return False
    kinds = pd.util.hash_pandas_object(pd.DataFrame(x), index=False).to_numpy()
    if group is not None and (found := _change_within_groups(kinds, y, group)) is not None:
        return found
    return _change_between_neighbours(kinds, y) or _change_at_shared_times(kinds, y)


def _change_within_groups(kinds: Array, y: Survival, group: Array) -> bool | None:
    """Return whether the predictors change within any group, or None if groups are not patients.

    ``kinds`` is a hash of each row's predictors. Groups count as patients if their rows hardly ever
    overlap in time.
    """
    order = np.lexsort([y.time, group])
    same = np.diff(group[order]) == 0
    if not same.any() or np.mean((y.entry[order][1:] >= y.time[order][:-1])[same]) < 0.9:
        return None
    return bool((kinds[order][1:] != kinds[order][:-1])[same].any())


def _counts_by_time(y: Survival) -> tuple[Array, Array, Array, Array]:
    """Number the distinct times, and return (entered, left, entries, exits).

    The first two are the numbers of each row's times of entry and exit. The last two count, at each
    distinct time, the rows that enter late and the rows that are censored.
    """
    times, at = np.unique(np.append(y.entry, y.time), return_inverse=True)
    entered, left = np.split(at, 2)
    parts = entered[y.entry > 0], left[y.ended == 0]
    entries, exits = (np.bincount(part, minlength=len(times)) for part in parts)
    return entered, left, entries, exits


def _exceeds(count: float, by_chance: float) -> bool:
    """Whether ``count`` is far above a Poisson count whose mean is ``by_chance``."""
    return bool(count > by_chance + 4 * np.sqrt(by_chance) + 2)


def _change_between_neighbours(kinds: Array, y: Survival) -> bool:
    """Whether adjacent rows continue a follow-up with other predictors more often than by chance.

    ``kinds`` is a hash of each row's predictors. This test suits a table in which each patient's
    rows are together, from first to last or the reverse.
    """
    entered, left, entries, exits = _counts_by_time(y)
    left = np.where(y.ended == 0, left, -1)
    continues = max(left[:-1] == entered[1:], left[1:] == entered[:-1], key=np.count_nonzero)
    chance = entries @ exits / len(y)  # of so many in a shuffled table
    # Only a patient's first row can meet another's last, and only if it too enters late.
    between_patients = chance * (1 - continues.sum() / entries.sum())
    changes = np.sum(continues & (kinds[1:] != kinds[:-1]))
    return _exceeds(continues.sum(), chance) and _exceeds(changes, between_patients)


def _change_at_shared_times(kinds: Array, y: Survival) -> bool:
    """Whether follow-up is split at shared times, across which the predictors change.

    ``kinds`` is a hash of each row's predictors. This test suits a table in any order: at a time of
    splitting, about as many rows enter as are censored.
    """
    entered, left, entries, exits = _counts_by_time(y)
    is_cut = (entries > 0) & (entries <= exits) & (exits <= 1.1 * entries)
    shared_otherwise = np.sum(((np.bincount(np.append(entered, left)) > 1) & ~is_cut)[1:-1])
    explains_all = entries[is_cut].sum() >= 0.95 * entries.sum()
    if entries[is_cut].sum() < 10 or not (explains_all or is_cut.sum() > 2 * shared_otherwise):
        return False
    before = pd.MultiIndex.from_arrays([left, kinds])[y.ended == 0]
    after = pd.MultiIndex.from_arrays([entered, kinds])[is_cut[entered]]
    changes = after.value_counts().sub(before.value_counts(), fill_value=0).clip(lower=0).sum()
    return _exceeds(changes, 0 if explains_all else int(shared_otherwise))
