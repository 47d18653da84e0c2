"""Checking, repairing and factoring a covariance matrix."""

import numpy as np
from scipy import linalg

from stantl.checks import Array
from stantl.errors import InputError


def repaired(cov: Array, names: list[str]) -> Array:
    """Return ``cov`` made symmetric and positive semi-definite.

    Only faults that rounding explains are mended. Any other is an error that names the term.
    """
    if not np.isfinite(cov).all():
        worst = names[int(np.argmax((~np.isfinite(cov)).sum(axis=1)))]
        raise InputError(f"cov has missing or infinite entries for {worst!r}.")
    variance = np.diag(cov)
    if (variance < 0).any():
        raise InputError(f"cov gives {names[int(np.argmin(variance))]!r} a negative variance.")
    if not cov.any():
        return cov
    step = _rounding_step(cov)
    sd = np.sqrt(np.where(variance > 0, variance, step or 1e-30 * np.abs(cov).max()))
    correlation = cov / sd[:, None] / sd
    # Three significant digits, or the printed decimals, may be off by this much.
    slack = min(0.1, max(0.005 * np.sqrt(len(cov)), step / 2 * np.sum(sd**-2.0)))
    gap = np.abs(correlation - correlation.T)
    if gap.max() > slack:
        i, j = np.unravel_index(np.argmax(gap), gap.shape)
        raise InputError(
            f"cov is not symmetric: {names[i]!r} with {names[j]!r} is {cov[i, j]:g} one way and "
            f"{cov[j, i]:g} the other. Give the whole matrix."
        )
    correlation = (correlation + correlation.T) / 2
    if cholesky(correlation + 1e-10 * np.eye(len(cov))) is not None:
        return (cov + cov.T) / 2
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -slack:
        worst = names[int(np.argmax(np.abs(vectors[:, 0])))]
        raise InputError(
            f"cov is not positive semi-definite, by more than rounding explains (an eigenvalue of "
            f"its correlations is {values[0]:.3g}). Check the entries of {worst!r}, or export it "
            "with more digits."
        )
    root = sd[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return root @ root.T


def _rounding_step(cov: Array) -> float:
    """Return the unit of the last decimal, as 0.001, if ``cov`` was rounded to one, else 0."""
    sample = cov[:50]
    return next((10.0**-d for d in range(1, 11) if (np.round(sample, d) == sample).all()), 0.0)


def cholesky(matrix: Array) -> Array | None:
    """The lower Cholesky factor, or None if the matrix is not positive definite."""
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None


def square_root(cov: Array) -> Array:
    """An L with LLᵀ = cov. It has fewer columns than rows if cov is singular."""
    sd = np.sqrt(np.diag(cov))
    live = sd > 0
    correlation = cov[np.ix_(live, live)] / sd[live, None] / sd[live]
    factor = cholesky(correlation)
    if factor is None:
        values, vectors = np.linalg.eigh(correlation)
        kept = values > 1e-15 * values[-1]
        factor = vectors[:, kept] * np.sqrt(values[kept])
    root = np.zeros((len(cov), factor.shape[1]))
    root[live] = sd[live, None] * factor
    return root


def implied_moments(cov: Array, intercept: int) -> tuple[Array, Array] | None:
    """Return the means and sds of the source's columns, as implied by cov = σ²(XᵀX)⁻¹.

    ``intercept`` is the intercept's index. Returns None if ``cov`` is diagonal or singular.
    """
    others = np.arange(len(cov)) != intercept
    sd, cross = np.sqrt(np.diag(cov)[others]), cov[others, intercept]
    if not (sd > 0).all() or np.count_nonzero(cov) == len(cov):
        return None
    factor = cholesky(cov[np.ix_(others, others)] / sd[:, None] / sd)
    if factor is None:
        return None
    inverse = linalg.solve_triangular(factor, np.diag(1 / sd), lower=True)
    whitened = inverse @ cross
    # σ²/n: the variance of the fitted value at the mean row.
    at_mean = cov[intercept, intercept] - whitened @ whitened
    if at_mean <= 1e-14 * cov[intercept, intercept]:
        return None
    means, sds = np.ones(len(cov)), np.zeros(len(cov))
    means[others] = -inverse.T @ whitened
    sds[others] = np.sqrt(at_mean * (inverse**2).sum(axis=0))
    return means, sds
