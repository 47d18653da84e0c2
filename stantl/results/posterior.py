"""A posterior, held as draws or as a quadrature grid, and the target data that it came from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stantl import checks
from stantl.checks import Array
from stantl.families import FAMILIES
from stantl.families.base import Own
from stantl.formula.design import Design
from stantl.models.means.model import Means
from stantl.models.means.quadrature import Hyperprior, Quadrature
from stantl.sampling.draws import Sampled
from stantl.sampling.regression import Recipe


@dataclass
class Observed:
    """A regression's rows, and the source's belief on columns divided by ``scale``."""

    design: Design
    family: str
    x: Array
    y: Array
    offset: Array
    index: pd.Index
    scale: Array
    stretch: Array  # from the prior's columns to the scaled ones
    mean: Array
    root: Array
    constants: Own = field(default_factory=dict)  # the family's
    centre: Array | None = None  # the slopes that a learned factor multiplies

    def own(self, posterior: "Sampled", draws: slice | Array = slice(None)) -> Own:
        """Draws of the family's own parameters, one a row."""
        names = posterior.variables.keys() & {"sigma", "alpha", *FAMILIES[self.family].parameters}
        values = {name: posterior.flat(name)[draws] for name in names}
        return {name: rows.reshape(len(rows), -1) for name, rows in values.items()} | {
            **self.constants
        }

    def typical(self, posterior: "Sampled") -> Own:
        """The family's own parameters at their medians."""
        drawn = self.own(posterior)
        return {name: np.median(drawn[name], axis=0) for name in drawn} | {**self.constants}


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
        """The quadrature."""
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
        """As `Sampled.moments`, without diagnostics."""
        unknown = np.full(len(self.model.source), np.nan)
        return self.grid.moments | {"r_hat": unknown, "ess_bulk": unknown}

    def interval(self, variable: str, level: float) -> Array:
        """The central interval of each term, as two rows."""
        return self.grid.interval(variable, level)

    def overall(self) -> dict[str, Any]:
        """As `Sampled.overall`."""
        grid = self.grid
        mass = grid.mass.sum(axis=0)
        return {
            "sigma": self.model.sigma * grid.mass.sum(axis=1) @ np.exp(grid.log_sigma),
            "tau": self._tau_unit * np.exp(np.interp(0.5, mass.cumsum() - mass / 2, grid.log_tau)),
            "divergences": 0,
            "max_r_hat": np.nan,
            "min_ess_bulk": np.nan,
        }


Posterior: TypeAlias = Sampled | Exact


@dataclass
class Record:
    """Everything that a Fit holds, and that its file keeps."""

    terms: pd.Index
    source: Array  # NaN for a term that no source has
    data: Observed | Means
    posterior: Posterior
    prior: str
    engine: str
    seed: int
    seconds: float
    source_names: list[str]
    matches: list[tuple[str, str | None, str | None, str]]
    hyperprior: Hyperprior | None = None  # of a means fit that quadrature can do
    source_sigma: float | None = None  # of a single source with normal errors
    source_partial: bool = False  # it has terms that are neither in ``source`` nor taken out
    recipe: Recipe | None = None  # how to sample it again; not in files of earlier releases
    refits: dict[int, Sampled | None] = field(default_factory=dict)  # by left-out row; not saved
