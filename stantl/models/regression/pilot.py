"""A quick ridge fit of the change. It sets the scales that the full model is stated in."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from stantl import group_sums
from stantl.checks import Array
from stantl.errors import InputError
from stantl.families.base import Family, Parameters
from stantl.models.regression.blend import Blend
from stantl.models.regression.reduction import Compressed, compress, compress_sample
from stantl.models.regression.source_weights import gaussian_stand_in
from stantl.rows import Rows

# With fewer residual degrees of freedom, the target alone says little of σ.
_FEW = 5


@dataclass
class Pilot:
    """Rough estimates, on scaled columns and in the response's units."""

    data: Compressed  # the likelihood, or its Gaussian approximation near these estimates
    sigma: float  # 1 in a family without σ
    sigma_median: float  # of σ's prior
    change: float  # the sd of δ
    weights: Array  # of the sources, shaped (sources,)
    weight_squares: Array  # their expected squares
    prior_weights: tuple[Array, Array]  # the mean and root of the weights' Gaussian prior
    coef: Array  # the target's slopes
    params: Parameters = field(default_factory=dict)  # the family's
    weight: float = 0.0  # the sum of the rows' working weights
    # Unless the model is linear and has no groups: the rows' working responses and weights.
    working: tuple[Array, Array] = (np.empty(0), np.empty(0))
    eta: Array = field(default_factory=lambda: np.empty(0))  # and their linear predictors
    group_ratio: float = 0.0  # the sd of the groups' intercepts, over σ
    intercepts: Array = field(default_factory=lambda: np.empty(0))  # of the groups, as in ``eta``


def fit_pilot(rows: Rows, blend: Blend, sigma: float | None) -> Pilot:
    """Return the pilot: a ridge fit of the change from the sources' ``blend``, on scaled rows.

    ``sigma`` is None unless it is known.
    """
    return (_linear_pilot if rows.is_linear else _reweighted_pilot)(rows, blend, sigma)


def _linear_pilot(rows: Rows, blend: Blend, sigma: float | None) -> Pilot:
    """Return the pilot of a Gaussian model without groups, iterating on any sources' weights."""
    x, y, intercept = rows.predictors, rows.y.observed - rows.offset, rows.intercept
    data = compress_sample(x, y, intercept, rows.y.weights)
    weights = blend.shares(y.var() / data.count or 1.0)
    for _ in range(10 if len(weights) > 1 else 1):
        pilot = _ridge(data, data.count, blend, weights, sigma)
        weights = pilot.weights
    pilot.weight = data.count
    return pilot


def _reweighted_pilot(rows: Rows, blend: Blend, sigma: float | None) -> Pilot:
    """Return a non-Gaussian or grouped model's pilot, by penalised reweighted least squares."""
    family, y, offset, intercept = rows.family, rows.y, rows.offset, rows.intercept
    x, grouped = y.without_stratum_means(rows.predictors), rows.group is not None
    (eta, params), n = family.start(y), float(rows.counts.sum())
    weights, unit, ratio = blend.shares(float(params.get("sigma", 1)) ** 2), 1.0, float(grouped)
    for _ in range(30 if params or grouped else 10):
        score, curvature = family.working(y, eta, params)
        curvature = np.maximum(curvature, 1e-6)
        response = eta - offset + score / curvature
        data = _compressed(rows, x, response, curvature, ratio)
        pilot = _ridge(data, n, blend, weights, sigma if family.has_sigma else 1.0)
        if intercept:
            prior, sd = intercept_prior(rows), intercept_prior_sd(family)
            data.y_mean += (prior - data.y_mean) / (1 + data.count * sd**2)
        fitted = data.y_mean + (x - data.x_mean) @ pilot.coef
        if grouped:
            found = _groups(rows, response - fitted, curvature, pilot.sigma)
            pilot.group_ratio, pilot.intercepts = found
            fitted += pilot.intercepts[rows.group_codes]
        step = offset + fitted - eta
        eta = eta + (step if family.has_sigma else step / max(1, np.abs(step).max() / 5))
        scale = {"sigma": np.array(pilot.sigma)} if family.has_sigma else {}
        pilot.params = params = {**family.refine(y, eta, params), **scale}
        pilot.weight, pilot.working, pilot.eta = curvature.sum(), (response, curvature), eta
        settled = (
            abs(pilot.sigma / unit - 1) < 0.02 and abs(pilot.group_ratio - ratio) <= ratio / 20
        )
        if settled and curvature @ step**2 < 0.05 * pilot.sigma**2:
            break
        weights, unit, ratio = pilot.weights, pilot.sigma, pilot.group_ratio
    return pilot


def _compressed(rows: Rows, x: Array, y: Array, weights: Array, ratio: float) -> Compressed:
    """Return the sufficient statistics of the weighted regression of the working ``y`` on ``x``.

    Any groups' intercepts, whose sd is ``ratio`` σ, are integrated out.
    """
    if ratio:
        table = np.column_stack([x, y])
        table, weights = group_sums.decorrelated(rows.group_codes, table, weights, ratio)
        x, y = table[:, :-1], table[:, -1]
    data = compress(x, y, rows.intercept, weights)
    return replace(data, dof=data.dof * rows.y.mass.mean())


def _groups(rows: Rows, residuals: Array, weights: Array, sigma: float) -> tuple[float, Array]:
    """Estimate the random intercepts from working residuals.

    Returns their sd over σ, and the intercepts, shaped (groups,).
    """
    codes, scale = rows.group_codes, group_sd_scale(rows)
    means, noise = (
        group_sums.means(codes, residuals, weights),
        sigma**2 / np.bincount(codes, weights),
    )
    sds = np.geomspace(min(scale, sigma) / 300, 5 * scale, 80)
    variances = noise + sds[:, None] ** 2
    misfit = np.sum(means**2 / variances + np.log(variances), axis=1) + (sds / scale) ** 2
    sd = float(special.softmax(np.log(sds) - misfit / 2) @ sds)
    return sd / sigma, means * sd**2 / (sd**2 + noise)


def group_sd_scale(rows: Rows) -> float:
    """The scale of the half-normal prior on the sd of the groups' intercepts."""
    unit = (np.std(rows.y.observed - rows.offset) or 1) if rows.family.has_sigma else 1
    return float(rows.family.group_scale * unit)


def intercept_prior(rows: Rows) -> float:
    """The prior mean of the linear predictor at the mean row, less its offset."""
    return rows.family.typical_eta(rows.y) - float(np.average(rows.offset, weights=rows.counts))


def intercept_prior_sd(family: Family) -> float:
    """Return the prior sd, over σ, of the linear predictor at the mean row.

    It is in effect flat for a family with σ. On a logit or log scale, a flat prior could leave the
    posterior improper.
    """
    return 1e6 if family.has_sigma else 5.0


def source_error(data: Compressed, coef: Array) -> float:
    """The root mean square residual of the rows under the slopes ``coef``."""
    z = data.residual(coef)
    return float(np.sqrt((z @ z + data.rss) / (len(z) + data.dof)))


def _ridge(data: Compressed, n: float, blend: Blend, weights: Array, known: float | None) -> Pilot:
    """The pilot of a Gaussian likelihood, for given ``weights`` of the sources.

    It averages over δ ~ N(0, σ²t²I) on a grid of t, and then updates the weights. ``n`` is the
    number of observations, and ``known`` is σ or None.
    """
    means, singular = blend.means[blend.slopes], data.singular
    z = data.residual(means @ weights)
    # log(the change's share of a row's sd, over σ), which gets a half-Cauchy prior.
    grid = np.linspace(-6, 16, 89)
    ratios = np.exp(grid) / (np.sqrt(singular @ singular / n) or 1.0)
    inflation = 1 + np.outer(ratios, singular) ** 2
    squares = np.sum(z**2 / inflation, axis=1) + data.rss
    log_posterior = -0.5 * np.log(inflation).sum(axis=1) - np.logaddexp(grid, -grid)
    if known:
        sigma = median = known
        posterior = special.softmax(log_posterior - 0.5 * squares / known**2)
    else:
        stated = [belief.sigma for belief in blend.beliefs if belief.sigma]
        guess = _sigma_guess(data, means @ weights, stated)
        count, squares = len(z) + data.dof + 2, squares + 2 * guess**2
        posterior = special.softmax(log_posterior - 0.5 * count * np.log(squares))
        sigma = float(np.exp(posterior @ np.log(squares / count) / 2))
        median = guess if stated and data.dof < _FEW else sigma
    change = sigma * float(np.exp(posterior @ np.log(ratios)))

    variance = sigma**2 + (change * singular) ** 2
    share, apart = blend.shares(sigma**2 / data.count), data.rows @ means
    # Only differences between sources matter, and what they share would drown those in rounding.
    apart -= (apart @ share)[:, None]
    precision = apart.T @ (apart / variance[:, None])
    score = apart.T @ (data.residual(means @ share) / variance)
    centre, root = gaussian_stand_in(share, precision, score)
    cov = np.linalg.inv(np.eye(root.shape[1]) + root.T @ precision @ root)
    weights = centre + root @ cov @ root.T @ (score - precision @ (centre - share))
    squared = weights**2 + np.diag(root @ cov @ root.T)
    coef = means @ weights
    coef += data.right.T @ (change**2 * singular * data.residual(coef) / variance)
    return Pilot(data, sigma, median, change, weights, squared, (centre, root), coef)


def _sigma_guess(data: Compressed, coef: Array, stated: list[float]) -> float:
    """Return a first guess at σ: that of least squares, if there are enough rows.

    Otherwise it is the least of the sources' ``stated`` σs and the root mean square residual under
    their slopes ``coef``. Raises InputError if the terms fit the response exactly.
    """
    total = source_error(data, 0 * coef)
    if data.dof >= _FEW:
        guess = np.sqrt(data.rss / data.dof)
    else:
        error = source_error(data, coef)
        guess = min([error, *stated]) if error > 1e-12 * total else min(stated, default=0.0)
    if guess <= 1e-12 * total:
        raise InputError(
            "The terms fit the response exactly, so its noise cannot be estimated. Is the response "
            "constant or among the predictors, or are rows repeated? If not, pass sigma=."
        )
    return float(guess)
