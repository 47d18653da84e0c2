"""Correcting draws from an approximate likelihood, by the ratio of the exact one to it."""

import numpy as np

from stantl.checks import Array

BLOCK = 100_000  # rows times draws, which then stay in the processor's cache
PROBES = 200
# An approximation is tried if its log ratios have a smaller sd than the first. It is kept if no
# draw's ratio is over the second times the mean, and their squares are within the third.
_PROMISING, _LARGEST, _SQUARES = 0.15, 4.0, 1.1


def is_promising(log_ratios: Array) -> bool:
    """Whether log(exact ÷ approximate) hardly varies over some probes."""
    return bool(np.std(np.nan_to_num(log_ratios, nan=-1e100, neginf=-1e100)) < _PROMISING)


def kept_half(log_ratios: Array, chains: int, rng: np.random.Generator) -> Array | None:
    """The indices of the half of each chain's draws to keep, shaped (chains, draws / 2).

    They are a systematic sample with weights exact ÷ approximate. The result is None if those
    weights are too uneven.
    """
    logs = np.nan_to_num(log_ratios, nan=-1e100, neginf=-1e100).reshape(chains, -1)
    ratios = np.exp(logs - logs.max(axis=1, keepdims=True))
    ratios /= ratios.mean(axis=1, keepdims=True)
    if not (ratios.max() < _LARGEST and np.mean(ratios**2) < _SQUARES):
        return None
    marks = np.arange(0, ratios.shape[1], 2) + rng.uniform(0, 2 - 1e-6, (chains, 1))
    return np.array(list(map(np.searchsorted, ratios.cumsum(axis=1), marks)))
