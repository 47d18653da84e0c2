"""Correcting draws from an approximate likelihood, by the ratio of the exact one to it."""

import numpy as np

from stantl.checks import Array
from stantl.families.base import Parameters
from stantl.sampling.shortcuts.log_likelihoods import LogLikelihood

_BLOCK = 100_000  # rows times draws, which then stay in the processor's cache
PROBES = 200


def in_blocks(exact: LogLikelihood, columns: Array, moves: Array, params: Parameters) -> Array:
    """Each draw's log-likelihood, where its linear predictor is ``[1, *move] @ columns``."""
    moves, size = np.column_stack([np.ones(len(moves)), moves]), _BLOCK // columns.shape[1] + 1
    return by_parts(lambda some, own: exact(some @ columns, own), moves, params, size)


def by_parts(of_draws: LogLikelihood, moves: Array, params: Parameters, size: int) -> Array:
    """Return ``of_draws(moves, params)``, shaped (draws,), computed ``size`` draws at a time."""
    logs = np.empty(len(moves))
    with np.errstate(all="ignore"):
        for start in range(0, len(logs), size):
            part = slice(start, start + size)
            logs[part] = of_draws(moves[part], {k: v[part] for k, v in params.items()})
    return logs


def is_promising(log_ratios: Array, gain: float) -> bool:
    """Whether log(exact ÷ approximate) varies so little over some probes that a try is worth it.

    The more a shortcut stands to ``gain``, which is 1 for a modest number of rows, the more
    doubtful a try may be. That risks only time, since the draws' own weights decide in the end.
    """
    most_sd = min(0.15 * np.sqrt(gain), 0.3)
    return bool(np.isfinite(log_ratios).all() and np.std(log_ratios.clip(-1e100, 1e100)) < most_sd)


def ratios(log_ratios: Array, chains: int) -> Array:
    """Return the importance weights, exact ÷ approximate likelihood, shaped (chains, draws).

    They are scaled to a mean of 1 in each chain.
    """
    logs = np.nan_to_num(log_ratios, nan=-1e100, neginf=-1e100).reshape(chains, -1)
    found = np.exp(logs - logs.max(axis=1, keepdims=True))
    return found / found.mean(axis=1, keepdims=True)


def are_even(weights: Array, surplus: int) -> bool:
    """Whether importance ``weights`` are even enough to keep one draw in ``surplus``.

    No draw may then be kept more than twice. The weights are those of `ratios`.
    """
    return bool(weights.max() < 2 * surplus and np.mean(weights**2) < 1 + surplus / 20)


def systematic(weights: Array, surplus: int, rng: np.random.Generator) -> Array:
    """Return the draws that systematic resampling keeps, as indices within each chain.

    ``weights`` are those of `ratios`, and the result is (chains, draws / surplus).
    """
    start = rng.uniform(0, surplus - 1e-6, (len(weights), 1))
    marks = np.arange(0, weights.shape[1], surplus) + start
    return np.array(list(map(np.searchsorted, weights.cumsum(axis=1), marks)))
