"""The normal-means posterior by quadrature, for the plain horseshoe and the PCP.

Given σ and a mean's prior scale, its posterior is normal. So each posterior is a mixture of
normals over a grid in log σ, log τ and, for the horseshoe, log(τλ). The trapezoid rule on such
smooth, decaying integrands converges exponentially. All is in units of ``Means.sigma``.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.errors import StantlError
from stantl.models.means.model import Means

_SCALE_STEP = 0.25  # of log(τλ)
_TAU_NODES, _SIGMA_NODES = 61, 21
_NEGLIGIBLE = 18.0  # log-density below the mode at which the grid may end
_KNOTS = 2000


@dataclass(frozen=True)
class Hyperprior:
    """The prior of τ. ``rate`` is 0 for the horseshoe, and ``tau_fixed`` 0 if τ is learned."""

    tau_fixed: float
    rate: float
    source_variance: float

    def log_density(self, log_tau: Array, log_sigma: Array) -> Array:
        """The log density of log τ given σ, up to a constant."""
        if self.tau_fixed:
            return np.zeros_like(log_tau)
        if not self.rate:
            return -np.logaddexp(log_tau, -log_tau)
        t = np.exp(2 * (log_tau - log_sigma)) / self.source_variance
        small = np.minimum(t, 1e-4)
        square = np.where(t < 1e-4, small**2 * (1 / 2 - small / 3 + small**2 / 4), t - np.log1p(t))
        return 2 * np.log(t) - np.log1p(t) - np.log(square) / 2 - self.rate * np.sqrt(square)


class Quadrature:
    """The posterior of one normal-means problem, held as masses on a grid of σ and τ.

    With many means of equal variance, everything is a smooth function of |z|. It is then
    computed on knots and interpolated, so the time is linear in p with a small constant.
    """

    def __init__(self, model: Means, prior: Hyperprior) -> None:
        self.model, self.prior = model, prior
        unit, pull = model.unit, model.pull
        self.t = model.z / (model.sigma * unit)
        size = np.abs(self.t)
        self._spread: Callable[[Array], Array] = lambda values: values
        self.points, self.unit, self.pull = size, unit, pull
        self.counts: Array = np.ones(len(size))
        if len(size) > _KNOTS and np.ptp(unit) == np.ptp(pull) == 0:
            step = np.arcsinh(size.max() + 1) / (_KNOTS - 1)
            self.points = np.sinh(step * np.arange(_KNOTS))
            left = np.minimum((np.arcsinh(size) / step).astype(int), _KNOTS - 2)
            along = (size - self.points[left]) / np.diff(self.points)[left]
            self.counts = np.bincount(left, 1 - along, _KNOTS) + np.bincount(
                left + 1, along, _KNOTS
            )
            self.unit, self.pull = np.full(_KNOTS, unit[0]), np.full(_KNOTS, pull[0])
            self._spread = lambda values: values[left] * (1 - along) + values[left + 1] * along
        self._top = np.log(size.max() + 1)
        self.log_scale = np.arange(
            -10, max(self._top, np.log(prior.tau_fixed or 1)) + 12, _SCALE_STEP
        )
        self.log_sigma, self.log_tau, self.mass = self._find_grid()

    def _find_grid(self) -> tuple[Array, Array, Array]:
        """Zoom in on where σ and τ have posterior mass, and return the grid.

        That is the nodes of log σ, those of log τ, and their masses, shaped (σ nodes, τ nodes).
        """
        model, prior = self.model, self.prior
        reach = min(6.0, 8 / np.sqrt(2 * model.dof)) if model.dof else 0.0
        sigma = np.linspace(-reach, reach, _SIGMA_NODES if model.dof else 1)
        low, high = -np.log(len(self.t)) - _NEGLIGIBLE, self._top + 10
        if prior.rate:
            low, high = low + np.log(prior.source_variance) / 2, high + np.log(self.unit.max())
        tau = np.log([prior.tau_fixed]) if prior.tau_fixed else np.linspace(low, high, _TAU_NODES)
        for _ in range(40):
            density = prior.log_density(*np.meshgrid(tau, sigma))
            for i, s in enumerate(sigma):
                density[i] += sum(
                    self.counts[part] @ self._marginal(part, s, tau) for part in self._parts()
                )
            density += (-(sigma**2) / 2 - model.dof * (sigma + np.exp(-2 * sigma) / 2))[:, None]
            live = density > density.max() - _NEGLIGIBLE
            next_sigma, next_tau = _zoom(sigma, live.any(axis=1)), _zoom(tau, live.any(axis=0))
            if next_sigma is sigma and next_tau is tau:
                break
            sigma, tau = next_sigma, next_tau
        else:
            raise StantlError("The quadrature grid did not settle. Use method='stan'.")
        return sigma, tau, special.softmax(density)

    def _parts(self) -> Iterator[slice]:
        return (slice(start, start + _KNOTS) for start in range(0, len(self.points), _KNOTS))

    def _ratios(self, unit: Array, log_sigma: float, log_tau: Array) -> Array:
        """Return δ's prior variance over z's sampling variance, in each mixture component.

        It is (points, τ nodes) for the PCP, and (1, τλ nodes) for the horseshoe.
        """
        if self.prior.rate:
            return np.exp(2 * (log_tau - log_sigma)) / unit[:, None] ** 2
        return np.exp(2 * self.log_scale)[None, :]

    def _scale_prior(self, log_tau: Array) -> Array:
        """Return the horseshoe's prior mass of τλ given τ, shaped (τλ nodes, τ nodes).

        The first node of τλ takes all the mass below it.
        """
        mass = _SCALE_STEP / np.pi / np.cosh(self.log_scale[:, None] - log_tau)
        mass[0] += 2 / np.pi * np.arctan(np.exp(self.log_scale[0] - _SCALE_STEP / 2 - log_tau))
        return mass

    @staticmethod
    def _log_likelihood(t: Array, log_sigma: float, ratios: Array) -> Array:
        squares = (t * np.exp(-log_sigma))[:, None] ** 2
        return -0.5 * squares / (1 + ratios) - (0.5 * np.log1p(ratios) + log_sigma)

    def _marginal(self, part: slice, log_sigma: float, log_tau: Array) -> Array:
        """Return the log-density, up to a constant, of some points given σ and each τ.

        It is shaped (points in ``part``, τ nodes).
        """
        ratios = self._ratios(self.unit[part], log_sigma, log_tau)
        density = self._log_likelihood(self.points[part], log_sigma, ratios)
        return density if self.prior.rate else np.log(np.exp(density) @ self._scale_prior(log_tau))

    def _mixture(self, part: slice) -> tuple[Array, Array, Array]:
        """Return the weights, 1 − κ and σ of the normal components of some points' posteriors.

        The first two are (points in ``part``, components), and σ is (components,).
        """
        weights, passed, sigmas = [], [], []
        for s, mass in zip(self.log_sigma, self.mass, strict=True):
            if mass.sum() < 1e-9:
                continue
            ratios = self._ratios(self.unit[part], s, self.log_tau)
            if self.prior.rate:
                weight = np.broadcast_to(mass, ratios.shape)
            else:
                likelihood = np.exp(self._log_likelihood(self.points[part], s, ratios))
                scales = self._scale_prior(self.log_tau)
                weight = likelihood * ((mass / (likelihood @ scales)) @ scales.T)
            weights.append(weight)
            passed.append(np.broadcast_to(ratios / (1 + ratios), weight.shape))
            sigmas.append(np.full(weight.shape[1], np.exp(s)))
        joined = np.hstack(weights)
        return joined / joined.sum(axis=1, keepdims=True), np.hstack(passed), np.hstack(sigmas)

    def _each(self, function: Callable[[slice], Array]) -> list[Array]:
        """Return each quantity that ``function`` computes, as an array with one value a mean.

        ``function`` takes a slice of the points, and gives an array shaped (quantities, points). If
        the points are knots, its values are interpolated.
        """
        return [self._spread(row) for row in np.hstack([function(part) for part in self._parts()])]

    @cached_property
    def moments(self) -> dict[str, Array]:
        """``estimate``, ``std_error``, ``delta`` and ``shrinkage`` of each mean."""

        def at(part: slice) -> Array:
            weight, passed, sigma = self._mixture(part)
            mean, pull = np.sum(weight * passed, axis=1), self.pull[part]
            between = (
                np.sum(weight * (passed - mean[:, None]) ** 2, axis=1) * self.points[part] ** 2
            )
            variance = (1 - pull) ** 2 * (between + (weight * passed) @ sigma**2)
            return np.array([mean, variance + pull * (1 - pull) * (weight @ sigma**2)])

        passed, variance = self._each(at)
        model = self.model
        return {
            "estimate": model.source + model.z * (model.pull + (1 - model.pull) * passed),
            "std_error": np.sqrt(variance) * model.sigma * model.unit,
            "delta": passed * model.z,
            "shrinkage": 1 - passed,
        }

    def interval(self, variable: str, conf_level: float) -> Array:
        """The central interval of each "beta" or "delta", shaped (2, means)."""

        def at(part: slice) -> Array:
            weight, passed, sigma = self._mixture(part)
            pull = self.pull[part, None] * (variable == "beta")
            mean = (pull + (1 - pull) * passed) * self.points[part, None]
            sd = sigma * np.sqrt((1 - pull) ** 2 * passed + pull * (1 - pull))
            tail = (1 - conf_level) / 2
            return np.array(
                [_quantile(weight, mean, sd, tail), -_quantile(weight, -mean, sd, tail)]
            )

        ends = np.array(self._each(at))
        ends = np.where(self.t < 0, -ends[::-1], ends) * self.model.sigma * self.model.unit
        return ends + (self.model.source if variable == "beta" else 0)

    def leave_one_out(self) -> Array:
        """The log-density of each target mean, given the others."""

        def at(part: slice) -> Array:
            sums = [
                special.logsumexp(-self._marginal(part, s, self.log_tau), b=mass, axis=1)
                for s, mass in zip(self.log_sigma, self.mass, strict=True)
                if mass.any()
            ]
            return -special.logsumexp(sums, axis=0)[None, :]

        return self._each(at)[0] - np.log(np.sqrt(2 * np.pi) * self.model.sigma * self.model.unit)

    def draw_scales(self, count: int, rng: np.random.Generator) -> dict[str, Array]:
        """Independent draws of ``sigma``, ``tau`` and ``delta_scale``, as Stan would give them."""
        nodes = rng.choice(self.mass.size, count, p=self.mass.ravel())
        rows, columns = np.unravel_index(nodes, self.mass.shape)
        sigma, tau = np.exp(self.log_sigma[rows]), np.exp(self.log_tau[columns])
        if self.prior.rate:
            return {"sigma": sigma, "tau": tau, "delta_scale": tau / sigma}
        scales, place = np.empty((count, len(self.t))), np.arange(len(self.t))
        prior, ratios = self._scale_prior(self.log_tau), np.exp(2 * self.log_scale)
        for node in np.unique(nodes):
            row, column = np.unravel_index(node, self.mass.shape)
            likelihood = np.exp(self._log_likelihood(self.t, float(self.log_sigma[row]), ratios))
            cdf = np.cumsum(likelihood * prior[:, column], axis=1)
            # Adding each mean's number to its distribution function lets one search serve all.
            stacked = (cdf / cdf[:, -1:] + place[:, None]).ravel()
            wanted = place + 1 - rng.random((int((nodes == node).sum()), len(place)))
            scales[nodes == node] = self.log_scale[np.searchsorted(stacked, wanted) % len(ratios)]
        return {"sigma": sigma, "tau": tau, "delta_scale": np.exp(scales) * self.model.unit}


def _zoom(grid: Array, live: Array) -> Array:
    """Return a new grid around the nodes marked ``live``, or ``grid`` itself if it fits them."""
    if len(grid) == 1:
        return grid
    first, last = np.flatnonzero(live)[[0, -1]]
    step, width = grid[1] - grid[0], grid[-1] - grid[0]
    if first > 0 and last < len(grid) - 1 and last - first >= len(grid) // 2:
        return grid
    low = grid[first] - (width / 2 if first == 0 else 1.5 * step)
    high = grid[last] + (width / 2 if last == len(grid) - 1 else 1.5 * step)
    return np.linspace(low, high, len(grid))


def _quantile(weight: Array, mean: Array, sd: Array, probability: float) -> Array:
    """Return one quantile of each row's mixture of normals. The arrays are (rows, components)."""
    from scipy.optimize.elementwise import find_root

    def excess(x: Array, row: Array) -> Array:
        cdf = special.ndtr((x[:, None] - mean[row]) / sd[row])
        return np.sum(weight[row] * cdf, axis=1) - probability

    of_each = mean + sd * special.ndtri(probability)
    bracket = of_each.min(axis=1) - 1e-6, of_each.max(axis=1) + 1e-6
    rows = (np.arange(len(of_each)),)
    found = find_root(excess, bracket, args=rows, tolerances={"xatol": 1e-9, "xrtol": 1e-9})
    return np.asarray(found.x)
