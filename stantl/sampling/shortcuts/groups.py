"""Stand-ins for models with a random intercept; see stan/shortcuts/groups and group_summary.

A group has too few rows for its log-likelihood to be quadratic. So each group keeps a curve of its
own, and a gradient's cost depends on the number of groups and not on the rows.
"""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from stantl import group_sums
from stantl.checks import Array
from stantl.families.base import Parameters
from stantl.models.regression.random_intercept import Grouped
from stantl.sampling.shortcuts import resampling
from stantl.sampling.shortcuts.cox_summary import CoxSummary
from stantl.sampling.shortcuts.log_likelihoods import LogLikelihood
from stantl.sampling.shortcuts.stand_in import StandIn, square_root

_STEP = 0.005  # of a numerical derivative


class _WithGroups(StandIn, Grouped):
    """A stand-in whose parameters include "group_intercept", shaped (draws, groups)."""

    @property
    def _frame(self) -> tuple[Array, Array]:
        return self.pilot.eta - self.pilot.intercepts[self.rows.group_codes], self._span

    @cached_property
    def _group_means(self) -> Array:
        """Each group's mean of the basis, shaped (groups, rank)."""
        return group_sums.means(self.rows.group_codes, self._span, self.pilot.working[1])

    def _levels(self, moves: Array, params: Parameters) -> Array:
        """Return each group's linear predictor less the pilot's, shaped (draws, groups)."""
        return params["group_intercept"] - self.pilot.intercepts + moves @ self._group_means.T

    def _likelihood_data(self, needs: Collection[str]) -> dict[str, Any]:
        levels = {"stantl_pilot": self.pilot.intercepts, "stantl_group_means": self._group_means}
        return super()._likelihood_data(needs) | self._intercept_data() | levels

    def _drawn(self, stan: dict[str, Array]) -> Parameters:
        return {**super()._drawn(stan), **self._intercepts(stan, stan["stantl_intercepts_raw"])}

    @cached_property
    def _exact(self) -> LogLikelihood:
        without_groups, codes = super()._exact, self.rows.group_codes

        def of_draws(eta: Array, params: Parameters) -> Array:
            eta += params["group_intercept"].take(codes, axis=1)
            return without_groups(eta, params)

        return of_draws

    def _coefficient_probes(self, rng: np.random.Generator) -> tuple[Array, Parameters]:
        """Return moves and intercepts from the pilot's Gaussian approximation, with no source."""
        codes, basis, weights = self.rows.group_codes, self._frame[1], self.pilot.working[1]
        variances = 1 / (np.bincount(codes, weights) + self.pilot.group_ratio**-2)
        sums = group_sums.sums(codes, basis * weights[:, None])
        information = basis.T @ (basis * weights[:, None]) - sums.T @ (sums * variances[:, None])
        root = np.linalg.inv(np.linalg.cholesky(information))
        moves = rng.standard_normal((resampling.PROBES, len(root))) @ root
        intercepts = rng.normal(self.pilot.intercepts - moves @ sums.T * variances, variances**0.5)
        return moves, {"group_intercept": intercepts}


class GroupSummary(_WithGroups):
    """A logistic, binomial or Poisson model in which each group is summarised as a binomial row.

    That row's trials and logit match the second and third derivatives of the group's log-likelihood
    in its level. A Poisson group is the limit of many trials with a low logit.
    """

    folders, least_rows = ("group_summary",), 500

    @cached_property
    def _arrays(self) -> dict[str, Array]:
        """The summaries that stand in for the rows, as stantl_data.stan names and explains them."""
        rows, codes, eta = self.rows, self.rows.group_codes, self.pilot.eta
        score, curvature = rows.family.working(rows.y, eta, {})
        above, below = (rows.family.working(rows.y, eta + step, {})[1] for step in (_STEP, -_STEP))
        third, totals = (above - below) / (2 * _STEP), np.bincount(codes, curvature)
        chances = np.clip(1 - np.bincount(codes, third) / totals, 1e-4, 2 - 1e-4) / 2
        within = self._span - self._group_means[codes]
        return {
            "stantl_trials": totals / (chances * (1 - chances)),
            "stantl_logits": special.logit(chances),
            "stantl_scores": np.bincount(codes, score),
            "stantl_growth": group_sums.sums(codes, within * third[:, None]) / totals[:, None],
            "stantl_total": score @ within,
            "stantl_root": square_root(within.T @ (within * curvature[:, None])),
            "stantl_lean": np.bincount(codes, third) / totals.sum(),
        }

    def _probes(self, rng: np.random.Generator) -> tuple[Array, Parameters]:
        return self._coefficient_probes(rng)

    def _approximate(self, moves: Array, params: Parameters) -> Array:
        trials, logits, scores, growth, total, root, lean = self._arrays.values()
        level = self._levels(moves, params)
        fall = np.logaddexp(0, logits + level) - np.logaddexp(0, logits)
        fall -= special.expit(logits) * level
        of_groups = level @ scores - (fall * np.exp(moves @ growth.T)) @ trials
        within = np.exp(level @ lean) * np.sum((moves @ root.T) ** 2, axis=1)
        return of_groups + moves @ total - within / 2

    def _summaries(self) -> dict[str, Any]:
        return self._arrays


class CoxGroups(_WithGroups, CoxSummary):
    """`CoxSummary` with the exposure under each curve divided among the groups."""

    folders = ("groups", "cox_summary")

    @property
    def _codes(self) -> Array:
        return self.rows.group_codes
