"""What a regression that leaves out some columns absorbs from them.

With z = Aᵀx + e, a source that lacks z estimates θ = κ(β + Aγ), where γ is z's coefficient and
κ is the family's attenuation by the unseen eᵀγ. A comes from the target's rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from stantl.checks import Array


@dataclass
class Absorption:
    """The regression z = Aᵀx + e of q omitted columns on the others.

    ``directions`` is (p, q) and ``error_axes`` is (p, kept columns), where p counts all the
    design's slopes.
    """

    columns: Array  # a mask of the omitted ones
    directions: Array  # how β moves with each γ while θ stays: 1 on z, and −A on x
    residual_cov: Array  # of e
    error_axes: Array
    error_variances: Array  # of each column of A along those axes, over the variance of its e

    def variance(self, squares: Array) -> float:
        """The variance of eᵀγ, given ``squares`` = E[γγᵀ], shaped (q, q)."""
        return float(np.sum(self.residual_cov * squares))

    def error_root(self, squares: Array) -> Array:
        """A square root of the covariance of the error in Aγ, given ``squares`` = E[γγᵀ]."""
        shares = np.diag(squares) * np.diag(self.residual_cov) + 1e-300
        variances = self.error_variances @ shares / shares.sum() * self.variance(squares)
        return self.error_axes * np.sqrt(np.maximum(variances, 0))


def absorption(x: Array, counts: Array, old: Array, new: Array) -> Absorption:
    """Return the regression of the ``new`` columns of ``x`` on the ``old``. Both are masks.

    ``x`` is centred if there is an intercept, and each row counts ``counts`` times. Each new column
    gets a ridge regression, averaged under a uniform prior on its R².
    """
    rows, n = x * np.sqrt(counts)[:, None], counts.sum()
    z, size = rows[:, new], int(old.sum())
    left, singular, right = np.linalg.svd(rows[:, old], full_matrices=len(x) < size)
    along = left.T @ z
    outside = np.maximum(np.sum(z**2, axis=0) - np.sum(along**2, axis=0), 0)
    odds = np.linspace(-5, 9, 29)
    ridges = max(singular @ singular / n, 1e-12) * np.exp(-odds)
    kept = ridges[:, None] / (ridges[:, None] + singular**2)
    # One more row with e = z's scale keeps a column that is constant here from looking exact.
    squares = kept @ along**2 + outside + (np.sum(z**2, axis=0) < 1e-12)
    evidence = np.log(kept).sum(axis=1) / 2 - 2 * np.logaddexp(odds / 2, -odds / 2)
    mass = special.softmax(evidence[:, None] - (n - 1) / 2 * np.log(squares), axis=0)
    precisions = np.pad(singular**2, (0, size - len(singular)))
    variances = (1 / (ridges[:, None] + precisions)).T @ mass
    coef = right[: len(singular)].T @ (variances[: len(singular)] * singular[:, None] * along)

    residuals, sds = (
        z - rows[:, old] @ coef,
        np.sqrt(np.sum(mass * squares, axis=0) / max(n - 1, 1)),
    )
    residuals /= np.linalg.norm(residuals, axis=0) + 1e-300
    correlation = residuals.T @ residuals
    np.fill_diagonal(correlation, 1)
    directions, axes = np.zeros((len(old), z.shape[1])), np.zeros((len(old), size))
    directions[new], directions[old], axes[old] = np.eye(z.shape[1]), -coef, right.T
    return Absorption(new, directions, correlation * np.outer(sds, sds), axes, variances)
