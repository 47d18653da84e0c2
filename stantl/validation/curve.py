"""The smooth calibration curve of predicted risks, and the ICI: their mean distance from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.classical.calibration import calibrate
from stantl.families import FAMILIES, Family
from stantl.families.partial_likelihood import RiskSets
from stantl.formula.splines import restricted_cubic
from stantl.outcomes import Outcome
from stantl.outcomes.survival import Survival, as_recorded
from stantl.validation.scores import Measure

_POINTS = 40  # at which the curve's error is averaged
# Evenly spread normal draws for up to three coefficients, which need be far fewer than random ones.
_NOISE = special.ndtri(np.outer([1 / 400, 0.7548776662, 0.5698402910], np.arange(400) + 0.5) % 1)


@dataclass
class Curve:
    """The observed risk as a function of the predicted: unlink(columns(predicted) @ coef).

    ``coef`` has the covariance root rootᵀ.
    """

    columns: Callable[[Array], Array]
    coef: Array
    root: Array
    unlink: Callable[[Array], Array]

    def band(self, risk: Array, conf_level: float) -> Array:
        """Return the curve at ``risk``, then its pointwise lower and upper limits: (3, risks)."""
        x = self.columns(risk)
        reach = special.ndtri((1 + conf_level) / 2) * np.linalg.norm(x @ self.root, axis=1)
        return self.unlink(x @ self.coef + np.outer([0, -1, 1], reach))

    def ici(self, risk: Array, counts: Array, conf_level: float) -> Measure:
        """Return the integrated calibration index (Austin and Steyerberg 2019) and its interval.

        The index is the mean distance of ``risk`` from the curve. It can be wrong by no more than
        the curve's own mean absolute error, so the interval reaches as far as that error's
        quantile. That holds even for a true index of 0, where a bootstrap fails.
        """
        misses = np.abs(self.unlink(self.columns(risk) @ self.coef) - risk)
        estimate = float(np.average(misses, weights=counts))
        x = self.columns(quantiles(risk, counts, (np.arange(_POINTS) + 0.5) / _POINTS))
        noise = self.root @ _NOISE[: len(self.coef)]
        fitted = (x @ self.coef)[:, None]
        errors = np.abs(self.unlink(fitted + x @ noise) - self.unlink(fitted)).mean(axis=0)
        reach = float(np.quantile(errors, conf_level))
        return Measure((estimate, max(estimate - reach, 0), min(estimate + reach, 1)))


def quantiles(risk: Array, counts: Array, shares: Array) -> Array:
    """Quantiles of the risks, in which a grouped row counts as its trials."""
    order = np.argsort(risk)
    reached = np.cumsum(counts[order])
    return risk[order[np.searchsorted(reached[:-1], (shares + 1e-12) * reached[-1])]]


def logistic_curve(y: Outcome, family: Family, risk: Array) -> Curve:
    """Return the calibration curve of ``risk``: a logistic regression on a spline of its logit."""
    spline = _spline(risk, y.weighted(y.counts), family.link)
    x = spline(risk)
    fit = calibrate(y, np.zeros(len(y)), list(x.T), family, True, y.weights is not None)
    score, weights = family.working(y, fit.eta, {})
    weights = weights + 1e-300
    variance = 1 / weights.sum() if y.weights is None else score @ score / weights.sum() ** 2
    centre, height = weights @ x / weights.sum(), float(weights @ fit.eta / weights.sum())
    return _curve(spline, centre, height, variance, fit.coef, fit.cov, family.mean)


def survival_curve(y: Survival, time: float, risk: Array) -> Curve:
    """Return the calibration curve of ``risk``, the predicted chance of an event by ``time``.

    It is a Cox model, up to that time, on a spline of the predicted log cumulative hazard.
    """
    time = as_recorded(time, y.time)
    until = Survival.of(y.time, y.recorded[1] * (y.time <= time), y.entry)  # risks hold the strata
    y = replace(until, weights=y.weights)
    spline = _spline(risk, y.mass, lambda risks: np.log(-np.log1p(-risks)))
    x = spline(risk)
    fit = calibrate(y, np.zeros(len(y)), list(x.T), FAMILIES["cox"], False, y.weights is not None)
    eta = x @ fit.coef
    sets = RiskSets(y, x, eta)
    shares = sets.jumps / sets.jumps.sum()
    centre = shares @ sets.means
    height = np.log(sets.jumps.sum()) + centre @ fit.coef - eta.max()

    def unlink(logs: Array) -> Array:
        return -np.expm1(-np.exp(np.minimum(logs, 300)))

    moves = shares if y.weights is None else sets.hazard_moves(time)[0]
    return _curve(spline, centre, height, float(moves @ moves), fit.coef, fit.cov, unlink)


def _spline(risk: Array, counts: Array, link: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Return a function from risks to the columns of a restricted cubic spline in link(risk).

    It has three knots. If ``risk`` has only two values it is a line, and with one it has no column.
    """

    def linked(risks: Array) -> Array:
        return link(np.clip(risks, 1e-10, 1 - 1e-10))

    values = np.unique(linked(risk[counts > 0]))
    values = values[np.diff(values, prepend=-np.inf) > 1e-8]
    knots = linked(quantiles(risk, counts, np.array([0.1, 0.5, 0.9])))
    if np.diff(knots).min() <= 1e-8:
        knots = values[[0, len(values) // 2, -1]]

    def columns(risks: Array) -> Array:
        if len(values) < 3:
            return (linked(risks) - values[0])[:, None][:, : len(values) - 1]
        return restricted_cubic(linked(risks) - knots[1], (knots - knots[1]).tolist(), {})

    return columns


def _curve(
    spline: Callable[[Array], Array],
    centre: Array,
    height: float,
    variance: float,
    coef: Array,
    cov: Array,
    unlink: Callable[[Array], Array],
) -> Curve:
    """Return the `Curve` with the slopes ``coef`` on ``spline``, whose covariance is ``cov``.

    ``height`` is its value on the link scale at the columns ``centre``, with this ``variance``.
    There the height is independent of the slopes.
    """
    root = np.zeros((len(coef) + 1,) * 2)
    root[0, 0] = np.sqrt(variance)
    root[1:, 1:] = np.linalg.cholesky(cov + np.diag(1e-9 * np.diag(cov) + 1e-300))

    def columns(risks: Array) -> Array:
        return np.column_stack([np.ones(len(risks)), spline(risks) - centre])

    return Curve(columns, np.append(height, coef), root, unlink)
