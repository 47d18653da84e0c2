"""Regressions with one random intercept: u ~ N(0, s²) for each group, and a half-normal s."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from stantl import group_sums
from stantl.checks import Array
from stantl.models.regression.latent import Latent
from stantl.models.regression.pilot import group_sd_scale
from stantl.models.regression.reduction import centred
from stantl.moments import triangle


class Grouped(Latent):
    """Stan samples the intercepts, with the includes in stan/groups."""

    def variables(self, needs: Collection[str]) -> list[str]:
        return [*super().variables(needs), "stantl_sd_raw", "stantl_intercepts_raw"]

    @cached_property
    def _tuning(self) -> tuple[Array, Array, Array]:
        """Each group's curvature, pull and overlap, as stan/groups/stantl_data.stan takes them.

        They are its sums of the pilot's working weights, and of those weights times the working
        residuals and times Stan's X. They give the conditional mean and sd of its intercept.
        """
        codes, (response, weights) = self.rows.group_codes, self.pilot.working
        gap = (response + self.rows.offset) / self.pilot.sigma - self.arrays["baseline"]
        overlap = group_sums.sums(codes, self.arrays["X"] * weights[:, None])
        return np.bincount(codes, weights), np.bincount(codes, weights * gap), overlap

    def _prior_data(self) -> dict[str, float]:
        return {
            "stantl_sd_scale": group_sd_scale(self.rows) / self.pilot.sigma,
            "stantl_sd_guess": self.pilot.group_ratio,
        }

    def _intercept_data(self) -> dict[str, Any]:
        """The Stan data of stan/groups/intercept_data.stan."""
        curvature, pull, overlap = self._tuning
        return {
            **self._prior_data(),
            "stantl_groups": len(pull),
            "stantl_curvature": curvature,
            "stantl_pull": pull,
            "stantl_overlap": overlap,
        }

    def _likelihood_data(self, needs: Collection[str]) -> dict[str, Any]:
        codes = {"stantl_group": self.rows.group_codes + 1}
        return super()._likelihood_data(needs) | self._intercept_data() | codes

    def posterior(self, stan: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        found = self._intercepts(stan, *self._standardised(stan, rng))
        return super().posterior(stan, rng) | {k: v * self.pilot.sigma for k, v in found.items()}

    def _intercepts(
        self, stan: dict[str, Array], raw: Array, noise: Array | float = 1.0
    ) -> dict[str, Array]:
        """Return draws of "group_sd" and "group_intercept" in Stan's units; see `_standardised`."""
        curvature, pull, overlap = self._tuning
        sd = stan["stantl_sd_raw"] * self.pilot.group_ratio
        width = (curvature / noise + sd[:, None] ** -2) ** -0.5
        left = pull - np.hstack([stan["delta"], stan["latent"]]) @ overlap.T
        return {"group_sd": sd, "group_intercept": width * (width * left / noise + raw)}

    def _standardised(
        self, stan: dict[str, Array], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return standardised draws of the intercepts, and the variance that divides `_tuning`.

        The draws are (draws, groups). The variance is 1, or σ² where the intercepts are drawn here.
        """
        return stan["stantl_intercepts_raw"], np.ones(1)


class GaussianGrouped(Grouped):
    """A Gaussian model whose intercepts are integrated out (stan/gaussian_groups), then drawn.

    A gradient's cost then depends on the number of different group sizes, and not on the rows.
    """

    def variables(self, needs: Collection[str]) -> list[str]:
        return super().variables(needs)[:-1]

    def _likelihood_data(self, needs: Collection[str]) -> dict[str, Any]:
        codes, y = self.rows.group_codes, self.rows.y.observed / self.pilot.sigma
        table = np.column_stack([self.arrays["X"], y - self.arrays["baseline"]])
        sizes, means = np.bincount(codes), group_sums.means(codes, table, np.ones(len(y)))
        blocks = [(0, len(y) - len(sizes), triangle(table - means[codes]))]
        for size, count in zip(*np.unique(sizes, return_counts=True), strict=True):
            blocks.append((size, count, triangle(np.sqrt(size) * means[sizes == size])))
        reduced = np.vstack([root for *_, root in blocks])
        return {
            **self.arrays,
            **self._prior_data(),
            "stantl_rows": len(reduced),
            "stantl_size": np.concatenate([np.full(len(r), float(s)) for s, _, r in blocks]),
            "stantl_count": np.concatenate([np.full(len(r), c / len(r)) for _, c, r in blocks]),
            "X": reduced[:, :-1],
            "y": reduced[:, -1],
        }

    def _standardised(
        self, stan: dict[str, Array], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        shape = len(stan["sigma"]), self.rows.group_codes.max() + 1
        return centred(rng.standard_normal(shape)), stan["sigma"][:, None] ** 2
