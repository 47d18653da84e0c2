"""The coordinates in which Stan samples a baseline hazard's shares. They change no posterior.

Neighbouring splines compete for the same events, and the more events, the more tightly. So each
form has axes along which its parameters are nearly independent and standard. Strata share no
events, so each has axes of its own.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from stantl.checks import Array
from stantl.families import hazard
from stantl.families.base import Parameters
from stantl.outcomes import coarse_times
from stantl.outcomes.survival import Survival

_LINEAR = 4.0  # softplus at the pilot, over the root of a log share's information; found by trial
_LARGEST_START = 50.0  # so that Stan's exp() of it is far from overflow


@dataclass
class Coordinates:
    """Coordinates that are centred on the pilot's ``shares`` of the curves."""

    shares: Array
    strata: list[slice]  # each one's curves
    information: list[Array]  # about the log shares, for each stratum
    bearing: Array  # the hazard's level is bearing @ shares, which is 1 at the pilot

    @classmethod
    def of(cls, y: Survival, params: Parameters) -> "Coordinates":
        """The coordinates for the outcome ``y``, with the curves and shares of ``params``."""
        events, shares = y.events, params["baseline"]
        strata = [slice(*ends) for ends in itertools.pairwise(hazard.curves_before(params))]
        rates, information = hazard.at_events(events, params), []
        for stratum, own in enumerate(strata):
            rows = events.stratum == stratum
            claims = rates[rows, own] * shares[own]
            claims *= (np.sqrt(events.mass[rows]) / claims.sum(axis=1))[:, None]
            # The prior's log shares have an sd of 2.
            information.append(claims.T @ claims + np.eye(claims.shape[1]) / 4)
        # A curve that no row outlives may be as high as its prior allows, so it is no part of that.
        outlived = y.mass @ hazard.since_entry(coarse_times.bounds(y, params)[0], y, params) + 1e-9
        return cls(shares, strata, information, outlived / (outlived @ shares))

    def of_logs(self) -> dict[str, Array]:
        """Return the Stan data of stan/cox/priors.stan, which samples the log shares."""
        identity, largest = np.eye(len(self.shares)), self.shares.argmax()
        ratios = np.delete(identity - identity[largest], largest, axis=0)
        variance = ratios @ linalg.block_diag(*map(np.linalg.inv, self.information)) @ ratios.T
        axes = np.insert(_power(variance, 0.5), largest, 0, axis=0)
        return {"stantl_centre": np.log(self.shares), "stantl_axes": axes}

    def of_roots(self) -> dict[str, Array]:
        """Return the Stan data of stan/shortcuts/cox/priors.stan, which samples the roots."""
        soft = _LINEAR * np.sqrt(np.concatenate([np.diag(one) for one in self.information]))
        soft = np.minimum(soft, _LARGEST_START)
        rises = -np.expm1(-soft)  # of softplus, where its value is ``soft``
        turn = np.zeros((len(soft), max(map(len, self.information))))
        for own, information in zip(self.strata, self.information, strict=True):
            slopes = 2 * rises[own] / soft[own]  # of a log share, with its parameter
            turn[own, : len(slopes)] = _power(information * np.outer(slopes, slopes), -0.5)
        return {
            "stantl_splines_before": np.array([0, *(own.stop for own in self.strata)]),
            "stantl_widest": np.array(turn.shape[1]),
            "stantl_start": soft + np.log(rises),
            "stantl_turn": turn,
            "stantl_bends": self.shares / soft**2,
            "stantl_bearing": self.bearing,
        }

    def shares_from(self, raw: Array) -> Array:
        """Return the curves' shares, shaped (draws, curves), from draws of ``stantl_hazard``.

        The width of ``raw`` tells the two forms apart: that of `of_logs` has one parameter fewer
        than there are curves. The shares of `of_roots` have a level of 1, and not a sum of 1.
        """
        if raw.shape[1] < len(self.shares):
            centre, axes = self.of_logs().values()
            return np.asarray(special.softmax(centre + raw @ axes.T, 1))
        *_, start, turn, bends, bearing = self.of_roots().values()
        turned = [raw[:, own] @ turn[own, : own.stop - own.start].T for own in self.strata]
        free = start + np.hstack(turned)
        weights = bends * np.maximum(free, np.log1p(np.exp(free.clip(max=40)))) ** 2
        return weights / (weights @ bearing)[:, None]


def _power(symmetric: Array, exponent: float) -> Array:
    sizes, turn = np.linalg.eigh(symmetric)
    return turn * sizes**exponent @ turn.T


def with_stratum_effects(shares: Array, effects: Array) -> tuple[Array, Array]:
    """Divide the splines' ``shares`` by exp(effects) and renormalise. Both are (draws, splines).

    Returns the log of each draw's new total, which belongs to the intercept, and the new shares.
    """
    weights = shares * np.exp(-effects)
    totals = weights.sum(axis=1)
    return np.log(totals), weights / totals[:, None]
