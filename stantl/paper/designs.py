"""The paper's two simulation designs for normal means, with σ = 1."""

import math
from dataclasses import dataclass

import numpy as np

from stantl.checks import Array


@dataclass
class Sample:
    """True means, and the sample means of both tasks."""

    source_truth: Array
    target_truth: Array
    source: Array
    target: Array
    n1: int
    n2: int


def changed_count(p: int) -> int:
    """Return the number of means that change in the sparse design, q = ⌈p^0.8⌉."""
    return _ceiling(p**0.8)


def source_size(p: int, gamma: float) -> int:
    """Return the source's sample size, n₁ = ⌈p^(1 + γ)⌉."""
    return _ceiling(p ** (1 + gamma))


def _ceiling(value: float) -> int:
    return math.ceil(round(value, 6))  # 100000^0.8 is 10000, not a rounding error above it


def sparse_change(p: int, rng: np.random.Generator) -> Array:
    """Draw a change in p means, of which the first q are from N(5, 1) and the rest are zero."""
    q = changed_count(p)
    return np.append(rng.normal(5, 1, q), np.zeros(p - q))


def bounded_change(p: int, rng: np.random.Generator) -> Array:
    """Draw a change in p means, uniformly from the ball of radius 3√p."""
    direction = rng.standard_normal(p)
    return 3 * np.sqrt(p) * rng.random() ** (1 / p) * direction / np.linalg.norm(direction)


def draw(change: Array, n1: int, n2: int, rng: np.random.Generator) -> Sample:
    """One data set, with source means uniform on (−3, 3)."""
    truth = rng.uniform(-3, 3, len(change))
    source, target = rng.normal(truth, n1**-0.5), rng.normal(truth + change, n2**-0.5)
    return Sample(truth, truth + change, source, target, n1, n2)
