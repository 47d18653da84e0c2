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
from stantl.models.regression.linear import Linear
from stantl.rows import Rows

LEAST_ROWS = 1000
_BLOCK = 100_000  # rows times draws
# The shortcut is tried if log ratios have a smaller sd than the first. It is kept if no draw's
# ratio is over the second times the mean, and their squares are within the third.
_PROMISING, _LARGEST, _SQUARES = 0.15, 4.0, 1.1


def may_approximate(rows: Rows) -> bool:
    """Whether the rows are many, and the coefficients are the family's only parameters."""
    return len(rows) >= LEAST_ROWS and not rows.family.variables and not rows.design.group


class Quadratic(Linear):
    """The pilot's Gaussian approximation, as a linear regression with σ = 1."""

    def _likelihood_data(self, needs: Collection[str]) -> dict[str, Any]:
        known = {"n": int(self.rows.counts.sum()), "sigma_known": 1, "rss": 0.0}
        return super()._likelihood_data(needs) | known

    def posterior(self, stan: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        draws = super().posterior(stan, rng)
        return {name: draws[name] for name in draws if name not in ("sigma", "delta_scale")}

    def is_promising(self) -> bool:
        """Whether the quadratic is close to the exact likelihood wherever δ could be.

        It is tried at 200 points from the posterior without a source, which is the widest.
        """
        data, rng = self.pilot.data, np.random.default_rng(0)
        noise = rng.standard_normal((200, len(data.u) + 1))
        slopes = self.pilot.coef + noise[:, 1:] / data.singular @ data.right
        shift = noise[:, 0] * self.rows.intercept / np.sqrt(data.count)
        return bool(np.std(self._log_ratios(slopes, shift)) < _PROMISING)

    def resample(self, beta: Array, chains: int, rng: np.random.Generator) -> Array | None:
        """The indices of the half of each chain's draws to keep, shaped (chains, draws / 2).

        They are a systematic sample with weights exact ÷ quadratic. The result is None if those
        weights are too uneven.
        """
        data, scaled = self.pilot.data, self.setup.spec.basis.from_user(beta.T).T
        slopes = scaled[:, self.rows.slopes]
        shift = (scaled[:, 0] + slopes @ data.x_mean - data.y_mean) * self.rows.intercept
        logs = self._log_ratios(slopes, shift).reshape(chains, -1)
        ratios = np.exp(logs - logs.max(axis=1, keepdims=True))
        ratios /= ratios.mean(axis=1, keepdims=True)
        if not (ratios.max() < _LARGEST and np.mean(ratios**2) < _SQUARES):
            return None
        marks = np.arange(0, ratios.shape[1], 2) + rng.uniform(0, 2 - 1e-6, (chains, 1))
        return np.array(list(map(np.searchsorted, ratios.cumsum(axis=1), marks)))

    def _log_ratios(self, slopes: Array, shift: Array) -> Array:
        """log(exact ÷ quadratic) for each draw, up to a constant.

        ``slopes`` is (draws, p), and ``shift`` is the mean row's linear predictor less the pilot's.
        """
        data, y, family = self.pilot.data, self.rows.y, self.rows.family
        x, base, size = (
            (self.rows.predictors - data.x_mean).T,
            self.rows.offset + data.y_mean,
            _BLOCK // len(y) + 1,
        )
        logs = np.sum((data.u - slopes @ data.rows.T) ** 2, axis=1) / 2 + data.count * shift**2 / 2
        gap = data.y_mean + shift - pilot.intercept_prior(self.rows)
        logs -= (gap / pilot.intercept_prior_sd(family)) ** 2 / 2
        with np.errstate(all="ignore"):
            for start in range(0, len(logs), size):
                part = slice(start, start + size)
                logs[part] += family.log_kernel(y, slopes[part] @ x + shift[part, None] + base)
        return np.nan_to_num(logs, nan=-1e100, neginf=-1e100)
