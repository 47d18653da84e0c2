"""A shortcut for logistic and Poisson regressions with many rows.

Their log-likelihood is then nearly quadratic. Stan samples that quadratic as it would a Gaussian
regression, at a cost that does not depend on n. The draws are then resampled with the ratio of the
exact likelihood to it, so the posterior is still the exact one.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from stantl.checks import Array
from stantl.models.regression import pilot
from stantl.models.regression.latent import Latent
from stantl.models.regression.linear import Linear
from stantl.models.regression.model import Problem

LEAST_ROWS = 1000
_BLOCK = 100_000  # rows times draws
# The shortcut is tried if log ratios have a smaller sd than the first. It is kept if no draw's
# ratio is over the second times the mean, and their squares are within the third.
_PROMISING, _LARGEST, _SQUARES = 0.15, 4.0, 1.1


def may_expand(problem: Problem) -> bool:
    """Whether the rows are many, and the coefficients are the family's only parameters."""
    family = problem.family
    return len(problem.y) >= LEAST_ROWS and not (family.has_sigma or family.parameters)


class Expansion(Linear, Latent):
    """The pilot's Gaussian approximation, as a linear regression with σ = 1."""

    _fit_pilot, _support = Latent._fit_pilot, Latent._support

    def _likelihood_data(self, needs: Collection[str]) -> dict[str, Any]:
        known = {"n": int(self.family.counts(self.y).sum()), "sigma_known": 1, "rss": 0.0}
        return super()._likelihood_data(needs) | known

    def posterior(self, stan: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        draws = super().posterior(stan, rng)
        return {name: draws[name] for name in draws if name not in ("sigma", "delta_scale")}

    def is_promising(self) -> bool:
        """Whether the quadratic holds as far out as the target's rows alone would allow."""
        data, rng = self.pilot.data, np.random.default_rng(0)
        noise = rng.standard_normal((200, len(data.u) + 1))
        slopes = self.pilot.coef + noise[:, 1:] / data.singular @ data.right
        level = noise[:, 0] * self.intercept / np.sqrt(data.count)
        return bool(np.std(self._log_ratios(slopes, level)) < _PROMISING)

    def resample(self, beta: Array, chains: int, rng: np.random.Generator) -> Array | None:
        """Which half of each chain's draws to keep, in order; None if the ratios are too uneven."""
        data, scaled = self.pilot.data, beta * self.scale
        slopes = scaled[:, self.slopes]
        level = (beta[:, 0] + slopes @ data.x_mean - data.y_mean) * self.intercept
        logs = self._log_ratios(slopes, level).reshape(chains, -1)
        ratios = np.exp(logs - logs.max(axis=1, keepdims=True))
        ratios /= ratios.mean(axis=1, keepdims=True)
        if not (ratios.max() < _LARGEST and np.mean(ratios**2) < _SQUARES):
            return None
        marks = np.arange(0, ratios.shape[1], 2) + rng.uniform(0, 2 - 1e-6, (chains, 1))
        return np.array(list(map(np.searchsorted, ratios.cumsum(axis=1), marks)))

    def _log_ratios(self, slopes: Array, level: Array) -> Array:
        """Of the exact model to the quadratic. ``level`` is the mean row's eta less the pilot's."""
        data, y, family = self.pilot.data, self.y, self.family
        x, base, size = (self.x - data.x_mean).T, self.offset + data.y_mean, _BLOCK // len(y) + 1
        logs = np.sum((data.u - slopes @ data.rows.T) ** 2, axis=1) / 2 + data.count * level**2 / 2
        gap = data.y_mean + level - pilot.level_prior(y, self.offset, family)
        logs -= (gap / pilot.level_prior_sd(family)) ** 2 / 2
        with np.errstate(all="ignore"):
            for start in range(0, len(logs), size):
                part = slice(start, start + size)
                logs[part] += family.log_kernel(y, slopes[part] @ x + level[part, None] + base)
        return np.nan_to_num(logs, nan=-1e100, neginf=-1e100)
