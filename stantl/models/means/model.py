"""Normal means on arrays: the data that Stan gets, and the posterior given the prior's scales."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stantl.checks import Array
from stantl.models.prior_scales import Scales
from stantl.models.regression.reduction import centred


@dataclass
class Means:
    """Ȳ₁ ~ N(β₁, σ² source_variance) and Ȳ₂ ~ N(β₁ + δ, σ² / count), with β₁ flat.

    ``sigma`` is known if ``dof`` is 0. Otherwise it is the pooled sd within the target's columns.
    """

    source: Array
    source_variance: Array
    target: Array
    count: Array
    sigma: float
    dof: int

    @property
    def z(self) -> Array:
        """Ȳ₂ − Ȳ₁."""
        return self.target - self.source

    @property
    def unit(self) -> Array:
        """The sd of z given δ, over σ."""
        return np.sqrt(self.source_variance + 1 / self.count)

    @property
    def pull(self) -> Array:
        """The paper's qₙ: how far the target moves β₁ when there is no change."""
        return self.source_variance / self.unit**2

    @property
    def scales(self) -> Scales:
        """The sizes, such as σ, against which a prior states its settings."""
        noise, total = self.sigma**2 * np.mean(self.unit**2), np.mean(self.z**2)
        change = np.sqrt(max(total - noise, noise / np.sqrt(len(self.source))))
        variance = float(np.median(self.source_variance))
        return Scales(self.sigma, variance, float(np.sqrt(max(total, noise))), float(change))

    def stan_data(self) -> dict[str, Any]:
        """The likelihood's Stan data, in units of ``sigma``."""
        return {
            "n": len(self.source),
            "p": len(self.source),
            "unit": self.unit,
            "z": self.z / self.sigma,
            "sigma_known": int(not self.dof),
            "sigma_median": 1.0,
            "rss": float(self.dof),
            "dof": float(self.dof),
        }

    def posterior(self, stan: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        """Return draws of "beta", "delta" and "sigma" in the user's units, with one row a draw.

        ``stan`` has draws of σ, and of δ or its prior scales. Any "delta_scale" is passed on.
        """
        sigma = stan["sigma"] * self.sigma
        sd, pull = sigma[:, None] * self.unit, self.pull
        if "delta" in stan:
            delta = stan["delta"] * self.sigma
        else:
            passed = 1 - self._kappa(stan)
            delta = passed * self.z + centred(np.sqrt(passed) * sd * rng.standard_normal(sd.shape))
        beta = self.source + pull * self.z + (1 - pull) * delta
        beta += centred(np.sqrt(pull * (1 - pull)) * sd * rng.standard_normal(sd.shape))
        scales = {"delta_scale": stan["delta_scale"]} if "delta_scale" in stan else {}
        return {"beta": beta, "delta": delta, "sigma": sigma, **scales}

    def shrinkage(self, stan: dict[str, Array]) -> Array:
        """Each mean's posterior mean of the paper's κⱼ, from 0 to 1 (source kept)."""
        if "delta_scale" in stan:
            return self._kappa(stan).mean(axis=0)
        noise = np.mean(stan["sigma"] ** 2) * self.unit**2
        return np.clip(1 - stan["delta"].var(axis=0) / noise, 0, 1)

    def _kappa(self, stan: dict[str, Array]) -> Array:
        """Return the shrinkage κ in each draw of the prior's scales, shaped (draws, means)."""
        scales = stan["delta_scale"].reshape(len(stan["sigma"]), -1)
        return 1 / (1 + (scales / self.unit) ** 2)
