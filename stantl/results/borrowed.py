"""What the source was worth, in target rows. docs/validation.md gives the formula.

All is in coordinates in which the target's rows alone would give each coefficient variance 1.
"""

import numpy as np

from stantl.checks import Array
from stantl.families.base import Parameters
from stantl.group_sums import decorrelated
from stantl.rows import Rows
from stantl.sampling.draws import Sampled


def rows_borrowed(n: float, rank: int, variance: float, moved: Array, noise: Array) -> float:
    """Return what the source was worth in target rows: n r (1 / V − 1 / V₀).

    V is the posterior's total ``variance`` and r is ``rank``. A fit without a prior has V = r, and
    that falls as 1/n. V₀ is the squared error of a fit that shrinks towards zero instead of towards
    the source, or r if that is less. That fit's estimate is off by ``moved``. The source's own
    error alone would move it by a normal vector whose covariance has the eigenvalues ``noise``, so
    only what exceeds that counts.
    """
    gain = np.sum(moved**2) - noise.sum() - 2 * np.sqrt(2 * np.sum(noise**2))
    return float(n * rank * (1 / variance - 1 / min(variance + max(gain, 0), rank)))


def of_regression(
    rows: Rows, posterior: Sampled, centre: Array, error: Array, eta: Array, params: Parameters
) -> float:
    """Return `rows_borrowed` for a regression: how many target rows its source was worth.

    The prior is centred on ``centre``, whose error has the covariance σ² error errorᵀ. The rows'
    information is taken at the linear predictor ``eta`` and the family's ``params``. Returns NaN if
    the rows say nothing of any slope.
    """
    family, x = rows.family, rows.term_columns
    sizes = np.abs(x).max(axis=0) + 1e-300
    weights = family.working(rows.y, eta, params)[1] + 1e-300
    sigma = np.sqrt(np.mean(posterior.flat("sigma") ** 2)) if family.has_sigma else 1.0
    x, shrunk = rows.y.without_stratum_means(x), weights
    if rows.group is not None:
        x, shrunk = decorrelated(rows.group_codes, x, weights, posterior.group_sd() / sigma)
    if rows.intercept:
        x = x - np.average(x, axis=0, weights=shrunk)
    x = x * np.sqrt(shrunk / weights)[:, None]
    sizes = np.maximum(np.linalg.norm(x, axis=0), 1e-6 * sizes)
    left, singular, right = np.linalg.svd(x / sizes, full_matrices=False)
    if not (live := singular > 1e-8).any():
        return np.nan
    values, axes = np.linalg.eigh(family.information(rows.y, left[:, live], eta, params))
    whiten = (axes * np.sqrt(np.maximum(values, 0))).T @ (
        singular[live, None] * right[live] * sizes
    )
    cov = np.atleast_2d(np.cov(whiten @ posterior.flat("beta").T)) / sigma**2
    # The derivative of the posterior mean in the prior's centre, for any prior (Tweedie's formula).
    follows = np.eye(len(cov)) - cov
    axes, sds, _ = np.linalg.svd(whiten @ error, full_matrices=False)
    # Along a wide direction ``follows`` is only Monte Carlo error, which the cap keeps small.
    noise = np.linalg.svd(follows @ (axes * np.minimum(sds, 3)), compute_uv=False) ** 2
    moved = follows @ whiten @ centre / sigma
    return rows_borrowed(len(rows), len(cov), float(np.trace(cov)), moved, noise)
