"""Finding a column that the source measured in other units.

Populations differ too, so each sign must be many times off. docs/benchmarks.md has how often
honest pairs show one.
"""

import numpy as np

from stantl.align.match import Matched
from stantl.checks import Array
from stantl.classical.effective_rows import effective_count

_SPREAD = 5.0  # a ratio of sds that populations seldom show
_PRECISION = 8.0  # the same, when it is judged from standard errors


def unit_factors(x: Array, measured: Array, matched: Matched) -> dict[int, float]:
    """Find the columns of ``x`` that seem to be in other units than the source's.

    Returns {column's index: about how many times the source's values the target's are}. Only the
    columns in the mask ``measured`` are tried.
    """
    sd = x.std(axis=0)
    # A column that is nearly always the same has no spread to speak of.
    usable = measured & matched.valued & (sd > 0) & (effective_count(x - x.mean(axis=0)) >= 3)
    source_sd = np.where(np.isfinite(matched.scale), matched.scale, matched.column_sd)
    with np.errstate(all="ignore"):
        by_moments = _by_moments(x.mean(axis=0), sd, matched.column_mean, source_sd)
        by_precision = _by_precision(x, matched)
    factors = np.where(np.isfinite(source_sd), by_moments, by_precision)
    return {int(j): float(factors[j]) for j in np.flatnonzero(usable & np.isfinite(factors))}


def _apart(ratio: Array) -> Array:
    return np.maximum(ratio, 1 / ratio)


def _by_moments(mean: Array, sd: Array, source_mean: Array, source_sd: Array) -> Array:
    """Return each column's ratio of units, target over source, or NaN if the units seem the same.

    Other units change a column's mean and its sd by one factor.
    """
    spread, level = sd / source_sd, mean / source_mean
    located = np.abs(source_mean) > source_sd / 2
    alike = (level > 0) & (_apart(spread / level) < 2.5)
    # Where the values lie far from zero, pounds for kilograms shows too.
    moved = np.abs(mean - source_mean) > 2 * np.maximum(sd, source_sd)
    close = moved & (_apart(level) > 2) & (_apart(spread / level) < 1.4)
    by_both = alike & ((_apart(level) > _SPREAD) | close)
    by_spread = _apart(spread) > np.where(spread > 1, _SPREAD, 2 * _SPREAD)
    return np.where(located, np.where(by_both, level, np.nan), np.where(by_spread, spread, np.nan))


def _by_precision(x: Array, matched: Matched) -> Array:
    """Return each column's ratio of units, judged from standard errors, or NaN if none shows.

    In the same units, the source's standard errors are one common multiple of those that the rows
    ``x`` would give. A column that is far from that multiple gets its ratio, target over source.
    """
    known = (matched.column_se > 0) & (effective_count(x - x.mean(axis=0)) >= 3)
    known &= x.std(axis=0) > 0
    found = np.full(x.shape[1], np.nan)
    if not 2 <= known.sum() <= 500:
        return found
    rows = x[:, known] - x[:, known].mean(axis=0) * (x[:, 0] == 1).all()
    sizes = np.linalg.norm(rows, axis=0)
    correlation = (rows / sizes).T @ (rows / sizes)
    if len(x) >= 2 * len(sizes):
        inflation = np.diag(np.linalg.inv(correlation + 1e-6 * np.eye(len(sizes))))
    elif np.median(np.abs(correlation - np.eye(len(sizes))).max(axis=0)) < 0.7:
        inflation = np.ones(len(sizes))
    else:  # too few rows to say how much of each error is due to collinearity
        return found
    logs = np.log(matched.column_se[known] * sizes / np.sqrt(inflation))
    gaps = logs - _typical(logs)
    # A high inflation factor is a poor guide to the source's.
    limit = np.log(_PRECISION * np.maximum(inflation / 10, 1) ** 0.25)
    found[known] = np.where((np.abs(gaps) > limit) & (inflation < 1e4), np.exp(gaps), np.nan)
    return found


def _typical(values: Array) -> Array:
    """For each value, the median of the others; the nearer one, if there are two in the middle."""
    found = []
    for at, value in enumerate(values):
        others = np.sort(np.delete(values, at))
        middle = others[[(len(others) - 1) // 2, len(others) // 2]]
        found.append(np.clip(value, *middle))
    return np.array(found)
