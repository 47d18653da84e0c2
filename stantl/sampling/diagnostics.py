"""Rank-normalised R-hat and bulk ESS (Vehtari and others 2021), for all terms at once.

ArviZ computes the same figures, and the tests hold these to them. Importing it would take
longer than a small fit does.
"""

import numpy as np
from scipy import fft, special

from stantl.checks import Array


def convergence(draws: Array) -> tuple[Array, Array]:
    """Return R-hat and bulk ESS of each column of ``draws``, which is (chain, draw, column).

    Both are NaN for a column that is constant.
    """
    chains, length, columns = draws.shape
    r_hat, ess = np.full(columns, np.nan), np.full(columns, np.nan)
    half = length // 2
    size = 2 * chains * half
    # Normal scores of the ranks 1, 1.5, 2, ...: tied draws share their mean rank.
    scores = special.ndtri((np.arange(2, 2 * size + 1) / 2 - 0.375) / (size + 0.25))
    moving = np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 0)
    step = max(1, 250_000 // size)
    for start in range(0, len(moving), step):
        which = moving[start : start + step]
        block = draws[:, :, which].transpose(2, 0, 1)
        split = np.concatenate([block[..., :half], block[..., -half:]], axis=1)
        bulk = _normalise(split, scores)
        folded = _normalise(np.abs(split - np.median(split, (1, 2), keepdims=True)), scores)
        with np.errstate(divide="ignore", invalid="ignore"):
            r_hat[which] = np.fmax(_r_hat(bulk), _r_hat(folded))
            ess[which] = _ess(bulk)
    return r_hat, ess


def _normalise(split: Array, scores: Array) -> Array:
    """Return each draw's normal score, by its rank among all the draws of its column.

    ``split`` is (columns, half-chains, draws), and ``scores`` is for the ranks 1, 1.5, 2, ...
    """
    flat = split.reshape(len(split), -1)
    order = np.argsort(flat, axis=1)
    tied = np.diff(np.take_along_axis(flat, order, axis=1), axis=1) == 0
    place = np.arange(flat.shape[1])
    first = np.maximum.accumulate(np.where(np.pad(tied, ((0, 0), (1, 0))), 0, place), axis=1)
    ends = np.where(np.pad(tied, ((0, 0), (0, 1))), place[-1], place)
    last = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    normal = np.empty(flat.shape)
    np.put_along_axis(normal, order, scores[first + last], axis=1)
    return normal.reshape(split.shape)


def _r_hat(split: Array) -> Array:
    length = split.shape[2]
    within = split.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt((length - 1) / length + split.mean(axis=2).var(axis=1, ddof=1) / within)


def _ess(split: Array) -> Array:
    """Return each column's effective sample size. ``split`` is (columns, half-chains, draws)."""
    _, chains, length = split.shape
    means = split.mean(axis=2, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    power = (np.abs(fft.rfft(split - means, padded)) ** 2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, :length] / length
    within = covariance[:, :1] * length / (length - 1)
    rho = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1))
    rho[:, 0] = 1
    # Geyer's rule: sum pairs of autocorrelations while they stay positive, made monotone.
    count = max((length - 1) // 2, 1)
    even = rho[:, : 2 * count : 2]
    pairs = even + rho[:, 1 : 2 * count : 2]
    kept = np.logical_and.accumulate(pairs > 0, axis=1)
    kept[:, -1] = False
    after = np.take_along_axis(even, kept.sum(axis=1, keepdims=True), axis=1)[:, 0]
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * kept).sum(axis=1) - 1 + np.maximum(after, 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def trouble(divergences: int, r_hat: float, ess: float, chains: int, total: int) -> str | None:
    """Return a message on what went wrong in sampling and what to do, or None if nothing did."""
    found, remedies = [], []
    if divergences:
        found.append(f"{divergences} of {total} transitions diverged")
        remedies.append("raise adapt_delta (to 0.99, say)")
    slow = [f"the largest R-hat is {r_hat:.3f} (over 1.01)"] if r_hat > 1.01 else []
    if ess < 100 * chains:
        slow.append(f"the smallest bulk ESS is {ess:.0f} (under {100 * chains})")
    if slow:
        remedies.append("raise draws and warmup")
    if not remedies:
        return None
    return (
        f"The draws may not represent the posterior: {'; '.join(found + slow)}. "
        f"To mend this, {' and '.join(remedies)}."
    )
