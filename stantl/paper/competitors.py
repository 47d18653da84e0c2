"""The methods that the paper compares with.

With one observation a mean there is nothing to cross-validate on, so each penalty minimises
Stein's unbiased estimate of the risk. Like our own method, that uses the known σ and no truth.
"""

import numpy as np
from scipy import special

from stantl.checks import Array


def james_stein(means: Array, variance: float) -> Array:
    """Shrink means with this sampling variance towards zero."""
    return (1 - (len(means) - 2) * variance / (means @ means)) * means


def soft_threshold(values: Array, penalty: float) -> Array:
    """The lasso for normal means."""
    return np.sign(values) * np.maximum(np.abs(values) - penalty, 0)


def tuned_lasso(means: Array, variance: float) -> Array:
    """Return the means soft-thresholded at least estimated risk (Donoho–Johnstone SureShrink)."""
    sizes = np.append(0, np.sort(np.abs(means)))
    above = np.arange(len(means), -1, -1)
    risk = np.cumsum(sizes**2) + above * (sizes**2 + 2 * variance)
    return soft_threshold(means, sizes[np.argmin(risk)])


def trans_lasso(source: Array, target: Array, n1: int, n2: int) -> Array:
    """Return Trans-Lasso's target means: a lasso on the pooled means, plus one on the residuals."""
    pooled = tuned_lasso((n1 * source + n2 * target) / (n1 + n2), 1 / (n1 + n2))
    return pooled + tuned_lasso(target - pooled, 1 / n2 - 1 / (n1 + n2))


def soft_sharing(source: Array, target: Array, n1: int, n2: int) -> Array:
    """Return the target's means by least squares on both tasks, with a ridge on their difference.

    The solution is target − c·n₁/(n₁ + n₂)·z, where c rises from 0 to 1 with the penalty.
    """
    z = target - source
    c = min(1.0, len(z) * (1 / n1 + 1 / n2) / (z @ z))
    return target - c * n1 / (n1 + n2) * z


def least_squares(x: Array, y: Array, new: Array, level: float = 0.95) -> tuple[Array, Array]:
    """OLS predictions with an intercept, and the half-widths of their prediction intervals.

    With too few rows the fit is the one of least norm, and the half-widths are NaN.
    """
    centre = x.mean(axis=0)
    left, values, right = np.linalg.svd(x - centre, full_matrices=False)
    kept = values > 1e-7 * values[0]
    scores = (new - centre) @ (right[kept].T / values[kept])
    rotated = left[:, kept].T @ (y - y.mean())
    dof = len(y) - 1 - kept.sum()
    noise = np.sum((y - y.mean() - left[:, kept] @ rotated) ** 2) / dof if dof else np.nan
    spread = np.sqrt(noise * (1 + 1 / len(y) + np.sum(scores**2, axis=1)))
    return y.mean() + scores @ rotated, special.stdtrit(dof, (1 + level) / 2) * spread
