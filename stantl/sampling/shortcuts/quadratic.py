"""A shortcut for logistic and Poisson regressions with many rows.

Their log-likelihood is then nearly quadratic. Stan samples the prior's program with that quadratic,
at a cost that does not depend on n. The draws are then resampled with the ratio of the exact
likelihood to the quadratic, so the posterior is still the exact one.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from stantl.checks import Array
from stantl.models.regression import pilot
from stantl.models.regression.linear import Linear
from stantl.sampling.shortcuts import resampling
from stantl.sampling.shortcuts.log_likelihoods import summed

_DRAWN = "drawn "


class Quadratic(Linear):
    """The pilot's Gaussian approximation, as a linear regression with σ = 1."""

    surplus = 2  # draws that are made for each one that is kept
    folders, least_rows, adapt_delta = ("quadratic",), 1000, 0.9  # as in `StandIn`

    def _likelihood_data(self, needs: Collection[str]) -> dict[str, Any]:
        linear = super()._likelihood_data(needs)
        reduced = {"stantl_rank": linear["r"], "stantl_root": linear["R"]}
        return reduced | {"stantl_rotated": linear["u"], "n": int(self.rows.y.counts.sum())}

    def completed(self, stan: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        """Return Stan's draws with those of `posterior`, whose names gain the prefix "drawn ".

        The exact likelihood depends on the source's error, so that is drawn before resampling.
        """
        draws = super().posterior(stan, rng)
        kept = draws.keys() - {"sigma", "delta_scale"}
        return stan | {_DRAWN + name: value for name, value in draws.items() if name in kept}

    def posterior(self, stan: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        return {k.removeprefix(_DRAWN): v for k, v in stan.items() if k.startswith(_DRAWN)}

    def is_promising(self) -> bool:
        """Whether the quadratic is close to the exact likelihood wherever δ could be.

        It is tried at points from the posterior without a source, which is the widest.
        """
        data, rng = self.pilot.data, np.random.default_rng(0)
        noise = rng.standard_normal((resampling.PROBES, len(data.u) + 1))
        slopes = self.pilot.coef + noise[:, 1:] / data.singular @ data.right
        shift = noise[:, 0] * self.rows.intercept / np.sqrt(data.count)
        log_ratios = self._log_ratios(slopes, shift)
        return resampling.is_promising(log_ratios, len(self.rows) / self.least_rows)

    def log_ratios(self, stan: dict[str, Array]) -> Array:
        """log(exact ÷ quadratic) for each of the draws of `completed`, up to a constant."""
        data, scaled = self.pilot.data, self.setup.from_user(stan[_DRAWN + "beta"].T).T
        slopes = scaled[:, self.rows.slopes]
        shift = (scaled[:, 0] + slopes @ data.x_mean - data.y_mean) * self.rows.intercept
        return self._log_ratios(slopes, shift)

    def _log_ratios(self, slopes: Array, shift: Array) -> Array:
        """Return log(exact ÷ quadratic) up to a constant at given coefficients, shaped (draws,).

        ``slopes`` is (draws, p), and ``shift`` is the mean row's linear predictor less the pilot's.
        """
        data, family = self.pilot.data, self.rows.family
        logs = np.sum((data.u - slopes @ data.rows.T) ** 2, axis=1) / 2 + data.count * shift**2 / 2
        gap = data.y_mean + shift - pilot.intercept_prior(self.rows)
        logs -= self.setup.free_intercept * (gap / pilot.intercept_prior_sd(family)) ** 2 / 2
        exact = summed(family, self.rows.y, {})
        origin, ones = self.rows.offset + data.y_mean, np.ones(len(self.rows))
        columns = np.vstack([origin, self.rows.predictors.T, ones])
        columns[1:-1] -= data.x_mean[:, None]  # in place, since the design may be large
        return logs + resampling.in_blocks(exact, columns, np.column_stack([slopes, shift]), {})
