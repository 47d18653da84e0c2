"""A shortcut for many rows, in the families that have parameters of their own.

Stan samples the prior's program with a *stand-in* for the log-likelihood, whose cost does not
depend on the number of rows. The draws are then resampled with the ratio of the exact likelihood to
it, so the posterior is still the exact one.
"""

from abc import abstractmethod
from collections.abc import Collection
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from stantl.checks import Array
from stantl.families.base import Parameters
from stantl.models.regression.latent import Latent
from stantl.outcomes import Numbers, Outcome
from stantl.sampling.shortcuts import resampling
from stantl.sampling.shortcuts.log_likelihoods import LogLikelihood, summed


class StandIn(Latent):
    """A regression that Stan samples under a fast approximation to its likelihood.

    The linear predictor is ``origin + basis @ move``, in Stan's units, so a *move* is the
    coefficients on that basis. Arrays of moves and of parameters have one row a draw.
    """

    folders: ClassVar[tuple[str, ...]]  # of its includes, in stan/shortcuts/
    least_rows: ClassVar[int]  # for which it is tried
    surplus = 3  # draws that are made for each one that is kept

    @property
    def adapt_delta(self) -> float:
        """The mean acceptance that warm-up aims at, unless the user gives one.

        The small errors of many curves or groups add up, and would shorten Stan's steps long before
        any one of them could diverge. This keeps the steps about as long as they are without them.
        """
        count = len(self.pilot.params.get("baseline", ())) + len(self.pilot.intercepts)
        return float(np.clip(1 - 0.1 * np.sqrt(count / 40), 0.7, 0.9))

    @cached_property
    def _y(self) -> Outcome:
        """The response in Stan's units."""
        y = self.rows.y
        return (
            Numbers(y.observed / self.pilot.sigma, weights=y.weights)
            if self.rows.family.has_sigma
            else y
        )

    @cached_property
    def _span(self) -> Array:
        """Orthogonal columns of unit variance that span the design. An intercept's is the last."""
        rows = self.rows
        x = rows.y.without_stratum_means(rows.predictors)
        left, singular, _ = np.linalg.svd(x - x.mean(axis=0) * rows.intercept, full_matrices=False)
        live = left[:, singular > 1e-9 * singular[0]] * np.sqrt(len(x))
        return np.column_stack([live, *[np.ones(len(x))] * rows.intercept])

    @property
    @abstractmethod
    def _frame(self) -> tuple[Array, Array]:
        """The linear predictor's ``origin``, shaped (rows,), and ``basis``, (rows, rank).

        The origin leaves out the intercepts of any groups.
        """

    @cached_property
    def _map(self) -> tuple[Array, Array]:
        """The pair (gap, columns) for which a draw's move is gap + columns @ [δ; latent]."""
        origin, basis = self._frame
        table = np.column_stack([self.arrays["baseline"] - origin, self.arrays["X"]])
        found = np.linalg.solve(basis.T @ basis, basis.T @ table)
        return found[:, 0], found[:, 1:]

    @abstractmethod
    def _summaries(self) -> dict[str, Any]:
        """The Stan data of the stand-in."""

    @abstractmethod
    def _probes(self, rng: np.random.Generator) -> tuple[Array, Parameters] | None:
        """Return trial moves and parameters at which to test the stand-in; None if it has none.

        They are drawn from about the posterior without a source, which is the widest.
        """

    @abstractmethod
    def _approximate(self, moves: Array, params: Parameters) -> Array:
        """Return the stand-in's log-likelihood as Stan computes it, shaped (draws,)."""

    def _likelihood_data(self, needs: Collection[str]) -> dict[str, Any]:
        gap, columns = self._map
        move = {"stantl_rank": len(gap), "stantl_gap": gap, "stantl_map": columns}
        return self.arrays | move | self._summaries()

    def is_promising(self) -> bool:
        """Whether the stand-in is close to the exact likelihood wherever the posterior could be."""
        with np.errstate(all="ignore"):
            try:
                probes = self._probes(np.random.default_rng(0))
            except np.linalg.LinAlgError:  # the likelihood has no peak
                return False
        gain = len(self.rows) / 500
        return probes is not None and resampling.is_promising(self._log_ratios(*probes), gain)

    def completed(self, stan: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        """Return Stan's draws with all that the likelihood depends on, which here they have."""
        return stan

    def log_ratios(self, stan: dict[str, Array]) -> Array:
        """log(exact ÷ stand-in) for each of Stan's draws, up to a constant."""
        gap, columns = self._map
        moves = gap + np.hstack([stan["delta"], stan["latent"]]) @ columns.T
        return self._log_ratios(moves, self._drawn(stan))

    def _drawn(self, stan: dict[str, Array]) -> Parameters:
        """Return Stan's draws of all that the likelihood depends on, other than the moves."""
        return {name: v.reshape(len(v), -1) for name, v in self.own_parameters(stan).items()}

    @cached_property
    def _exact(self) -> LogLikelihood:
        return summed(self.rows.family, self._y, self.pilot.params)

    def _log_ratios(self, moves: Array, params: Parameters) -> Array:
        basis = self._frame[1]
        # Stan's own linear predictor at a move of 0, which is the origin if the pilot converged.
        columns = np.vstack([self.arrays["baseline"] - basis @ self._map[0], basis.T])
        exact = resampling.in_blocks(self._exact, columns, moves, params)
        return exact - resampling.by_parts(self._approximate, moves, params, 500)


def square_root(squares: Array) -> Array:
    """Return a square matrix A for which AᵀA is ``squares``, which may be singular."""
    sizes, axes = np.linalg.eigh(squares)
    return (axes * np.sqrt(sizes.clip(0))).T
