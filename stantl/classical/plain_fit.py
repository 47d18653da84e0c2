"""A regression with no shrinkage, and its coefficients without each row or group."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stantl import group_sums
from stantl.checks import Array
from stantl.classical.calibration import Peak, influences, maximise
from stantl.families import FAMILIES, Family
from stantl.moments import Moments, least_squares
from stantl.outcomes import Outcome, Survival

# Along a direction with less information than this, only the slight ridge keeps the fit finite.
_SEPARATED = 0.1


@dataclass
class PlainFit:
    """A maximum-likelihood fit, or least squares in a family with σ.

    It is made on *white* columns, which are uncorrelated and have variance 1, so aliased terms do
    no harm. An intercept is the last of them.
    """

    family: Family
    y: Outcome
    white: Array  # (rows, k)
    offset: Array
    level: float  # of the linear predictor, from which the intercept is measured
    centre: Array  # (terms,)
    basis: Array  # (terms, k less any intercept)
    aliased: Array  # (terms, any): directions of which the rows say nothing
    peak: Peak

    @classmethod
    def of(cls, family: Family, y: Outcome, x: Array, offset: Array, intercept: bool) -> "PlainFit":
        """Fit ``y`` on the terms ``x``. A Cox model takes no ``intercept``, but is centred."""
        family, y = FAMILIES["gaussian"] if family.has_sigma else family, y.normalised()
        centre = x.mean(axis=0) * (intercept or family.has_baseline)
        if isinstance(y, Survival):
            varying, intercept = y.within_strata(x), False
        else:  # by way of the first row, so that a constant becomes exactly 0
            varying = (x - x[0]) - (x - x[0]).mean(axis=0) if intercept else x
        span = least_squares(Moments.of(np.column_stack([varying, offset])), False)
        basis = span.root * np.sqrt(len(x))
        white = np.column_stack([(x - centre) @ basis, np.ones((len(x), int(intercept)))])
        level = family.typical_eta(y) - offset.mean() if intercept else 0.0
        level = -offset.mean() if family.has_baseline else level
        peak = maximise(family, y, white, offset + level, np.zeros(white.shape[1]))
        return cls(family, y, white, offset + level, level, centre, basis, span.unknown, peak)

    def whitened(self, x: Array) -> Array:
        """Return the white columns of other rows, whose terms are on the last axis of ``x``."""
        ones = np.ones((*x.shape[:-1], self.white.shape[1] - self.basis.shape[1]))
        return np.concatenate([(x - self.centre) @ self.basis, ones], axis=-1)

    @property
    def dof(self) -> float:
        """The number of observations beyond the coefficients."""
        return float(self.y.counts.sum() - self.white.shape[1])

    @cached_property
    def cov(self) -> Array:
        """The inverse information about the white coefficients, over σ²."""
        return np.linalg.inv(self.peak.curvature)

    @cached_property
    def separated(self) -> Array:
        """The directions, shaped (k, any), along which the likelihood has no finite peak."""
        sizes, axes = np.linalg.eigh(self.peak.curvature)
        is_flat = (sizes < _SEPARATED) & (not self.family.has_sigma)
        return axes[:, is_flat] / np.sqrt(sizes[is_flat])

    @cached_property
    def influence(self) -> Array:
        """About how far each row moves the white coefficients, shaped (rows, k)."""
        peak = self.peak
        return influences(self.family, self.y, self.white, peak.eta, peak.params, self.cov, True)

    def moves(self, units: Array) -> tuple[Array, Array]:
        """Return one Newton step towards the fit without each unit, and how far to doubt it.

        ``units`` numbers each row's unit from 0. The steps are (units, k), and the doubt is a
        step's squared length in standard errors. It is 0 for a step that is exact.
        """
        steps = -group_sums.sums(units, self.influence)
        doubt = np.sum(steps @ self.peak.curvature * steps, axis=1)
        if self.family.has_baseline:
            return steps, doubt
        weights = self.family.working(self.y, self.peak.eta, self.peak.params)[1]
        leverage = np.bincount(units, weights * np.sum(self.white @ self.cov * self.white, axis=1))
        if self.family.has_sigma:
            doubt = leverage * (np.bincount(units) > 1)
        return steps, doubt + (leverage > 0.99)

    def on(self, kept: Array) -> Array:
        """Return the white coefficients that are fitted to the rows of the mask ``kept`` alone."""
        rows = self.y[kept], self.white[kept], self.offset[kept]
        return maximise(self.family, *rows, self.peak.coef, self.peak.params).coef
