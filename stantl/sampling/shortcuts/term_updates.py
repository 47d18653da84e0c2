"""Metropolis steps that make the draws of a wide Gaussian horseshoe less alike.

Stan's chains cross slowly between "term j changed" and "it did not". Given σ, τ and the other
terms, δⱼ can be integrated out, so λⱼ can jump between the two in one step. Each of Stan's draws
takes a few such steps of its own, and a few in τ. They all leave the posterior as it is.

These steps restate the prior of stan/horseshoe_delta_regression.stan, and would undo an edit to it.
So they are taken only after a program with exactly that code.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stantl.checks import Array
from stantl.engines.program import Program

VARIABLES = ["log_tau", "slab_raw"]  # that Stan must keep, beside the usual ones
_RESTATED = "aca27b8079325d70"  # the digest of that code
_SWEEPS = 4
_TERMS, _DRAWS = 32, 500  # in a block, whose products are then one call and stay in the cache
_MANY_TERMS, _MOST_CORRELATED = 400, 0.7


def restates(program: Program) -> bool:
    """Whether ``program`` is the unedited horseshoe of these steps, comments and spaces aside."""
    return program.digest == _RESTATED


def are_suited(data: Mapping[str, Any]) -> bool:
    """Whether these steps can do the work of longer chains, given the program's data.

    With few terms Stan's own steps are cheap. With fewer rows than terms σ is slow too. And a
    change cannot pass between two like columns by steps in one term at a time.
    """
    if not _MANY_TERMS <= data["p"] <= data["r"]:
        return False
    columns = data["R"] / np.sqrt(np.maximum(data["information"], 1e-300))
    return bool(np.abs(np.triu(columns.T @ columns, 1)).max() < _MOST_CORRELATED)


def update_terms(
    stan: Mapping[str, Array], data: Mapping[str, Any], rng: np.random.Generator
) -> None:
    """Apply the Metropolis steps to each of Stan's draws in place. ``stan`` has one row a draw.

    It overwrites "delta", "delta_scale", "tau" and "log_tau".
    """
    gram = data["R"].T @ data["R"]
    # Judged from all the draws, since a step must not depend on the draw that takes it.
    standard_errors = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-300))
    clear = np.mean(stan["delta_scale"] > standard_errors, axis=0) > 0.5
    for start in range(0, len(stan["sigma"]), _DRAWS):
        some = {name: draws[start : start + _DRAWS] for name, draws in stan.items()}
        state = _State(some, data, gram)
        for _ in range(_SWEEPS):
            state.step_each_term(rng)
            if not data["tau_fixed"]:
                state.step_tau(clear, rng)
        some["delta"][:] = (state.change * some["sigma"] + state.common).T
        some["delta_scale"][:] = 1 / np.sqrt(state.local + state.slab).T
        some["log_tau"][:] += np.log(state.tau / some["tau"])
        some["tau"][:] = state.tau


class _State:
    """A block of draws as the steps update them, one a column, with δ = σ change + common.

    The prior is changeⱼ ~ N(0, 1 / (localⱼ + slabⱼ)), where localⱼ = 1 / (τ λⱼ unit)². The
    log-likelihood is scoreᵀ change − changeᵀ gram change / 2.
    """

    def __init__(self, stan: Mapping[str, Array], data: Mapping[str, Any], gram: Array) -> None:
        self.gram, self.information, self.unit = gram, np.diag(gram)[:, None], data["unit"][0]
        self.tau, self.tau_scale = stan["tau"], stan["tau"] / np.exp(stan["log_tau"])
        self.common = data["source"][:, None] * (stan.get("slope", 1) - 1)
        self.score = ((data["R"].T @ data["u"])[:, None] - gram @ self.common) / stan["sigma"]
        self.change = np.divide(stan["delta"].T - self.common, stan["sigma"], order="C")
        self.slab = np.zeros_like(self.information)
        if data["slab"]:  # as in add_slab()
            support = data["support"][:, None]
            width = data["slab"] * np.minimum(support / 4, 1)
            self.slab = stan["slab_raw"] ** -np.minimum((support - 1) / 2, 1) / width**2
        self.local = np.maximum(stan["delta_scale"].T ** -2 - self.slab, 0, order="C")

    def step_each_term(self, rng: np.random.Generator) -> None:
        """Move each λⱼ in turn, with its change integrated out.

        The change is then put as many sds from its new conditional mean as it was from the old
        one, but on the other side. Correlated terms adjust to that sooner than to a fresh draw.
        """
        for first in range(0, len(self.gram), _TERMS):
            block = slice(first, first + _TERMS)
            gram, change, local = self.gram[block, block], self.change[block], self.local[block]
            proposed, cost = self._proposals(block, rng)
            rest = self.information[block] + self.slab[block]
            before, offered = 1 / (rest + local), 1 / (rest + proposed)  # conditional variances
            gradients = self.score[block] - self.gram[block] @ self.change
            moves = np.empty_like(change)
            for j in range(len(gram)):
                # The log-likelihood of this change c alone is pull c − information c² / 2.
                pull = gradients[j] - gram[j, :j] @ moves[:j] + gram[j, j] * change[j]
                accepted = pull**2 * (offered[j] - before[j]) > cost[j]
                after = np.where(accepted, offered[j], before[j])
                opposite = (pull * before[j] - change[j]) * np.sqrt(after / before[j])
                moves[j] = pull * after + opposite - change[j]
                local[j] = np.where(accepted, proposed[j], local[j])
            change += moves

    def _proposals(self, block: slice, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return proposals for ``local``, and the gain in pull² × variance that accepts each.

        Both are (terms in ``block``, draws). Half of the proposals are from λⱼ's prior. The others
        are from a half-Cauchy whose scale suits a change of three standard errors, which the prior
        would seldom propose.
        """
        information, current = self.information[block], self.local[block]
        usual = 1 / (self.tau * self.unit) ** 2
        wide = np.where(information > 0, information / 9, 1)
        odds = np.sqrt(wide / usual)

        def weight(local: Array) -> Array:
            """The square of prior ÷ proposal × the marginal likelihood where pull is 0."""
            prior, proposal = local + self.slab[block], 1 + odds * (local + usual) / (local + wide)
            return prior / ((prior + information) * proposal**2)

        kind, cauchy, chance = rng.random((3, *current.shape))
        proposed = np.where(kind < 0.5, usual, wide) * np.tan(np.pi / 2 * cauchy) ** 2
        return proposed, np.log(chance**2 * weight(current) / weight(proposed))

    def step_tau(self, clear: Array, rng: np.random.Generator) -> None:
        """Take one Metropolis step in τ for each draw, in place.

        Each change over its conditional posterior sd is held still. So is each λⱼ, except that of a
        term whose change is ``clear``, for which the data fix τ λⱼ.
        """
        factor = np.exp(0.25 * rng.standard_normal(len(self.tau)))
        tau, local = self.tau * factor, self.local / factor**2
        local[clear] = self.local[clear]
        before, after = self.local + self.slab, local + self.slab  # the prior's precisions
        widening = (before + self.information) / (after + self.information)
        change = self.change * np.sqrt(widening)
        # Twice the gain in the log-likelihood, and in the log prior of the scaled changes.
        gain = (change - self.change) * (2 * self.score - self.gram @ (change + self.change))
        gain += np.log(widening * after / before) + self.change**2 * (before - after * widening)
        total = gain.sum(axis=0) / 2 + self._log_prior(tau, clear)
        total -= self._log_prior(self.tau, clear)
        accepted = -total < rng.standard_exponential(len(tau))
        self.tau = np.where(accepted, tau, self.tau)
        np.copyto(self.local, local, where=accepted)
        np.copyto(self.change, change, where=accepted)

    def _log_prior(self, tau: Array, clear: Array) -> Array:
        """Return each draw's log prior density of log τ and of the ``clear`` terms' log λⱼ.

        Those λⱼ move against τ. Constants are left out.
        """
        lambdas = np.log(tau / (1 + (tau * self.unit) ** 2 * self.local[clear])).sum(axis=0)
        return lambdas + np.log(tau / (self.tau_scale**2 + tau**2))
