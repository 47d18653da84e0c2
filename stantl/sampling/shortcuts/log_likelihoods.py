"""The exact log-likelihood of all the rows, for many draws at once.

Resampling spends most of its time here, so each family's sum over the rows is written out in a
faster form than that of `Family.log_density`, and without its constants.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.families import Family, hazard
from stantl.families.base import Parameters, softplus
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
        return _FASTER[family.name](y.observed, y.counts)
    return lambda eta, params: family.log_density(y, eta, {**constants, **params}).sum(axis=-1)


def _bernoulli(y: Array, trials: Array) -> LogLikelihood:
    def of_draws(eta: Array, params: Parameters) -> Array:
        # The sum of `softplus`. Its logs are slow, and 500 factors under 2 can share one.
        size = np.abs(eta)
        total = eta @ (y - 0.5) - size.sum(axis=-1) / 2
        factors = 1 + np.exp(np.negative(size, out=size), out=size)
        products = np.multiply.reduceat(factors, range(0, len(y), 500), -1)
        return total - np.log(products).sum(axis=-1)

    return of_draws


def _student_t(y: Array, trials: Array) -> LogLikelihood:
    """Return the function that `summed` describes, for Student t. ``trials`` is not used."""

    def of_draws(eta: Array, params: Parameters) -> Array:
        nu, width = params["nu"][:, 0], params["nu"] * params["sigma"] ** 2
        eta -= y
        eta *= eta
        eta += width
        each = nu / 2 * np.log(width[:, 0]) - special.betaln(nu / 2, 0.5)
        return len(y) * each - (nu + 1) / 2 * np.log(eta, out=eta).sum(axis=1)

    return of_draws


def _negative_binomial(y: Array, trials: Array) -> LogLikelihood:
    """Return the function that `summed` describes, for these counts. ``trials`` is not used."""
    values, counts = np.unique(y, return_counts=True)

    def of_draws(eta: Array, params: Parameters) -> Array:
        phi = params["phi"]
        total = log_ways(values, phi) @ counts + eta @ y + len(y) * (phi * np.log(phi))[:, 0]
        np.exp(eta, out=eta)
        eta += phi
        np.log(eta, out=eta)
        return total - eta @ y - phi[:, 0] * eta.sum(axis=1)

    return of_draws


def _cox(y: Survival, constants: Parameters) -> LogLikelihood:
    """Return the function that `summed` describes, for Cox with the curves of ``constants``."""
    events, grouped = y.event > 0, coarse_times.bounds(y, constants)[1]
    rates, at_risk = hazard.at_events(y.events, constants).T.copy(), hazard.at_risk(y, constants)

    def of_draws(eta: Array, params: Parameters) -> Array:
        rate = params["baseline"] @ rates
        spans = rate[:, grouped[events]] * np.exp(eta[:, grouped])  # as in cox/response.stan
        total = np.sum(np.log(special.exprel(-spans)) + spans / 2, axis=1) + eta @ y.event
        lost = np.sum(np.exp(eta, out=eta) @ at_risk * params["baseline"], axis=1)
        return total + np.log(rate, out=rate).sum(axis=1) - lost

    return of_draws


_FASTER: dict[str, Callable[[Array, Array], LogLikelihood]] = {
    "bernoulli": _bernoulli,
    "binomial": lambda y, trials: lambda eta, params: eta @ y - softplus(eta) @ trials,
    "poisson": lambda y, trials: lambda eta, params: eta @ y - np.exp(eta).sum(axis=-1),
    "student_t": _student_t,
    "negative_binomial": _negative_binomial,
}
