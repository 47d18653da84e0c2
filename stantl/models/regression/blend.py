"""None, one or several sources as one Gaussian belief about β₁, on scaled columns."""

import copy
from collections.abc import Sequence

import numpy as np

from stantl.checks import Array
from stantl.moments import triangle
from stantl.sources.belief import Belief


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
        """Fill in each source's mean and error along the directions of which it knows nothing.

        There it takes the mean of the sources that do know, with their disagreement as its error.
        What no source knows stays in ``unknown``.
        """
        gaps = [belief.unknown[self.slopes] for belief in self.beliefs]
        means = self.means[self.slopes]
        knowledge = len(gaps) * np.eye(len(means)) - sum(gap @ gap.T for gap in gaps)
        counts, directions = np.linalg.eigh(knowledge)
        known = counts > 1e-8
        consensus = directions[:, known] @ (
            directions[:, known].T @ means.sum(axis=1) / counts[known]
        )
        for k, gap in enumerate(gaps):
            self.means[:, k] += self.beliefs[k].unknown @ (gap.T @ consensus)
        pairs = counts.sum() - known.sum()
        squares = np.sum((means - consensus[:, None]) ** 2)
        disagreement = np.sqrt(2 * squares / pairs if pairs > 0.5 else np.mean(consensus**2))
        self.errors = [np.hstack([b.root, disagreement * b.unknown]) for b in self.beliefs]
        self.unknown = np.zeros((len(self.means), int((~known).sum())))
        self.unknown[self.slopes] = directions[:, ~known]

    def moved(self, factor: float, shift: Array) -> "Blend":
        """A copy in which each source's slopes are multiplied by ``factor``, plus ``shift``."""
        other = copy.copy(self)
        other.means = self.means.copy()
        other.means[self.slopes] = factor * self.means[self.slopes] + shift[:, None]
        return other

    def shares(self, resolution: float) -> Array:
        """Prior weights of the sources that sum to one, in proportion to their precision.

        Error variances below ``resolution`` count as equal.
        """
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
