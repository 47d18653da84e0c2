"""Gaussian regression, where the source's error is integrated out before Stan runs."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from stantl.checks import Array
from stantl.models.regression.model import Regression
from stantl.models.regression.reduction import centred
from stantl.moments import triangle


class Linear(Regression):
    """Stan gets u ~ N(Rδ, σ²I), which has at most min(n, p) rows."""

    def variables(self, needs: Collection[str]) -> list[str]:
        # A program that takes the singular basis has integrated δ out.
        return ["delta_scale" if "rotated" in needs else "delta", "sigma"]

    @cached_property
    def _singular_basis(self) -> tuple[Array, Array, Array]:
        """For the SVD R = U diag(s) Vᵀ: Uᵀu in units of the pilot's σ, then s, then Vᵀ."""
        left, singular, right = np.linalg.svd(self.R, full_matrices=False)
        return left.T @ self.setup.reduced.u / self.pilot.sigma, singular, right

    def _likelihood_data(self, needs: Collection[str]) -> dict[str, Any]:
        data, sigma = self.pilot.data, self.pilot.sigma
        # Rotating R and u together changes nothing, and a triangle halves a gradient's cost.
        upper = triangle(np.column_stack([self.R, self.setup.reduced.u / sigma]))
        found = {"r": len(self.R), "R": upper[:, :-1], "u": upper[:, -1]}
        if "rotated" in needs:
            rotated, singular, right = self._singular_basis
            found |= {"rotated": rotated, "singular": singular}
            found["rotated_source"] = singular * (right @ self.source)
        extra = self.setup.reduced.extra
        return found | {
            "rss": (data.rss + extra @ extra) / sigma**2,
            "dof": float(data.dof + len(extra)),
        }

    def posterior(self, stan: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        unit = self.pilot.sigma
        raw = stan["delta"] if "delta" in stan else self._draw_delta(stan, rng)
        change, sigma = self.setup.as_change(raw) * unit, stan["sigma"] * unit
        error = self.setup.reduced.source_error(change, sigma, rng)
        shift = centred(sigma * rng.standard_normal(len(sigma))) / np.sqrt(self.pilot.data.count)
        # Leave-one-out integrates δ out given its scales, for an intercept that is flat or absent.
        integrable = "delta_scale" in stan and self.setup.spec.intercept_sd is None
        scales = {"delta_scale": stan["delta_scale"]} if integrable else {}
        return self._coefficients(change, error, shift) | {"sigma": sigma} | scales

    def _draw_delta(self, stan: dict[str, Array], rng: np.random.Generator) -> Array:
        """Draws of δ given each draw of σ and one common prior scale, shaped (draws, p).

        This is for a program, such as the PCP's, that has integrated δ out.
        """
        rotated, singular, right = self._singular_basis
        ratio, sigma = stan["delta_scale"].reshape(-1, 1), stan["sigma"][:, None]
        kept = 1 / (1 + (ratio * singular) ** 2)
        noise = ratio * sigma * rng.standard_normal((len(ratio), right.shape[1]))
        noise += ((np.sqrt(kept) - 1) * (noise @ right.T)) @ right
        if "slope" in stan:
            common = (stan["slope"][:, None] - 1) * self.source
            rotated = rotated - singular * (common @ right.T)
            noise = centred(noise) + common
        else:
            noise = centred(noise)
        return noise + (ratio**2 * kept * singular * rotated) @ right
