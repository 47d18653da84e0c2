"""A source's other coefficients, given that some of its coefficients are zero."""

import numpy as np

from stantl.checks import Array


def condition_on_zero(
    mean: Array, root: Array, unknown: Array, zero: Array
) -> tuple[Array, Array, Array, float, int]:
    """Condition β = mean + root η + unknown ξ, with η ~ N(0, I) and ξ flat, on β[zero] = 0.

    Returns the new mean, root and unknown directions, and the χ² of the constraints with its
    degrees of freedom. For least squares this is the fit without those terms. The map of the mean
    is linear, and ``mean`` may have further columns to send through it; the χ² is the first's.
    """
    constraints = np.eye(int(zero.sum()))
    if unknown[zero].any():
        # The flat directions absorb what they can of the constraints, at no cost.
        size = np.linalg.norm(unknown[zero], axis=1, keepdims=True)
        size[size == 0] = 1
        left, values, right = np.linalg.svd(unknown[zero] / size)
        rank = int((values > 1e-8 * values[0]).sum())
        absorb = unknown @ (right[:rank].T / values[:rank]) @ (left[:, :rank] / size).T
        mean, root = mean - absorb @ mean[zero], root - absorb @ root[zero]
        unknown, constraints = unknown @ right[rank:].T, (left[:, rank:] / size).T
    rows, targets = constraints @ root[zero], constraints @ mean[zero]
    size = np.linalg.norm(rows, axis=1)
    if not (live := size > 0).any():
        return mean, root, unknown, 0.0, 0
    left, values, right = np.linalg.svd(rows[live] / size[live, None], full_matrices=False)
    kept = values > 1e-10 * values[0]
    step = (left[:, kept] / values[kept] / size[live, None]).T @ targets[live]
    chi2 = float(np.ravel(np.sum(step**2, axis=0))[0])
    along = root @ right[kept].T
    return mean - along @ step, root - along @ right[kept], unknown, chi2, len(step)
