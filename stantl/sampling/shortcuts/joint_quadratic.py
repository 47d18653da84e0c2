"""The stand-in for Student t and the negative binomial; see stan/shortcuts/joint_quadratic.

It is the log-likelihood's quadratic at its peak, in the coefficients and the family's own
*coordinates* together. The information about the coefficients also follows those coordinates.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.families.base import Parameters
from stantl.sampling.shortcuts import resampling
from stantl.sampling.shortcuts.stand_in import StandIn

_STEP = 0.005  # of numerical derivatives
_LARGEST_SHAPE = 1e4


@dataclass
class _Peak:
    """The stand-in's log-likelihood, expanded about its peak.

    With v the family's coordinates less ``own``, it is
    −(|root v − lean|² + exp(growth·v) |move − pull v|²) / 2.
    """

    origin: Array
    basis: Array
    own: Array
    root: Array
    lean: Array  # not 0 if the quadratic peaks at the end of the shape's range, or beyond it
    growth: Array
    pull: Array


class JointQuadratic(StandIn):
    """A Student t or negative binomial model with a nearly quadratic stand-in likelihood.

    The family's coordinates, called ``own``, are log(1 / shape + `_floor`), and log σ if it has
    one. The shape is ν or φ.
    """

    folders, least_rows = ("joint_quadratic",), 500

    @cached_property
    def _shape(self) -> str:
        (name,) = self.rows.family.parameters
        return name

    @cached_property
    def _floor(self) -> float:
        """A constant c such that the posterior of log(1 / shape + c) is nearly normal."""
        if self._shape == "nu":
            return 0.2
        # A count's variance is in proportion to 1/φ + 1/μ, and the log-likelihood of a variance has
        # no third derivative in the log of its excess over a quarter of its estimate.
        phi = self.pilot.params["phi"]
        precisions = 1 / (1 / phi + np.exp(-self.pilot.eta))
        typical = self._y.mean(precisions**2) / self._y.mean(precisions**3)
        return float(np.maximum(0.75 * typical - 1 / phi, 0.05 * typical))

    @property
    def _end(self) -> float:
        """The first coordinate at the largest shape."""
        return float(np.log(self._floor + 1 / _LARGEST_SHAPE))

    def _params(self, own: Array) -> Parameters:
        """Return the family's parameters by name, from coordinates on the last axis of ``own``."""
        shape = 1 / np.maximum(np.exp(own[..., :1]) - self._floor, 1e-12)
        return {self._shape: shape} | ({"sigma": np.exp(own[..., 1:])} if own.shape[-1] > 1 else {})

    def _coordinates(self, params: Parameters) -> Array:
        """Return the coordinates of the family's parameters, which is the inverse of `_params`."""
        sigma = [params["sigma"]] if self.rows.family.has_sigma else []
        return np.log(np.hstack([1 / params[self._shape] + self._floor, *sigma]))

    def _derivatives(self, eta: Array, own: Array) -> tuple[Array, Array, Array]:
        """Return the log-likelihood's gradient and information in [move; own], and ``growth``.

        ``growth`` is the slope, in each of the family's coordinates, of the log of the rows' total
        information about eta. All three use central differences.
        """
        family, y, span, steps = self.rows.family, self._y, self._span, _STEP * np.eye(len(own))

        def value(at: Array) -> float:
            return family.log_likelihood(y, eta, self._params(at))

        def score(at: Array, shift: float = 0) -> Array:
            params = self._params(at)
            return family.working(y, eta + shift, params)[0] / params.get("sigma", 1) ** 2

        def curvature(at: Array) -> Array:
            return (score(at, -_STEP) - score(at, _STEP)) / (2 * _STEP)

        slopes = [(value(own + a) - value(own - a)) / (2 * _STEP) for a in steps]
        bends = [
            [
                value(own + a - b) + value(own - a + b) - value(own + a + b) - value(own - a - b)
                for b in steps
            ]
            for a in steps
        ]
        cross = np.array([score(own - a) - score(own + a) for a in steps]) @ span / (2 * _STEP)
        growth = [np.log(curvature(own + a).sum() / curvature(own - a).sum()) for a in steps]
        blocks = [
            [span.T @ (span * curvature(own)[:, None]), cross.T],
            [cross, np.array(bends) / (2 * _STEP) ** 2],
        ]
        return (
            np.append(score(own) @ span, slopes),
            np.block(blocks),
            np.array(growth) / (2 * _STEP),
        )

    @cached_property
    def _peak(self) -> _Peak | None:
        """The expansion at the likelihood's peak, or None if Newton's method does not find it.

        The search starts from the pilot, and stops a little short of an infinite shape.
        """
        eta, rank = self.pilot.eta / self.pilot.sigma, self._span.shape[1]
        own = self._coordinates({self._shape: self.pilot.params[self._shape], "sigma": np.ones(1)})
        least = self._end + max(1.5 / np.sqrt(len(eta)), 2 * _STEP)
        for _ in range(30):
            own[0] = max(own[0], least)
            gradient, information, growth = self._derivatives(eta, own)
            step = np.linalg.solve(information, gradient)
            if own[0] == least and step[rank] < 0:  # it stays at the bound, and the rest move
                rest = np.arange(len(step)) != rank
                step = np.zeros(len(rest))
                step[rest] = np.linalg.solve(information[np.ix_(rest, rest)], gradient[rest])
            if abs(step @ gradient) < 0.01:
                lower = np.linalg.cholesky(information)
                basis = self._span @ np.linalg.inv(lower[:rank, :rank]).T
                whitened = np.linalg.solve(lower, gradient)
                own_part = lower[rank:, rank:].T, whitened[rank:], growth, -lower[rank:, :rank].T
                return _Peak(eta + basis @ whitened[:rank], basis, own, *own_part)
            step = step / max(1, 4 * np.abs(step).max())
            eta, own = eta + self._span @ step[:rank], own + step[rank:]
        return None

    @property
    def _frame(self) -> tuple[Array, Array]:
        assert self._peak
        return self._peak.origin, self._peak.basis

    def _probes(self, rng: np.random.Generator) -> tuple[Array, Parameters] | None:
        if not (peak := self._peak):
            return None
        centre = peak.own + np.linalg.solve(peak.root, peak.lean)
        lower = np.linalg.cholesky(np.linalg.inv(peak.root.T @ peak.root))
        noise = rng.standard_normal((resampling.PROBES, len(centre)))
        inside = special.log_ndtr((centre[0] - self._end) / lower[0, 0])
        noise[:, 0] = -special.ndtri_exp(inside + special.log_ndtr(noise[:, 0]))
        own = centre + noise @ lower.T
        moves = rng.standard_normal((resampling.PROBES, len(peak.pull)))
        return moves + (own - peak.own) @ peak.pull.T, self._params(own)

    def _approximate(self, moves: Array, params: Parameters) -> Array:
        peak = self._peak
        assert peak
        own = self._coordinates(params) - peak.own
        of_moves = np.exp(own @ peak.growth) * np.sum((moves - own @ peak.pull.T) ** 2, axis=1)
        return -(np.sum((own @ peak.root.T - peak.lean) ** 2, axis=1) + of_moves) / 2

    def _summaries(self) -> dict[str, Any]:
        peak = self._peak
        assert peak
        return {
            "stantl_q": len(peak.own),
            "stantl_floor": self._floor,
            "stantl_centre": peak.own,
            "stantl_root": peak.root,
            "stantl_lean": peak.lean,
            "stantl_growth": peak.growth,
            "stantl_axes": np.hstack([self._map[1], -peak.pull]),
        }
