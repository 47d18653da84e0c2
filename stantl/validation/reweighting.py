"""A posterior without each row, or without each group: by importance sampling, or by a refit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np
from scipy import special

from stantl import group_sums
from stantl.checks import Array
from stantl.results.base import Predictive, Result, blocks
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation.psis import smoothed_weights

HIGH_K = 0.7
MOST_REFITS = 10
_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(9)


@dataclass
class LeftOut:
    """For some units, weighted draws from the posterior without each of them.

    A *unit* is what is left out: an observation, or a whole group.
    """

    draws: Predictive  # for the units' rows
    weights: Array  # (draws, rows); each column sums to 1
    units: slice | Array
    unit_weights: Array  # (draws, units)
    log_density: Array  # (draws, units)
    pareto_k: Array  # 0 for a unit that was refitted

    @property
    def elpd(self) -> Array:
        """Each unit's left-out log density."""
        return special.logsumexp(self.log_density, axis=0, b=self.unit_weights)


def left_out(result: Result, scored: Rows | None, every_k: bool) -> Iterator[LeftOut]:
    """Yield the posteriors without each unit (an observation or a group), in blocks of units.

    Every unit comes by importance sampling. If that failed for only a few, those come again from a
    refit, which supersedes it.

    ``scored`` are a regression's rows as they are predicted. They say which rows are left out
    together, and may have their gaps filled otherwise than the fit's. `smoothed_weights` explains
    ``every_k``.
    """
    if scored is None or (scored.group is None and scored.completions is None):
        return _one_by_one(result, every_k)
    assert isinstance(result, RegressionResult)
    return _by_units(result, scored, every_k)


def _one_by_one(result: Result, every_k: bool) -> Iterator[LeftOut]:
    """Yield blocks of observations, with the weights on the draws that leave each one out."""

    def densities(draws: Predictive) -> tuple[Array, Array]:
        """Return the log density, and the log of what the observation added to the posterior."""
        logs, fitted = [], []
        for model, own in zip(result.models, (draws, *draws.competitors), strict=True):
            y = model.y[draws.rows]
            logs.append(model.family.log_density(y, own.eta, own.params))
            fitted.append(y.weighted(logs[-1]) if own.fitted is None else own.fitted)
        return sum(logs[1:], logs[0]), sum(fitted[1:], fitted[0])

    pareto_k = np.empty(len(result.y))
    for draws in result.predictives():
        logs, fitted = densities(draws)
        weights, pareto_k[draws.rows] = smoothed_weights(fitted, every_k)
        yield LeftOut(draws, weights, draws.rows, weights, logs, pareto_k[draws.rows])
    for refit in filter(None, map(result.refitted, _to_refit(pareto_k))):
        weights = np.full(refit.eta.shape, 1 / len(refit.eta))
        yield LeftOut(refit, weights, refit.rows, weights, densities(refit)[0], np.zeros(1))


def _to_refit(pareto_k: Array) -> list[int]:
    """Return the units whose Pareto k is too high, or none if there are too many to refit."""
    high = np.flatnonzero(pareto_k > HIGH_K)
    return high.tolist() if len(high) <= MOST_REFITS else []


def _by_units(result: RegressionResult, scored: Rows, every_k: bool) -> Iterator[LeftOut]:
    """Yield what `left_out` does, for rows that are in groups or have several completions."""
    codes, pareto_k = scored.group_codes, np.empty(scored.group_codes.max() + 1)

    def part(fit: RegressionResult, units: Array, reweighted: bool) -> LeftOut:
        """Return consecutive ``units`` as left out: by reweighting ``fit``, or as it stands."""
        at = np.flatnonzero(np.isin(codes, units))
        rows, within = scored.take(at), codes[at] - units[0]
        fitted = [one.rows.take(at) for one in result.models]
        plain = [replace(rows, y=replace(own.y, weights=None)) for own in fitted]
        logs = np.sum([*map(_log_density, fit.models, plain, repeat(within))], axis=0)
        weights = np.full(logs.shape, 1 / len(logs))
        if (
            reweighted
        ):  # by the density that was fitted: weighted, and with the outcome's help in gaps
            same = scored.completions is None and rows.y.weights is None
            added = (
                logs
                if same
                else np.sum([*map(_log_density, fit.models, fitted, repeat(within))], 0)
            )
            weights, pareto_k[units] = smoothed_weights(added, every_k)
        draws = fit.predictive(rows, at, new=True)
        return LeftOut(
            draws, weights[:, within], units, weights, logs, pareto_k[units] * reweighted
        )

    size = len(result.posterior.flat("beta")) * -(-len(codes) // len(pareto_k))
    for block in blocks(len(pareto_k), size):
        yield part(result, np.arange(len(pareto_k))[block], True)
    for unit in _to_refit(pareto_k):
        if refit := result.without(np.flatnonzero(codes == unit)):
            yield part(refit, np.array([unit]), False)


def _log_density(fit: RegressionResult, rows: Rows, codes: Array) -> Array:
    """Return the log-likelihood of each unit under each draw, shaped (draws, units).

    ``codes`` numbers each row's unit from 0. A group's intercept is integrated out.
    """
    family, params, eta = fit.family, fit.params(), rows.eta(fit.posterior.flat("beta"))

    def summed(values: Array) -> Array:
        return group_sums.sums(codes, np.broadcast_to(values, eta.shape).T).T

    if fit.rows.group is None:
        return summed(rows.y.weighted(family.log_density(rows.y, eta, params)))
    # Adaptive Gauss–Hermite quadrature, about the mode that Newton's method finds.
    sd, noise = fit.posterior.flat("group_sd")[:, None], params.get("sigma", 1) ** 2
    mode = np.zeros((len(eta), codes.max() + 1))
    for _ in range(50):
        score, weights = family.working(rows.y, eta + mode[:, codes], params)
        width = (summed(weights) / noise + sd**-2) ** -0.5
        step = width**2 * (summed(score) / noise - mode / sd**2)
        mode += step if family.has_sigma else np.clip(step, -1, 1)
        if family.conjugate or np.abs(step / width).max() < 0.5:
            break
    total = np.full(mode.shape, -np.inf)
    # One node is exact for a normal density.
    for node, mass in (
        [(0, _MASSES.sum())] if family.conjugate else zip(_NODES, _MASSES, strict=True)
    ):
        u = mode + node * width
        logs = summed(family.log_density(rows.y, eta + u[:, codes], params))
        total = np.logaddexp(total, logs + (node**2 - (u / sd) ** 2) / 2 + np.log(mass))
    return total + np.log(width / sd / _MASSES.sum())
