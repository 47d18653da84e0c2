"""A posterior of normal means held as a quadrature grid, which answers as draws do."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stantl import checks
from stantl.checks import Array
from stantl.models.means.model import Means
from stantl.models.means.quadrature import Hyperprior, Quadrature
from stantl.sampling.draws import Sampled


@dataclass
class Exact:
    """Normal means by quadrature. Draws are made only if they are asked for."""

    model: Means
    prior: Hyperprior
    chains: int
    draws: int
    seed: int

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def grid(self) -> Quadrature:
        """The posterior on its quadrature grid, computed on first use."""
        return Quadrature(self.model, self.prior)

    @property
    def _tau_unit(self) -> float:
        return self.model.sigma if self.prior.rate else 1.0

    @cached_property
    def sampled(self) -> Sampled:
        """Independent draws, the same on every call."""
        count, p = self.chains * self.draws, len(self.model.source)
        remedy = "Fit with fewer draws; summary() needs none."
        checks.within_limit(count * p, checks.MAX_DRAWN_VALUES, "chains × draws × terms", remedy)
        rng = np.random.default_rng(self.seed)
        scales = self.grid.draw_scales(count, rng)
        flat = self.model.posterior(scales, rng) | {"tau": scales["tau"] * self._tau_unit}
        variables = {k: v.reshape(self.chains, -1, *v.shape[1:]) for k, v in flat.items()}
        unknown = np.full(p, np.nan)
        return Sampled(variables, {}, self.moments["shrinkage"], unknown, unknown)

    @property
    def moments(self) -> dict[str, Array]:
        """Each mean's summaries by name, as in `Sampled.moments`, with NaN for the diagnostics."""
        unknown = np.full(len(self.model.source), np.nan)
        return self.grid.moments | {"r_hat": unknown, "ess_bulk": unknown}

    def interval(self, variable: str, conf_level: float) -> Array:
        """The central interval of each term of "beta" or "delta", shaped (2, terms)."""
        return self.grid.interval(variable, conf_level)

    def overall(self) -> dict[str, Any]:
        """Return σ's mean and τ's median, with blank diagnostics, as in `Sampled.overall`."""
        grid = self.grid
        mass = grid.mass.sum(axis=0)
        return {
            "sigma": self.model.sigma * grid.mass.sum(axis=1) @ np.exp(grid.log_sigma),
            "tau": self._tau_unit * np.exp(np.interp(0.5, mass.cumsum() - mass / 2, grid.log_tau)),
            "divergences": 0,
            "max_r_hat": np.nan,
            "min_ess_bulk": np.nan,
        }
