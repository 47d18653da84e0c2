"""Finding the same rows in two tables, among rows that may also be equal by chance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stantl.checks import Array

_SHUFFLES = 50
_LEAST_Z = 3.5


@dataclass(frozen=True)
class Fingerprints:
    """One hash of each row's values, and one of its label in the index."""

    values: Array
    labels: Array

    @classmethod
    def of(cls, x: Array, outcome: Sequence[Array], index: pd.Index) -> "Fingerprints":
        """Return hashes of each row (``x`` and outcome, in single precision) and of its label."""
        with np.errstate(over="ignore"):
            table = pd.DataFrame(np.column_stack([x, *outcome]).astype(np.float32) + np.float32(0))
        labels = pd.util.hash_array(np.array(list(map(str, index)), dtype=object))
        return cls(pd.util.hash_pandas_object(table, index=False).to_numpy(), labels)


def rows_in_common(one: Fingerprints, other: Fingerprints) -> int:
    """How many rows two tables share, or 0 if chance could explain that.

    With few distinct values any two samples have equal rows. So the count must exceed those of
    random splits of the pooled rows, or else every label that both have must mark equal rows.
    """
    _, pooled = np.unique(np.append(one.values, other.values), return_inverse=True)
    size, kinds = len(one.values), pooled.max() + 1

    def counts(rows: Array) -> Array:
        return np.array([np.bincount(part, minlength=kinds) for part in np.split(rows, [size])])

    tallies = counts(pooled)
    if not (found := int(tallies.min(axis=0).sum())):
        return 0
    _, ours, theirs = np.intersect1d(one.labels, other.labels, return_indices=True)
    matched = one.values[ours]
    if np.array_equal(matched, other.values[theirs]) and len(ours) >= 15 and len(set(matched)) > 2:
        return len(ours)
    # Where no table repeats a row of its own, chance does not repeat several across them.
    if (tallies.max() == 1 and found >= 5) or (found == size == len(other.values) and kinds > 2):
        return found
    rng, pooled = np.random.default_rng(0), np.sort(pooled)
    chance = [counts(rng.permutation(pooled)).min(axis=0).sum() for _ in range(_SHUFFLES)]
    return found if found > np.mean(chance) + _LEAST_Z * max(np.std(chance), 0.5) else 0
