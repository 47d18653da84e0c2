"""The exact log-likelihood of all the rows, for many draws at once.

Resampling spends most of its time here, so each family's sum over the rows is written out in a
faster form than that of `Family.log_density`, and without its constants.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse, special

from stantl.checks import Array
from stantl.families import Family, hazard
from stantl.families.base import Parameters
from stantl.families.negative_binomial import log_ways
from stantl.outcomes import Outcome, Survival, coarse_times

LogLikelihood: TypeAlias = Callable[[Array, Parameters], Array]


def summed(family: Family, y: Outcome, constants: Parameters) -> LogLikelihood:
    """Return f(eta, params), the log-likelihood of each draw up to a constant, shaped (draws,).

    ``eta`` is shaped (draws, rows), and f may overwrite it.
    """
    if isinstance(y, Survival):
        return _cox(y, constants)
    if family.name in _FASTER:
        return _FASTER[family.name](y)
    return lambda eta, params: family.log_density(y, eta, {**constants, **params}) @ y.mass


def _binomial(y: Outcome) -> LogLikelihood:
    events, trials = y.weighted(y.observed), y.weighted(y.counts)

    def of_draws(eta: Array, params: Parameters) -> Array:
        size = np.abs(eta)  # for `softplus`, in place
        total = eta @ (events - trials / 2) - size @ trials / 2
        factors = np.exp(np.negative(size, out=size), out=size)
        factors += 1
        if is_plain:  # logs are slow, and 500 factors under 2 can share one
            return total - np.log(np.multiply.reduceat(factors, range(0, len(y), 500), -1)).sum(-1)
        return total - np.log(factors, out=factors) @ trials

    is_plain = (trials == 1).all()
    return of_draws


def _poisson(y: Outcome) -> LogLikelihood:
    counts, mass = y.weighted(y.observed), y.mass
    return lambda eta, params: eta @ counts - np.exp(eta, out=eta) @ mass


def _student_t(y: Outcome) -> LogLikelihood:
    mass = y.mass

    def of_draws(eta: Array, params: Parameters) -> Array:
        nu, width = params["nu"][:, 0], params["nu"] * params["sigma"] ** 2
        eta -= y.observed
        eta *= eta
        eta += width
        each = nu / 2 * np.log(width[:, 0]) - special.betaln(nu / 2, 0.5)
        return mass.sum() * each - (nu + 1) / 2 * (np.log(eta, out=eta) @ mass)

    return of_draws


def _negative_binomial(y: Outcome) -> LogLikelihood:
    (values, at), mass = np.unique(y.observed, return_inverse=True), y.mass
    tallies, counts = np.bincount(at, mass), y.weighted(y.observed)

    def of_draws(eta: Array, params: Parameters) -> Array:
        phi = params["phi"]
        total = log_ways(values, phi) @ tallies + eta @ counts
        total += mass.sum() * (phi * np.log(phi))[:, 0]
        np.exp(eta, out=eta)
        eta += phi
        np.log(eta, out=eta)
        return total - eta @ counts - phi[:, 0] * (eta @ mass)

    return of_draws


def _cox(y: Survival, constants: Parameters) -> LogLikelihood:
    """Return the function that `summed` describes, for Cox with the curves of ``constants``."""
    survived, grouped = coarse_times.bounds(y, constants)
    exact = (y.event > 0) & ~grouped
    stored = sparse.csr_array if "stratum" in constants else np.asarray  # other strata's are 0
    rates, spans = (stored(hazard.at_events(y[rows], constants)) for rows in (exact, grouped))
    at_risk = stored(hazard.since_entry(survived, y, constants) * y.mass[:, None])
    counted, of_rates, of_spans = y.mass * exact, y.mass[exact], y.mass[grouped]

    def of_draws(eta: Array, params: Parameters) -> Array:
        shares, total = params["baseline"], eta @ counted
        rate, risks = rates @ shares.T, np.exp(eta, out=eta)
        total += np.log(-np.expm1(-(spans @ shares.T).T * risks[:, grouped])) @ of_spans
        lost = np.sum(risks @ at_risk * shares, axis=1)
        return total + of_rates @ np.log(rate, out=rate) - lost

    return of_draws


_FASTER: dict[str, Callable[[Outcome], LogLikelihood]] = {
    "bernoulli": _binomial,
    "binomial": _binomial,
    "poisson": _poisson,
    "student_t": _student_t,
    "negative_binomial": _negative_binomial,
}
