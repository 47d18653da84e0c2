"""How well a linear predictor fits the target's rows, and by what factor it is off."""

from dataclasses import dataclass, replace

import numpy as np

from stantl.checks import Array
from stantl.families import FAMILIES, Family
from stantl.families.base import Parameters
from stantl.families.partial_likelihood import leverages, score_residuals
from stantl.outcomes import Outcome, Survival

# Keeps a coefficient finite under separation. It is a prior sd of 30 per sd of its column.
_RIDGE = 1e-3


@dataclass
class Calibration:
    """A small regression. ``coef`` and ``se`` are for the given columns, without the intercept."""

    coef: Array
    se: Array
    cov: Array  # of ``coef``: the inverse information without the dispersion, or the sandwich
    influence: Array | None  # (columns, rows): how far each row moves ``coef``, if ``robust``
    eta: Array
    log_likelihood: float
    dispersion: float  # σ², if the family has one; else at least 1


def rough_parameters(family: Family, y: Outcome) -> Parameters:
    """Return rough values of the family's parameters, as `Family.derivatives` needs them.

    For Cox the result is empty, since a partial likelihood needs none.
    """
    return {} if family.has_baseline else family.start(y)[1]


@dataclass
class Peak:
    """The top of a log-likelihood that has a slight ridge penalty."""

    coef: Array
    eta: Array
    value: float
    curvature: Array
    params: Parameters


def maximise(
    family: Family,
    y: Outcome,
    x: Array,
    offset: Array,
    start: Array,
    params: Parameters | None = None,
) -> Peak:
    """Maximise the likelihood by Newton's method, for columns ``x`` that have a scale of about 1.

    The family's own parameters, such as φ, are estimated too unless ``params`` gives them.
    """
    linear, refines = family.has_sigma, params is None and bool(family.parameters)
    ridge = (1e-9 if linear else _RIDGE) * np.eye(x.shape[1])

    def at(coef: Array, params: Parameters) -> tuple[Peak, Array]:
        eta = offset + x @ coef if linear else np.clip(offset + x @ coef, -100, 100)
        value, score, curvature = family.derivatives(y, x, eta, params)
        value -= float(coef @ ridge @ coef) / 2
        return Peak(coef, eta, value, curvature + ridge, params), score - ridge @ coef

    peak, score = at(start, rough_parameters(family, y) if params is None else params)
    for _ in range(200):
        step = _solved(peak.curvature, score)
        if linear or step @ score < 1e-8:
            moved = x @ step * (linear | (np.abs(peak.eta) < 100))
            return replace(peak, coef=peak.coef + step, eta=peak.eta + moved)
        trials = (at(peak.coef + step / 2**k, peak.params) for k in range(40))
        if (better := next((one for one in trials if one[0].value > peak.value), None)) is None:
            break
        peak, score = better
        if refines and peak.params:
            peak, score = at(peak.coef, family.refine(y, peak.eta, peak.params))
    return peak


def _solved(curvature: Array, right: Array) -> Array:
    """Return curvature⁻¹ right. The ridge keeps that regular, unless rounding swamps it."""
    try:
        return np.linalg.solve(curvature, right)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(curvature, right)[0]


def influences(
    family: Family,
    y: Outcome,
    x: Array,
    eta: Array,
    params: Parameters,
    cov: Array,
    small: bool = False,
) -> Array:
    """Return about how far leaving each row out would move the coefficients, shaped as ``x``.

    ``eta`` is a maximum-likelihood fit on the columns ``x``, and ``cov`` its inverse information
    over σ². The result's cross-products are the sandwich covariance. An unweighted Cox model allows
    for the rows' leverage only if the sample is ``small``.
    """
    if isinstance(y, Survival):
        moves = score_residuals(y, x, eta) @ cov
        if y.weights is None and not small:
            return moves
        return moves / np.maximum(1 - leverages(y, x, eta, cov), 0.2)[:, None]
    (scores, weights), pulls = family.working(y, eta, params), x @ cov
    left = np.maximum(1 - weights * np.sum(pulls * x, axis=1), 1e-3)
    return pulls * (scores / left)[:, None]


def calibrate(
    y: Outcome,
    offset: Array,
    columns: list[Array],
    family: Family,
    intercept: bool,
    robust: bool = False,
) -> Calibration:
    """Return the maximum-likelihood regression of ``y`` on a few columns, with σ profiled out.

    If ``robust``, the result has each row's influence, and a standard error is the larger of the
    model's and the sandwich's (HC3). Cox keeps the model's, since its partial likelihood is not a
    sum over rows. With sampling weights, only the sandwich holds.
    """
    x = np.array([*columns, *[np.ones(len(y))] * intercept]).reshape(-1, len(y)).T
    if columns and intercept:
        x[:, : len(columns)] -= np.average(x[:, : len(columns)], 0, y.weights)
    sizes = np.sqrt(np.mean(x**2, axis=0)) + 1e-300
    x, count = x / sizes, len(columns)
    linear = family.has_sigma
    family = FAMILIES["gaussian"] if linear else family
    offset = offset + (family.typical_eta(y) - offset.mean()) * intercept
    peak = maximise(family, y, x, offset, np.zeros(x.shape[1]))
    coef, eta, params, dof = peak.coef, peak.eta, peak.params, max(len(y) - x.shape[1], 1)
    if linear:
        squares = y.mean((y.observed - eta) ** 2) * len(y)
        value, dispersion = -y.mass.sum() / 2 * np.log(squares + 1e-300), squares / dof
    else:
        value, dispersion = peak.value, max(family.dispersion(y, eta, dof), 1)
    cov = _solved(peak.curvature, np.eye(len(coef)))
    se = np.sqrt(dispersion * np.diag(cov))
    influence = None
    if robust:
        influence = influences(family, y, x, eta, params, cov)
        if y.weights is not None:
            cov, se = influence.T @ influence, np.linalg.norm(influence, axis=0)
        elif not isinstance(y, Survival):
            se = np.maximum(se, np.linalg.norm(influence, axis=0))
    with np.errstate(over="ignore"):  # a constant column has no finite variance
        cov = cov / sizes / sizes[:, None]
    return Calibration(
        (coef / sizes)[:count],
        (se / sizes)[:count],
        cov[:count, :count],
        None if influence is None else (influence / sizes).T[:count],
        eta,
        float(value),
        dispersion,
    )
