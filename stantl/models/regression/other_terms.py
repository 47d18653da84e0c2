"""Restating a source that fitted other terms, as a belief about the target's model.

All is on scaled and centred columns. docs/model.md has the mathematics.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.families.base import Parameters
from stantl.models.regression.omitted_terms import Absorption, absorption
from stantl.models.regression.pilot import Pilot
from stantl.rows import Rows
from stantl.sources.belief import Belief

# The sd of a correction for attenuation, as a share of that correction.
_DOUBT = 0.5


def absorbed(rows: Rows, old: Array, new: Array) -> Absorption:
    """Return the regression of the ``new`` design columns on the ``old``. Both are masks.

    It says how much of the new terms' effects a model without them absorbs. ``rows`` are centred.
    """
    return absorption(rows.predictors, rows.counts, old[rows.slopes], new[rows.slopes])


def _attenuation(
    rows: Rows, coef: Array, variance: float, params: Parameters | None = None
) -> float:
    """κ: the factor by which slopes ``coef`` shrink if eta has unseen noise of this variance."""
    family, y = rows.family, rows.y
    eta = rows.predictors @ coef + rows.offset - rows.offset.mean()
    eta = np.clip(eta, -20, 20) + family.typical_eta(y)
    params = params or family.start(y)[1]
    for _ in range(20 * (not family.has_sigma)):
        score, weights = family.working(y, eta, params)
        eta += np.clip(score.sum() / (weights.sum() + 0.04), -1, 1)
    return max(family.attenuation(y, eta, params, min(variance, 25)), 0.25)


def padded(rows: Rows, columns: Array) -> Array:
    """Return ``columns``, which have a row a slope, below a row of zeros for any intercept."""
    return np.pad(columns, ((rows.slopes.start, 0), (0, 0)))


def _multiplied(belief: Belief, factor: float, rows: Rows, *errors: Array) -> Belief:
    """The belief with its slopes times ``factor``.

    Its covariance gains the uncertainty of that factor, and the directions in ``errors``.
    """
    factors = np.ones(len(belief.mean))
    factors[rows.slopes] = factor
    doubt = _DOUBT * (factors - 1) * belief.mean
    root = np.column_stack(
        [belief.root * factors[:, None], doubt, *(padded(rows, e) for e in errors)]
    )
    return replace(belief, mean=belief.mean * factors, root=root)


def without_missing(belief: Belief, rows: Rows) -> Belief:
    """Return a source's belief, adjusted for those of its terms that the target lacks.

    This is for when no covariance says where their effects go: the kept slopes are attenuated and
    their errors widened. A missing coefficient's z times the typical se per sd is about the sd of
    what it alone adds to eta. As much again is taken to be shared with the kept terms, in an
    unknown direction.
    """
    kept = ~belief.absent[rows.slopes]
    if not belief.missing.size or not kept.any():
        return belief
    counts = rows.counts
    sd = np.sqrt(counts @ rows.predictors**2 / counts.sum())
    sd, coef = np.where(sd > 0, sd, 0.5), belief.mean[rows.slopes]
    errors = (np.linalg.norm(belief.root[rows.slopes], axis=1) * sd)[kept]
    typical = np.mean((coef * sd)[kept] ** 2)  # stands in for a term without a standard error
    effects = (belief.missing * np.median(errors)) ** 2
    variance = float(np.where(np.isfinite(effects), effects, typical).sum())
    spread = np.diag(np.sqrt(variance / kept.sum()) / sd)[:, kept]
    belief = _multiplied(belief, _attenuation(rows, coef, variance), rows, spread)
    return replace(belief, sigma=belief.sigma and float(np.sqrt(belief.sigma**2 + variance)))


def with_others_terms(beliefs: Sequence[Belief], new: Array, rows: Rows) -> list[Belief]:
    """Return each source's belief, restated for a model that also has the other sources' terms.

    Its slopes are corrected for attenuation, and it knows nothing along the direction (−A, 1) of
    each term that it lacks. ``new`` marks the columns that no source has, which are left alone.
    """
    having = np.sum([~belief.absent for belief in beliefs], axis=0)
    others = np.sum([belief.mean for belief in beliefs], axis=0) / np.maximum(having, 1)
    found = []
    for belief in beliefs:
        lacking = belief.absent & ~new
        lacking[: rows.slopes.start] = False
        if lacking.any():
            taken = absorbed(rows, ~belief.absent, lacking)
            squares = np.outer(others[lacking], others[lacking])
            kappa = _attenuation(rows, belief.mean[rows.slopes], taken.variance(squares))
            belief = _multiplied(belief, 1 / kappa, rows, taken.error_root(squares))
            belief.unknown = np.hstack([belief.unknown, padded(rows, taken.directions)])
        found.append(belief)
    return found


@dataclass
class NewTerms:
    """The prior of terms that no source has: β₁ = factor θ + root η, with η ~ N(0, σ²I).

    θ is the source's slopes, ``factor`` is 1/κ, and ``root`` is (p, any). ``shift`` is the pilot's
    estimate of root η. ``columns`` marks the new slopes, and ``directions`` is `Absorption`'s.
    """

    factor: float
    root: Array
    shift: Array
    columns: Array
    directions: Array


def new_terms(
    taken: Absorption, pilot: Pilot, centre: Array, error: Array, factor: float, rows: Rows
) -> NewTerms:
    """The prior of the terms that no source has, given a pilot fit and the sources' ``error``.

    γ ~ N(0, σ²t²I), where t√q is half-Cauchy for q terms. t is fixed at the root mean square of a
    log-normal that fits its posterior, so doubt about t means less shrinkage. That posterior is
    under the pilot's likelihood, with a ridge on δ that is averaged over too.
    """
    data, sigma, count = pilot.data, pilot.sigma, taken.directions.shape[1]
    design, z = data.rows, data.residual(factor * centre) / sigma
    effects, reach = design @ taken.directions, design @ error
    blur = design @ taken.error_root(np.eye(count))
    fixed, unit = np.eye(len(z)) + reach @ reach.T, blur @ blur.T
    logs, change_logs = np.linspace(-4, 6, 21), np.linspace(-5, 6, 23)
    scales = np.exp(logs) / np.sqrt(count)
    changes = np.exp(change_logs) / (np.sqrt(data.singular @ data.singular / data.count) or 1.0)

    def evidence(scale: float) -> Array:
        """Return the log marginal likelihood at t = ``scale``, for each of ``changes``."""
        factor = np.linalg.cholesky(fixed + scale**2 * (effects @ effects.T + unit))
        whitened = np.linalg.solve(factor, np.column_stack([z, np.diag(data.singular)]))
        values, axes = np.linalg.eigh(whitened[:, 1:] @ whitened[:, 1:].T)
        inflation = 1 + np.outer(changes**2, np.maximum(values, 0))
        misfit = np.sum((whitened[:, 0] @ axes) ** 2 / inflation + np.log(inflation), axis=1)
        return -misfit / 2 - np.log(np.diag(factor)).sum()

    priors = np.add.outer(np.logaddexp(logs, -logs), np.logaddexp(change_logs, -change_logs))
    mass = special.softmax(np.array([evidence(scale) for scale in scales]) - priors)
    centred = logs - mass.sum(axis=1) @ logs
    scale = np.exp(mass.sum(axis=1) @ (np.log(scales) + centred**2))
    change = np.exp(mass.sum(axis=0) @ np.log(changes))

    noise = fixed + scale**2 * unit + np.diag((change * data.singular) ** 2)
    weighted = np.linalg.solve(noise, effects)
    cov = np.linalg.inv(effects.T @ weighted + np.eye(count) / scale**2)
    gamma = cov @ weighted.T @ z
    squares = np.outer(gamma, gamma) + cov
    kappa = _attenuation(rows, factor * centre, sigma**2 * taken.variance(squares), pilot.params)
    doubt = _DOUBT * (1 / kappa - 1) * centre / sigma
    root = np.column_stack([scale * taken.directions, taken.error_root(squares), doubt])
    return NewTerms(
        1 / kappa, root, sigma * taken.directions @ gamma, taken.columns, taken.directions
    )


def intercept_gap(rows: Rows, eta: Array, lost: Array) -> float:
    """Return the shift of intercept that gives ``eta - lost`` the mean prediction of ``eta``.

    ``lost`` is a centred part of the linear predictor, so under an identity link the shift is 0.
    """
    if rows.family.has_sigma:
        return 0.0
    from scipy import optimize

    def predicted(values: Array) -> float:
        return float(rows.counts @ rows.family.mean(values.clip(-30, 30)))

    wanted, reach = predicted(eta), np.abs(lost).max() + 1
    return float(optimize.brentq(lambda gap: predicted(eta - lost + gap) - wanted, -reach, reach))
