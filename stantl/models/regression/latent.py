"""Regression in the other families, where Stan samples the source's error as a latent Gaussian."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from stantl.checks import Array
from stantl.families import hazard, hazard_sampling
from stantl.models.regression import pilot
from stantl.models.regression.model import Regression


class Latent(Regression):
    """Stan gets the exact likelihood, and samples β₁'s error and the intercept as ``latent``.

    The pilot's Gaussian approximation only chooses coordinates in which ``latent`` is nearly
    standard normal and unrelated to δ.
    """

    def variables(self, needs: Collection[str]) -> list[str]:
        params = [*self.rows.family.parameters.values(), *["sigma"] * self.rows.family.has_sigma]
        return ["delta", "latent", *params]

    @property
    def _shift_sd(self) -> float:
        """Roughly the posterior sd of the linear predictor at the mean row, over σ."""
        return float(
            (self.pilot.data.count + pilot.intercept_prior_sd(self.rows.family) ** -2) ** -0.5
        )

    def _likelihood_data(self, needs: Collection[str]) -> dict[str, Any]:
        y = self.rows.y
        weights = {} if y.weights is None else {"stantl_w": y.weights}
        return self.arrays | weights | self.rows.family.stan_data(y, self.pilot.params)

    @cached_property
    def arrays(self) -> dict[str, Any]:
        """The data of stan/glm/stantl_data.stan that do not depend on the family.

        The linear predictor is baseline + X [δ; latent]. Along the directions that the rows bear
        on, β₁'s error is centre − slope δ + spread · latent (see `Reduced`). The last entry of
        ``latent`` moves the intercept.
        """
        data, reduced, unit = self.pilot.data, self.setup.reduced, self.pilot.sigma
        rows, of_delta, free = self.rows, self.setup.of_delta, self.setup.free_intercept
        x = rows.y.without_stratum_means(rows.predictors) - data.x_mean * free
        # The columns whose coefficients the sources inform, and where those are in the prior.
        informed, at = (x, rows.slopes) if free else (rows.x, slice(None))
        effect = informed @ (self.prior.root[at] @ reduced.seen)
        fixed = rows.offset + data.y_mean * free + informed @ self.prior.mean[at]
        fixed += effect @ reduced.centre
        columns = [of_delta(x - effect @ reduced.slope), effect * reduced.spread]
        mean, sd = -reduced.centre / reduced.spread / unit, 1 / reduced.spread
        slope = of_delta(reduced.slope) * sd[:, None]
        # Stan's latent is never empty: without a free intercept its last entry has no effect.
        columns.append(np.full((len(x), 1), self._shift_sd * free))
        gap = (pilot.intercept_prior(rows) - data.y_mean) / unit
        shift_sd = pilot.intercept_prior_sd(rows.family) / self._shift_sd if free else 1
        return {
            "baseline": fixed / unit,
            "k": len(sd) + 1,
            "X": np.hstack(columns),
            "latent_mean": np.append(mean, gap / self._shift_sd * free),
            "latent_slope": np.vstack([slope, np.zeros(x.shape[1])]),
            "latent_sd": np.append(sd, shift_sd),
            "stantl_intercept_sd": pilot.intercept_prior_sd(rows.family),
        }

    def own_parameters(self, stan: dict[str, Array]) -> dict[str, Array]:
        """The draws of the family's parameters, with σ still in Stan's units."""
        family = self.rows.family
        params = {ours: stan[stans] for ours, stans in family.parameters.items()}
        params = family.from_stan(self.rows.y, self.pilot.params, params)
        return params | ({"sigma": stan["sigma"]} if family.has_sigma else {})

    def posterior(self, stan: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        unit = self.pilot.sigma
        change, latent = self.setup.as_change(stan["delta"]) * unit, stan["latent"] * unit
        error = self.setup.reduced.source_error(
            change, np.full(len(change), unit), rng, latent[:, :-1]
        )
        params = self.own_parameters(stan)
        if self.rows.family.has_sigma:
            params["sigma"] = params["sigma"] * unit
        draws = self._coefficients(change, error, latent[:, -1] * self._shift_sd)
        if self.rows.family.has_baseline:
            params["baseline"] = self._with_stratum_means(draws["beta"], params["baseline"])
        return self.rows.family.report(draws) | params

    def _with_stratum_means(self, beta: Array, shares: Array) -> Array:
        """Return draws of the baseline hazard's shares that suit the uncentred predictors.

        Stan samples faster with the strata's means taken out of the predictors, and with shares
        that need not sum to 1. Both are undone here, and the intercept in ``beta`` is corrected in
        place.
        """
        rows, x = self.rows, self.rows.predictors
        slopes = self.setup.spec.basis.from_user(beta.T).T[:, rows.slopes]
        means = (x - rows.y.without_stratum_means(x))[np.unique(rows.stratum, return_index=True)[1]]
        effects = (slopes @ means.T)[:, hazard.owners(self.pilot.params)]
        gain, shares = hazard_sampling.with_stratum_effects(shares, effects)
        beta[:, 0] += gain
        return shares
