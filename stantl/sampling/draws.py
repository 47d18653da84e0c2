"""A posterior held as draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stantl.checks import Array
from stantl.families.base import central_tails
from stantl.sampling.diagnostics import convergence


def single(variables: Mapping[str, Array]) -> list[str]:
    """Return the names of the scalar parameters, scales aside, in the order of diagnosis."""
    names = [name for name, draws in variables.items() if draws.ndim == 2 and "scale" not in name]
    return sorted(names, key=lambda name: (name != "sigma", name != "tau", name))


@dataclass
class Sampled:
    """Draws by variable, each shaped (chain, draw, ...), in the user's units."""

    variables: dict[str, Array]
    statistics: dict[str, Array]
    shrinkage: Array
    r_hat: Array  # of each term, then of each single parameter
    ess: Array

    @classmethod
    def of(
        cls, flat: dict[str, Array], chains: int, statistics: dict[str, Array], shrinkage: Array
    ) -> "Sampled":
        """Build the posterior from draws whose chains are end to end, with their R-hat and ESS."""
        variables = {k: v.reshape(chains, -1, *v.shape[1:]) for k, v in flat.items()}
        scalars = [variables[name][..., None] for name in single(variables)]
        found = [convergence(draws) for draws in (variables["beta"], *scalars)]
        return cls(variables, statistics, shrinkage, *np.hstack(found))

    @classmethod
    def pooled(cls, parts: Sequence["Sampled"]) -> "Sampled":
        """The chains of several imputations side by side, with the worst diagnostics of any.

        The means of m imputations spread less than those of all possible ones. So each part's
        coefficients are moved outwards, until their variance is W + (1 + 1/m) B, as Rubin's is.
        """
        variables = {k: np.stack([p.variables[k] for p in parts]) for k in parts[0].variables}
        variables.pop("delta_scale", None)  # only one imputation's left-out rows can use it
        stretch = np.sqrt((len(parts) + 1) / max(len(parts) - 1, 1)) - 1
        for name in variables.keys() & {
            "beta",
            "delta",
            "whole_change",
            "alpha",
            "group_intercept",
        }:
            means = variables[name].mean(axis=(1, 2), keepdims=True)
            variables[name] += stretch * (means - means.mean(axis=0))
        return cls(
            {name: np.concatenate(draws) for name, draws in variables.items()},
            {k: np.concatenate([p.statistics[k] for p in parts]) for k in parts[0].statistics},
            np.mean([part.shrinkage for part in parts], axis=0),
            np.fmax.reduce([part.r_hat for part in parts]),
            np.fmin.reduce([part.ess for part in parts]),
        )

    @property
    def sampled(self) -> "Sampled":
        """This object, so that callers can treat it as `Exact`, which makes draws on demand."""
        return self

    def flat(self, name: str) -> Array:
        """One variable's draws with the chains end to end, shaped (chains × draws, ...)."""
        return self.variables[name].reshape(-1, *self.variables[name].shape[2:])

    @cached_property
    def moments(self) -> dict[str, Array]:
        """The posterior's summaries by name, each an array with one value a term.

        They are ``estimate``, ``std_error``, ``delta``, ``shrinkage``, ``r_hat`` and ``ess_bulk``.
        A fit with new terms also has the mean of ``whole_change``.
        """
        beta, changes = self.flat("beta"), self.variables.keys() & {"delta", "whole_change"}
        return {
            "estimate": beta.mean(axis=0),
            "std_error": beta.std(axis=0, ddof=1),
            **{name: self.flat(name).mean(axis=0) for name in changes},
            "shrinkage": self.shrinkage,
            "r_hat": self.r_hat[: beta.shape[1]],
            "ess_bulk": self.ess[: beta.shape[1]],
        }

    def interval(self, variable: str, conf_level: float) -> Array:
        """The central interval of each term of "beta" or "delta", shaped (2, terms)."""
        return np.quantile(self.flat(variable), central_tails(conf_level), axis=0)

    def group_sd(self) -> float:
        """The median of the sd of the groups' intercepts; NaN if there are none."""
        return float(np.median(self.flat("group_sd"))) if "group_sd" in self.variables else np.nan

    def overall(self) -> dict[str, Any]:
        """σ's mean, τ's median (its mean may not exist), and the sampler's worst figures."""
        return {
            "sigma": self.flat("sigma").mean() if "sigma" in self.variables else np.nan,
            "tau": np.median(self.flat("tau")) if "tau" in self.variables else np.nan,
            "divergences": int(np.sum(self.statistics.get("diverging", 0))),
            "max_r_hat": np.fmax.reduce(self.r_hat),
            "min_ess_bulk": np.fmin.reduce(self.ess),
        }
