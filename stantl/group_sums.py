"""Sums and means over groups of rows. ``codes`` number the groups from 0, and skip none."""

import numpy as np

from stantl.checks import Array


def sums(codes: Array, values: Array) -> Array:
    """Each group's sum of ``values``, whose first axis is the rows."""
    order = np.argsort(codes, kind="stable")
    return np.add.reduceat(values[order], np.flatnonzero(np.diff(codes[order], prepend=-1)))


def means(codes: Array, values: Array, weights: Array) -> Array:
    """Each group's weighted mean of ``values``, whose first axis is the rows."""
    return (sums(codes, (values.T * weights).T).T / np.bincount(codes, weights)).T


def decorrelated(codes: Array, values: Array, weights: Array, ratio: float) -> tuple[Array, Array]:
    """Return the values and weights on which least squares allows for a random intercept.

    A row has the variance σ² / weight, and an intercept has the sd ``ratio`` σ. A group's mean then
    counts for less, while the rows' distances from it count as before.
    """
    inflation = (1 + np.bincount(codes, weights) * ratio**2)[codes]
    centre = means(codes, values, weights)[codes]
    return centre + ((values - centre).T * np.sqrt(inflation)).T, weights / inflation
