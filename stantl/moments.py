"""Least squares from summaries that merge without loss of precision."""

from dataclasses import dataclass

import numpy as np

from stantl.checks import Array

ALIASING_TOLERANCE = 1e-7  # R's


def triangle(matrix: Array) -> Array:
    """An upper triangular R with RᵀR = matrixᵀ matrix, and at most as many rows as columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


@dataclass
class Moments:
    """Sufficient statistics of a table's columns for least squares.

    ``count`` is the total weight of the rows. ``mean``, ``low`` and ``high`` have one value a
    column. ``root`` is an R with RᵀR equal to the centred cross-products.
    """

    count: float
    mean: Array
    root: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, table: Array, weights: Array | None = None) -> "Moments":
        """Summarise the rows of ``table``."""
        # Averaging the differences from one row keeps a large mean's last digits.
        shifted = table - table[0]
        mean = np.average(shifted, axis=0, weights=weights)
        shifted -= mean
        if weights is not None:
            shifted *= np.sqrt(weights)[:, None]
        count = len(table) if weights is None else weights.sum()
        root = triangle(shifted)
        return cls(count, table[0] + mean, root, table.min(axis=0), table.max(axis=0))

    def merge(self, other: "Moments") -> "Moments":
        """The summary of both sets of rows (Chan, Golub and LeVeque's update, on the roots)."""
        count, gap = self.count + other.count, other.mean - self.mean
        between = np.sqrt(self.count * other.count / count) * gap
        return Moments(
            count,
            self.mean + gap * other.count / count,
            triangle(np.vstack([self.root, other.root, between])),
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
        )

    def take(self, columns: list[int]) -> "Moments":
        """Return the summary of the columns at these positions, where -1 is a column of zeros."""

        def pick(values: Array) -> Array:
            return np.where(np.array(columns) < 0, 0.0, values[..., columns])

        return Moments(self.count, *map(pick, (self.mean, self.root, self.low, self.high)))

    def scales(self) -> Array:
        """Each column's sd; its range if it has two values; NaN if it is constant."""
        sd = np.linalg.norm(self.root, axis=0) / np.sqrt(self.count)
        scale = np.where(two_valued(self.mean, sd, self.low, self.high), self.high - self.low, sd)
        return np.where(self.high > self.low, scale, np.nan)


def two_valued(mean: Array, sd: Array, low: Array, high: Array, tolerance: float = 1e-6) -> Array:
    """Whether columns with these moments take only the values ``low`` and ``high``."""
    return np.isclose(sd**2, (mean - low) * (high - mean), rtol=tolerance, atol=0)


@dataclass
class Solution:
    """A least-squares fit.

    ``coef`` has covariance σ² root rootᵀ, except along the columns of ``unknown``, which are
    directions that aliasing leaves open. ``rss`` is the residual sum of squares.
    """

    coef: Array
    root: Array
    unknown: Array
    rss: float


def least_squares(moments: Moments, intercept: bool) -> Solution:
    """Return the least-squares fit of the last column of ``moments`` on the others.

    With ``intercept``, the first column must be the column of ones.

    Aliased columns share their effect (the least norm on scaled columns), so that no
    result depends on their order.
    """
    if intercept:
        table = moments.root[:, 1:]
    else:
        table = np.vstack([moments.root, np.sqrt(moments.count) * moments.mean])
    x, y = table[:, :-1], table[:, -1]
    norms = np.linalg.norm(x, axis=0)
    norms[norms == 0] = 1
    left, values, right = np.linalg.svd(x / norms)
    rank = int((values > ALIASING_TOLERANCE * values.max(initial=0)).sum())
    root = right[:rank].T / values[:rank] / norms[:, None]
    null = np.where(np.abs(right[rank:].T) < 1e-9, 0.0, right[rank:].T) / norms[:, None]
    rotated = left.T @ y
    coef, rss = root @ rotated[:rank], float(rotated[rank:] @ rotated[rank:])
    if intercept:
        means = moments.mean[1:-1]
        coef = np.append(moments.mean[-1] - means @ coef, coef)
        of_mean = np.eye(len(coef), 1) / np.sqrt(moments.count)
        root = np.hstack([of_mean, np.vstack([-means @ root, root])])
        shift = -means @ null
        shift[np.abs(shift) <= 1e-9 * (np.abs(means) @ np.abs(null))] = 0
        null = np.vstack([shift, null])
    return Solution(coef, root, null, rss)
