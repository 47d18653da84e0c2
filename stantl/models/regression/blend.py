"""None, one or several sources as one Gaussian belief about β₁, on scaled columns."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stantl.checks import Array
from stantl.moments import triangle

# A logit or log coefficient with a larger sd than this, per scaled column, comes from separation.
_SEPARATED = 10.0


@dataclass
class Belief:
    """β₁ ~ N(mean, root rootᵀ), but anything along ``unknown``. The intercept's row is first."""

    mean: Array
    root: Array
    unknown: Array
    sigma: float | None
    absent: Array  # the columns of terms that the source lacks
    missing: Array  # estimate over se, for its terms that have no column and were not taken out

    def times(self, scale: Array) -> "Belief":
        """On columns divided by ``scale``."""
        root, unknown = self.root * scale[:, None], self.unknown * scale[:, None]
        return replace(self, mean=self.mean * scale, root=root, unknown=unknown)


def canonical(belief: Belief, slopes: slice, has_sigma: bool) -> Belief:
    """The belief with orthonormal unknown directions, and nothing along them.

    Software fills aliased directions arbitrarily, so this makes all forms of a source agree.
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


class Blend:
    """β₁ = Σ wₖβ̂ₖ plus the sources' errors, with weights that sum to one.

    Under a Gaussian prior the weights are just more columns of the root of β₁'s covariance.
    """

    def __init__(self, beliefs: Sequence[Belief], size: int, slopes: slice) -> None:
        self.beliefs, self.slopes = beliefs, slopes
        self.means = np.array([belief.mean for belief in beliefs]).reshape(-1, size).T
        self.unknown = beliefs[0].unknown if len(beliefs) == 1 else np.empty((size, 0))
        self.errors = [belief.root for belief in beliefs]
        if len(beliefs) > 1 and any(belief.unknown.size for belief in beliefs):
            self._fill_gaps()

    def _fill_gaps(self) -> None:
        """Where a source is silent it takes the others' mean, give or take their disagreement."""
        gaps = [belief.unknown[self.slopes] for belief in self.beliefs]
        means = self.means[self.slopes]
        voices = len(gaps) * np.eye(len(means)) - sum(gap @ gap.T for gap in gaps)
        counts, directions = np.linalg.eigh(voices)
        heard = counts > 1e-8
        consensus = directions[:, heard] @ (
            directions[:, heard].T @ means.sum(axis=1) / counts[heard]
        )
        for k, gap in enumerate(gaps):
            self.means[:, k] += self.beliefs[k].unknown @ (gap.T @ consensus)
        pairs = counts.sum() - heard.sum()
        squares = np.sum((means - consensus[:, None]) ** 2)
        disagreement = np.sqrt(2 * squares / pairs if pairs > 0.5 else np.mean(consensus**2))
        self.errors = [np.hstack([b.root, disagreement * b.unknown]) for b in self.beliefs]
        self.unknown = np.zeros((len(self.means), int((~heard).sum())))
        self.unknown[self.slopes] = directions[:, ~heard]

    def moved(self, factor: float, shift: Array) -> "Blend":
        """With each source's slopes times ``factor``, plus ``shift``."""
        other = copy.copy(self)
        other.means = self.means.copy()
        other.means[self.slopes] = factor * self.means[self.slopes] + shift[:, None]
        return other

    def shares(self, resolution: float) -> Array:
        """Weights by precision alone. Errors below ``resolution``, a variance, count as equal."""
        variances = [np.median(np.sum(b.root[self.slopes] ** 2, axis=1)) for b in self.beliefs]
        precision = 1 / (np.array(variances) + resolution)
        # The floor leaves room for the least precise source to be the only relevant one.
        precision += 0.05 * precision.max(initial=0)
        return precision / precision.sum()

    def error_root(self, weight_squares: Array, sigma: float, relative: bool) -> Array:
        """A root of the covariance of Σ wₖ(β̂ₖ − β₁ₖ) over σ², for pilot values of wₖ² and σ.

        If ``relative``, a single source's error is taken over its own σ, as in the paper.
        """
        if len(self.beliefs) == 1:
            return self.errors[0] / ((relative and self.beliefs[0].sigma) or sigma)
        root = np.empty((len(self.means), 0))
        for error, square in zip(self.errors, weight_squares, strict=True):
            root = triangle(np.hstack([root, np.sqrt(square) / sigma * error]).T).T
        return root
