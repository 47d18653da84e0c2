"""Cutting rows into groups by a score, whatever order they came in."""

import numpy as np

from stantl.checks import Array


def by_score(score: Array, counts: Array, size: int) -> list[Array]:
    """Cut the rows into up to ``size`` groups by ``score``, and return each group's row numbers.

    The groups have about equal ``counts``, and run from the lowest scores up. Equal scores stay
    together, and so do those that differ only by rounding. If there are no more distinct scores
    than ``size``, each is a group.
    """
    rows = np.flatnonzero(counts > 0)
    values, tied = np.unique(score[rows], return_inverse=True)
    tied = (np.diff(values, prepend=-np.inf) > 1e-10 * np.abs(values).max()).cumsum()[tied] - 1
    shares = np.bincount(tied, counts[rows]) / counts.sum()
    labels = (
        tied if len(shares) <= size else ((shares.cumsum() - shares / 2) * size + 1e-9)[tied] // 1
    )
    return [rows[labels == label] for label in np.unique(labels)]
