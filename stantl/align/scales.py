"""The scale of each column, which is what makes a prior free of units."""

from collections.abc import Sequence

import numpy as np

from stantl.align.match import Matched
from stantl.align.new_terms import STARTS_AT_ZERO
from stantl.checks import Array
from stantl.formula.design import canonical_form
from stantl.moments import two_valued
from stantl.rows import Rows

_BOUNDLESS = 1e12


def column_scales(rows: Rows, sources: Sequence[Matched], of_layer: bool) -> Array:
    """Return each design column's scale: its sd in the sources if known, or else in the target.

    The target's few rows give a noisy sd, or none. A column with two values gets their distance,
    however rare one of them is. The hidden units ``of_layer`` share one scale, as they share units.
    """
    design, x, counts = rows.design, rows.x, rows.counts
    low, high = x.min(axis=0), x.max(axis=0)
    varies = high > low
    pair = varies & ((x == low) | (x == high)).all(axis=0)
    zero_one = ((x == 0) | (x == 1)).all(axis=0)
    weights = counts if np.ptp(counts) else None
    spreads = np.average((x - np.average(x, 0, weights)) ** 2, 0, weights) ** 0.5
    sd = np.where(varies & (spreads > 0), spreads, np.nan)
    found, main = [], np.array([len(canonical_form(column)) < 2 for column in design.columns])
    for source in sources:
        mean, implied = source.column_mean, source.column_sd
        if np.isfinite(source.scale).any():
            implied = np.full(len(sd), np.nan)
        both = np.isfinite(implied) & varies
        # A covariance that is not least squares' (shrunk, say) implies nonsense.
        if both.any() and not 0.2 < np.median(implied[both] / sd[both]) < 5:
            implied = np.full(len(sd), np.nan)
        # The tolerance is loose because a GLM's covariance gives the moments only roughly.
        spread = np.where(pair & two_valued(mean, implied, low, high, 0.25), high - low, implied)
        spread = np.where(
            zero_one & two_valued(mean, implied, 0 * low, 0 * low + 1, 0.25), 1.0, spread
        )
        if rows.family.reported.start:  # no source has an intercept from which sds would follow
            spread = np.where(pair | zero_one, np.nan, _from_information(source, sd, main))
        found.append(np.where(np.isfinite(source.scale), source.scale, spread))
    in_target = np.where(
        zero_one, 1.0, np.where(pair, high - low, np.where(sd > 0, sd, np.abs(high)))
    )
    if (
        of_layer
        and (units := np.flatnonzero(sources[0].valued[rows.slopes]) + rows.slopes.start).size
    ):
        in_target[units] = np.sqrt(np.mean(spreads[units] ** 2)) or 1.0
    logs = np.log(np.where(np.array(found) > 0, found, np.nan)).reshape(len(found), len(in_target))
    stating = np.isfinite(logs).sum(axis=0)
    scale = np.where(
        stating > 0, np.exp(np.nansum(logs, axis=0) / np.maximum(stating, 1)), in_target
    )
    indicator = [all(atom.level for atom in column) for column in design.columns]
    # Nothing gives the size of a correction's column that is constant in these rows. In any units,
    # its change must then move no prediction, not even by Monte Carlo error.
    corrections = [at for s in sources for _, at, how in s.pairs if at and how == STARTS_AT_ZERO]
    scale[[at for at in corrections if not (varies[at] or stating[at])]] = _BOUNDLESS
    return np.where(indicator, 1.0, scale)


def _from_information(source: Matched, sd: Array, main: Array) -> Array:
    """Return the columns' sds as a Cox source's covariance implies them, or NaN if it does not.

    A Cox model's information is about events × Cov(x), which gives the sds up to a common factor.
    That is set by the target's ``sd`` of the ``main`` effects, which do not depend on any origin.
    The result is 1 to 5 times the target's sd, and never less: a few rows miss a skewed column's
    tail.
    """
    variances = np.sum(source.belief.root**2, axis=1)
    known = source.valued & (variances > 0) & (sd > 0) & ~source.belief.unknown.any(axis=1)
    found = np.full(len(sd), np.nan)
    if known.sum() > 1:
        root = source.belief.root[known] / np.sqrt(variances[known, None])
        implied = np.sqrt(np.diag(np.linalg.pinv(root @ root.T, hermitian=True)) / variances[known])
        ratios = implied / sd[known]
        found[known] = sd[known] * np.clip(
            ratios / np.median(ratios[main[known]] if main[known].any() else ratios), 1, 5
        )
    return found
