"""Setting up a regression: from its rows and sources to a prior on β₁ and a reduced likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stantl.checks import Array
from stantl.models.regression import other_terms
from stantl.models.regression.belief import Belief, canonical
from stantl.models.regression.blend import Blend
from stantl.models.regression.other_terms import NewTerms
from stantl.models.regression.pilot import Pilot, fit_pilot
from stantl.models.regression.reduction import Reduced, reduce
from stantl.rows import Rows

# The prior sd of what no source knows, per scaled column, in sds of y (rstanarm's default).
WIDE = 2.5


@dataclass
class Specification:
    """All that decides a regression's model, but its rows and the prior on the change."""

    beliefs: Sequence[Belief]  # one for each source, in the user's units
    scale: Array  # of each column; the model is computed on columns divided by this
    prior_scale: Array  # the prior acts on δ times this: ``scale``, or 1 if not standardised
    sigma: float | None  # if it is known


@dataclass
class SourcePrior:
    """β₁ ~ N(mean, σ² root rootᵀ) on scaled columns, from all the sources together."""

    mean: Array  # (columns,)
    root: Array  # (columns, any). Its first columns move the sources' weights; its last, new terms
    centre: Array  # (slopes,): the sources' slopes at the pilot's weights
    variance: float  # a typical source slope's, over σ², on the prior's columns


@dataclass
class Setup:
    """A regression that is ready to be handed to Stan."""

    spec: Specification
    rows: Rows  # on scaled columns
    rescale: Array  # δ on scaled columns over δ on the prior's, for each slope
    blend: Blend
    pilot: Pilot
    new_terms: NewTerms
    prior: SourcePrior
    reduced: Reduced


def set_up(rows: Rows, spec: Specification) -> Setup:
    """Scale the columns, restate and blend the sources, fit a pilot, and reduce the likelihood."""
    rows = replace(rows, x=rows.x / spec.scale)
    rescale = (spec.scale / spec.prior_scale)[rows.slopes]
    new = _new_columns(rows, spec.beliefs)
    beliefs = _restated(rows, [belief.times(spec.scale) for belief in spec.beliefs], new)
    blend = Blend(beliefs, len(spec.scale), rows.slopes)
    pilot, new_terms = _pilot_and_new_terms(rows, blend, new, spec.sigma)
    prior = _source_prior(rows, blend, pilot, new_terms, rescale)
    reduced = reduce(pilot.data, prior.mean[rows.slopes], prior.root[rows.slopes])
    return Setup(spec, rows, rescale, blend, pilot, new_terms, prior, reduced)


def _new_columns(rows: Rows, beliefs: Sequence[Belief]) -> Array:
    """A mask of the slopes that no source has. With no source at all, none counts as new."""
    new = np.all([b.absent for b in beliefs], axis=0) if beliefs else np.zeros(0, bool)
    new[: rows.slopes.start] = False
    return new


def _restated(rows: Rows, beliefs: list[Belief], new: Array) -> list[Belief]:
    """Each source's belief about the target's model, if it fitted other terms than that has."""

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
    found = NewTerms(1.0, np.empty((p, 0)), np.zeros(p))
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
    rows: Rows, blend: Blend, pilot: Pilot, new_terms: NewTerms, rescale: Array
) -> SourcePrior:
    """One Gaussian that holds the sources' weights and errors, their gaps, and the new terms."""
    family, slopes, (share, weight_root) = rows.family, rows.slopes, pilot.prior_weights
    # A source that lacks terms has their noise in its σ, so its error is not relative to that.
    relative = family.conjugate and not new_terms.root.size
    error = blend.error_root(pilot.weight_squares, pilot.sigma, relative)
    wide = WIDE * max(np.std(rows.y - rows.offset) / pilot.sigma, 1) if family.has_sigma else WIDE
    mean = blend.means @ share
    root = np.hstack([blend.means @ weight_root / pilot.sigma, error, wide * blend.unknown])
    mean[slopes] *= new_terms.factor
    root[slopes] *= new_terms.factor
    return SourcePrior(
        mean,
        np.hstack([root, other_terms.padded(rows, new_terms.root)]),
        new_terms.factor * blend.means[slopes] @ pilot.weights,
        float(np.median(np.sum(error[slopes] ** 2, axis=1) / rescale**2)),
    )
