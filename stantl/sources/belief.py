"""What one source says of the target design's coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stantl.checks import Array

# A logit or log coefficient with a larger sd than this, per scaled column, comes from separation.
_SEPARATED = 10.0


@dataclass
class Belief:
    """A source's estimate as a distribution: β₁ ~ N(mean, root rootᵀ), but flat along ``unknown``.

    An intercept comes first.

    Attributes
    ----------
    mean : array, shape (columns,)
    root : array, shape (columns, any)
        A square root of the covariance, which may be singular.
    unknown : array, shape (columns, any)
        Directions of which the source knows nothing, such as a level that it never saw.
    sigma : float or None
        The source's residual sd.
    absent : bool array, shape (columns,)
        The columns of terms that the source lacks.
    missing : array
        Estimate over se, for each of its terms that the target lacks and that a covariance
        could not take out.
    """

    mean: Array
    root: Array
    unknown: Array
    sigma: float | None
    absent: Array
    missing: Array

    @property
    def se(self) -> Array:
        """Each column's standard error; NaN if the source lacks it or left it open."""
        is_open = self.absent | (
            np.abs(self.unknown) > 1e-9 * np.abs(self.unknown).max(0, initial=0)
        ).any(axis=1)
        return np.where(is_open, np.nan, np.linalg.norm(self.root, axis=1))

    def mapped(self, linear: Callable[[Array], Array]) -> "Belief":
        """Return the belief about Aβ, where ``linear`` multiplies a vector or matrix by A."""
        root, unknown = linear(self.root), linear(self.unknown)
        return replace(self, mean=linear(self.mean), root=root, unknown=unknown)


def canonical(belief: Belief, slopes: slice, has_sigma: bool) -> Belief:
    """Return the belief with orthonormal unknown directions, and no mean or variance along them.

    Software fills aliased directions arbitrarily, so this makes all forms of a source agree.
    In a family without a sigma, a direction whose huge sd shows separation becomes unknown too.
    """
    mean, root, unknown = belief.mean.copy(), belief.root.copy(), belief.unknown
    if not has_sigma and np.linalg.norm(root[slopes]) > _SEPARATED:
        _, sds, right = np.linalg.svd(root[slopes], full_matrices=False)
        unknown = np.hstack([unknown, root @ right[sds > _SEPARATED].T])
    sizes = np.linalg.norm(unknown[slopes], axis=0)
    unknown = unknown[:, sizes > 0] / sizes[sizes > 0]
    _, values, right = np.linalg.svd(unknown[slopes], full_matrices=False)
    basis = unknown @ right[values > 1e-8].T / values[values > 1e-8]
    mean -= basis @ (basis[slopes].T @ mean[slopes])
    root -= basis @ (basis[slopes].T @ root[slopes])
    return replace(belief, mean=mean, root=root, unknown=basis)
