"""How well a linear predictor fits the target's rows, and by what factor it is off."""

from dataclasses import dataclass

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


def influences(
    family: Family, y: Outcome, x: Array, eta: Array, params: Parameters, cov: Array
) -> Array:
    """Return about how far leaving each row out would move the coefficients, shaped as ``x``.

    ``eta`` is a maximum-likelihood fit on the columns ``x``, and ``cov`` its inverse information
    over σ². The result's cross-products are the sandwich covariance.
    """
    if isinstance(y, Survival):
        moves = score_residuals(y, x, eta) @ cov
        if y.weights is None:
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
    ridge = (1e-9 if linear else _RIDGE) * np.eye(x.shape[1])
    offset = offset + (family.typical_eta(y) - offset.mean()) * intercept
    params = rough_parameters(family, y)

    def predictor(coef: Array) -> Array:
        return offset + x @ coef if linear else np.clip(offset + x @ coef, -100, 100)

    def penalised(coef: Array) -> tuple[float, Array, Array]:
        value, score, curvature = family.derivatives(y, x, predictor(coef), params)
        return value - float(coef @ ridge @ coef) / 2, score - ridge @ coef, curvature + ridge

    coef = np.zeros(x.shape[1])
    for _ in range(200):
        before, score, curvature = penalised(coef)
        step = np.linalg.lstsq(curvature, score)[0]
        if linear or step @ score < 1e-8:
            coef += step
            break
        coef += next((s for k in range(40) if penalised(coef + (s := step / 2**k))[0] > before), 0)
        params = params and family.refine(y, predictor(coef), params)
    eta, dof = predictor(coef), max(len(y) - x.shape[1], 1)
    if linear:
        squares = y.mean((y.observed - eta) ** 2) * len(y)
        value, dispersion = -y.mass.sum() / 2 * np.log(squares + 1e-300), squares / dof
    else:
        value, dispersion = penalised(coef)[0], max(family.dispersion(y, eta, dof), 1)
    cov = np.linalg.pinv(curvature)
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
