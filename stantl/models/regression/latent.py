"""Regression in the other families, where Stan samples the source's error as a latent Gaussian."""

from collections.abc import Collection
from typing import Any

import numpy as np

from stantl.checks import Array
from stantl.models.regression import effective_rows, pilot
from stantl.models.regression.blend import Blend
from stantl.models.regression.model import Regression


class Latent(Regression):
    """The likelihood is exact. Its Gaussian approximation only chooses the coordinates."""

    def _fit_pilot(self, sources: Blend) -> pilot.Pilot:
        rows = self.x, self.y, self.offset, self.intercept
        return pilot.latent_pilot(*rows, sources, self.family, self.sigma)

    def variables(self, needs: Collection[str]) -> list[str]:
        own = [*self.family.parameters.values(), *["sigma"] * self.family.has_sigma]
        return ["delta", "latent", *own]

    def _support(self) -> Array:
        counts = self.family.counts(self.y)
        centre = np.average(self.x, axis=0, weights=counts) * self.intercept
        return effective_rows.effective_count(self.x - centre, counts)

    @property
    def _level_sd(self) -> float:
        """Roughly the posterior sd of the linear predictor at the mean row, over σ."""
        return float((self.pilot.data.count + pilot.level_prior_sd(self.family) ** -2) ** -0.5)

    def _likelihood_data(self, needs: Collection[str]) -> dict[str, Any]:
        """η's seen part is centre − slope δ + spread · latent, and latent ends with the level."""
        data, reduced, unit = self.pilot.data, self.reduced, self.pilot.sigma
        x = self.x - data.x_mean
        effect = x @ (self.root[self.slopes] @ reduced.seen)
        columns = [(x - effect @ reduced.slope) * self.stretch, effect * reduced.spread]
        mean, sd = -reduced.centre / reduced.spread / unit, 1 / reduced.spread
        slope = reduced.slope * self.stretch * sd[:, None]
        # Stan's latent is never empty: without an intercept its last entry has no effect.
        columns.append(np.full((len(x), 1), self._level_sd * self.intercept))
        gap = (pilot.level_prior(self.y, self.offset, self.family) - data.y_mean) / unit
        level_sd = pilot.level_prior_sd(self.family) / self._level_sd if self.intercept else 1
        baseline = self.offset + data.y_mean + x @ self.mean[self.slopes] + effect @ reduced.centre
        return {
            "baseline": baseline / unit,
            "k": len(sd) + 1,
            "X": np.hstack(columns),
            "latent_mean": np.append(mean, gap / self._level_sd * self.intercept),
            "latent_slope": np.vstack([slope, np.zeros(x.shape[1])]),
            "latent_sd": np.append(sd, level_sd),
        } | self.family.stan_data(self.y, self.pilot.own)

    def posterior(self, stan: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        unit = self.pilot.sigma
        change, latent = stan["delta"] * (unit * self.stretch), stan["latent"] * unit
        error = self.reduced.source_error(change, np.full(len(change), unit), rng, latent[:, :-1])
        own = {ours: stan[stans] for ours, stans in self.family.parameters.items()}
        own = self.family.from_stan(self.y, self.pilot.own, own)
        if self.family.has_sigma:
            own["sigma"] = stan["sigma"] * unit
        draws = self._coefficients(change, error, latent[:, -1] * self._level_sd)
        if self.family.has_baseline:
            own["alpha"] = draws["beta"][:, 0]
            draws |= {name: draws[name][:, 1:] for name in ("beta", "delta")}
        return draws | own
