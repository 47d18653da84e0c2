"""Setting up a regression: from its rows and sources to a prior on β₁ and a reduced likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stantl.checks import Array
from stantl.classical import effective_rows
from stantl.classical.centring import Basis
from stantl.models.regression import classifier_head, other_terms
from stantl.models.regression.blend import Blend
from stantl.models.regression.other_terms import NewTerms
from stantl.models.regression.pilot import Pilot, fit_pilot
from stantl.models.regression.reduction import Reduced, reduce, reduce_with_intercept
from stantl.rows import Rows
from stantl.sources.belief import Belief, canonical

# The prior sd of what no source knows, per scaled column, in sds of y (rstanarm's default).
WIDE = 2.5


@dataclass
class Specification:
    """All that decides a regression's model, but its rows and the prior on the change."""

    beliefs: Sequence[Belief]  # one for each source, in the user's units
    basis: Basis  # the model is computed on these columns
    standardized: bool  # the prior acts on them too; otherwise on the design's own
    sigma: float | None  # if it is known
    intercept_sd: float | None = None  # of the change at the mean row; None for a free intercept
    of_layer: bool = False  # the sources are last layers of networks, and no published models


@dataclass
class SourcePrior:
    """β₁ ~ N(mean, σ² root rootᵀ) on scaled columns, from all the sources together."""

    mean: Array  # (columns,)
    # (columns, any). The first columns move the sources' weights. The last are for new terms, and
    # the one before those is for a change in an intercept that has a prior.
    root: Array
    centre: Array  # (slopes,): the sources' slopes at the pilot's weights
    variance: float  # a typical source slope's, over σ², on the prior's columns


@dataclass
class Setup:
    """A regression that is ready to be handed to Stan."""

    spec: Specification
    rows: Rows  # on scaled columns
    origin: Array  # taken off the predictors: their means if the intercept has a prior, or 0
    rescale: Array  # δ on scaled columns over δ on the prior's, for each slope
    of_ratios: bool  # the prior is the tighter one for changes in log ratios
    blend: Blend
    pilot: Pilot
    new_terms: NewTerms
    prior: SourcePrior
    reduced: Reduced
    axes: Array | None = None  # along which Stan's δ is stated, as columns; None for the terms

    def on_principal_axes(self) -> "Setup":
        """Return a copy in which Stan's δ is along the axes of the likelihood's curvature."""
        root = self.reduced.R * self.rescale
        return replace(self, axes=np.linalg.eigh(root.T @ root)[1])

    def of_delta(self, matrix: Array) -> Array:
        """Restate a matrix that multiplies a change on scaled columns, to multiply Stan's δ."""
        return matrix * self.rescale if self.axes is None else matrix * self.rescale @ self.axes

    def as_delta(self, change: Array) -> Array:
        """Stan's δ for a change on scaled columns, whose last axis is the slopes."""
        return change / self.rescale if self.axes is None else change / self.rescale @ self.axes

    def as_change(self, delta: Array) -> Array:
        """The change on scaled columns for Stan's δ, which is the inverse of `as_delta`."""
        return (delta if self.axes is None else delta @ self.axes.T) * self.rescale

    @property
    def free_intercept(self) -> bool:
        """Whether there is an intercept that the target's rows decide alone."""
        return self.rows.intercept and self.spec.intercept_sd is None

    def to_user(self, coef: Array) -> Array:
        """The user's coefficients from the model's, each shaped (columns,) or (columns, any)."""
        return self.spec.basis.to_user(_at_point(coef, -self.origin))

    def from_user(self, coef: Array) -> Array:
        """The model's coefficients from the user's, which is the inverse of `to_user`."""
        return _at_point(self.spec.basis.from_user(coef), self.origin)


def set_up(rows: Rows, spec: Specification, ratio_scale: bool = False) -> Setup:
    """Return a regression's `Setup`: all that is computed before Stan runs.

    It scales the columns, restates and blends the sources, fits a pilot, and reduces the
    likelihood. ``ratio_scale`` says that the prior asks for the tighter scale that suits changes in
    log ratios.
    """
    rows, origin, beliefs = _on_model_columns(rows, spec)
    rescale = np.where(spec.standardized, 1.0, spec.basis.scale[rows.slopes])
    # With no source the change is the whole coefficient, and on raw columns it has any size.
    of_ratios = ratio_scale and spec.standardized and bool(beliefs) and not rows.family.has_sigma
    of_ratios &= not spec.of_layer
    if of_ratios:
        rescale /= effective_rows.tail_factors(rows)
    if spec.of_layer and rows.y.kind == "binary":
        beliefs = [classifier_head.tempered(belief, rows) for belief in beliefs]
    new = _new_columns(rows, beliefs)
    blend = Blend(_restated(rows, beliefs, new), len(origin), rows.slopes)
    pilot, new_terms = _pilot_and_new_terms(rows, blend, new, spec.sigma)
    prior = _source_prior(rows, blend, pilot, new_terms, rescale, spec.intercept_sd)
    if spec.intercept_sd is None:
        reduced = reduce(pilot.data, prior.mean[rows.slopes], prior.root[rows.slopes])
    else:
        reduced = reduce_with_intercept(pilot.data, prior.mean, prior.root)
    return Setup(spec, rows, origin, rescale, of_ratios, blend, pilot, new_terms, prior, reduced)


def _on_model_columns(rows: Rows, spec: Specification) -> tuple[Rows, Array, list[Belief]]:
    """Return the rows, the point taken as their origin, and the beliefs, all on scaled columns.

    An intercept with a prior becomes the linear predictor at the mean row, which no change in a
    slope moves.
    """
    x = spec.basis.of_columns(rows.x)
    origin = np.zeros(x.shape[1])
    if spec.intercept_sd is not None:
        origin[1:] = np.average(x[:, 1:], axis=0, weights=rows.counts)
        x -= origin
    beliefs = [b.mapped(lambda c: _at_point(spec.basis.from_user(c), origin)) for b in spec.beliefs]
    return replace(rows, x=x), origin, beliefs


def _at_point(coef: Array, point: Array) -> Array:
    """Return ``coef`` with its intercept replaced by the linear predictor at ``point``.

    The first entry of ``point``, which is the intercept's, must be 0.
    """
    if not point.any():
        return coef
    return np.concatenate([(coef[0] + point @ coef)[None], coef[1:]])


def _new_columns(rows: Rows, beliefs: Sequence[Belief]) -> Array:
    """A mask of the slopes that no source has. With no source at all, none counts as new."""
    new = np.all([b.absent for b in beliefs], axis=0) if beliefs else np.zeros(0, bool)
    new[: rows.slopes.start] = False
    return new


def _restated(rows: Rows, beliefs: list[Belief], new: Array) -> list[Belief]:
    """Return each source's belief in canonical form, restated if it fitted other terms."""

    def in_canonical_form(belief: Belief) -> Belief:
        return canonical(belief, rows.slopes, rows.family.has_sigma)

    if any(b.absent[rows.slopes].any() or b.missing.size for b in beliefs):
        centred = rows.centred()
        beliefs = [other_terms.without_missing(in_canonical_form(b), centred) for b in beliefs]
        beliefs = other_terms.with_others_terms(beliefs, new, centred)
    return list(map(in_canonical_form, beliefs))


def _pilot_and_new_terms(
    rows: Rows, blend: Blend, new: Array, sigma: float | None
) -> tuple[Pilot, NewTerms]:
    """The pilot fit and the prior of any new terms. Each depends on the other, so they iterate."""
    pilot, p = fit_pilot(rows, blend, sigma), rows.predictors.shape[1]
    found = NewTerms(1.0, np.empty((p, 0)), np.zeros(p), np.zeros(p, bool), np.empty((p, 0)))
    if not new.any():
        return pilot, found
    centred = rows.centred()
    taken = other_terms.absorbed(centred, ~new, new)
    for _ in range(2):
        error = blend.error_root(pilot.weight_squares, pilot.sigma, False)
        open_to = np.hstack([error, WIDE * blend.unknown])[rows.slopes]
        centre = blend.means[rows.slopes] @ pilot.weights
        found = other_terms.new_terms(taken, pilot, centre, open_to, found.factor, centred)
        pilot = fit_pilot(rows, blend.moved(found.factor, found.shift), sigma)
    return pilot, found


def _source_prior(
    rows: Rows,
    blend: Blend,
    pilot: Pilot,
    new_terms: NewTerms,
    rescale: Array,
    intercept_sd: float | None,
) -> SourcePrior:
    """Return the Gaussian prior on β₁, from all the sources together.

    Its covariance holds their weights and errors, what none of them knows, and the new terms.
    """
    family, slopes, (share, weight_root) = rows.family, rows.slopes, pilot.prior_weights
    # A source that lacks terms or groups has their noise in its σ, so its error is not relative.
    relative = rows.is_linear and not new_terms.root.size
    error = blend.error_root(pilot.weight_squares, pilot.sigma, relative)
    wide = (
        WIDE * max(np.std(rows.y.observed - rows.offset) / pilot.sigma, 1)
        if family.has_sigma
        else WIDE
    )
    mean = blend.means @ share
    root = np.hstack([blend.means @ weight_root / pilot.sigma, error, wide * blend.unknown])
    mean[slopes] *= new_terms.factor
    root[slopes] *= new_terms.factor
    shift = np.eye(len(mean), int(intercept_sd is not None)) * (intercept_sd or 0) / pilot.sigma
    return SourcePrior(
        mean,
        np.hstack([root, shift, other_terms.padded(rows, new_terms.root)]),
        new_terms.factor * blend.means[slopes] @ pilot.weights,
        float(np.median(np.sum(error[slopes] ** 2, axis=1) / rescale**2)),
    )
