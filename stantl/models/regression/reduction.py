"""Reducing the likelihood once, outside Stan, and recovering the source's error afterwards."""

from dataclasses import dataclass, replace

import numpy as np

from stantl.checks import Array
from stantl.moments import Moments, triangle


@dataclass
class Compressed:
    """y ~ N(a + Xb, σ²I) as u ~ N(diag(singular) right b, σ²I) and a residual sum of squares.

    The intercept a is flat. It enters only at the mean row: y_mean ~ N(a + x_mean b, σ²/count).
    """

    singular: Array
    right: Array
    u: Array
    rss: float
    dof: float
    x_mean: Array
    y_mean: float
    count: float

    @property
    def rows(self) -> Array:
        """The r × p matrix with the same cross-products as the centred X."""
        return self.singular[:, None] * self.right

    def residual(self, coef: Array) -> Array:
        """u less its expectation under the slopes ``coef``, shaped (r,)."""
        return self.u - self.singular * (self.right @ coef)


def compress(x: Array, y: Array, intercept: bool, weights: Array | None = None) -> Compressed:
    """Reduce a linear model's rows to sufficient statistics with at most min(n, p) rows.

    ``x`` is (n, p) and has no column of ones. ``weights`` are the rows' precisions over σ⁻².
    """
    moments = Moments.of(np.column_stack([x, y]), weights)
    table, mean = moments.root, moments.mean
    if not intercept:
        table, mean = np.vstack([table, np.sqrt(moments.count) * mean]), np.zeros(len(mean))
    left, singular, right = np.linalg.svd(table[:, :-1], full_matrices=False)
    free = len(y) - intercept
    rank = int(np.clip((singular > 1e-9 * singular[0]).sum(), 1, free))
    u = left[:, :rank].T @ table[:, -1]
    rss = float(np.sum((table[:, -1] - left[:, :rank] @ u) ** 2)) if rank < free else 0.0
    return Compressed(
        singular[:rank], right[:rank], u, rss, free - rank, mean[:-1], mean[-1], moments.count
    )


@dataclass
class Reduced:
    """The likelihood of δ, with the source's error Lη, η ~ N(0, σ²I), integrated out.

    u ~ N(Rδ, σ²I) says the same as Z ~ N(Xδ, σ²(I + XLLᵀXᵀ)). The data bear on η only along
    ``seen``, where given δ it is N(centre − slope δ, σ² spread²).
    """

    R: Array
    u: Array
    seen: Array
    centre: Array
    slope: Array
    spread: Array
    extra: Array  # at most one more N(0, σ²) residual, which no δ explains

    def source_error(
        self, delta: Array, sigma: Array, rng: np.random.Generator, latent: Array | None = None
    ) -> Array:
        """Draws of η given δ and σ, shaped (draws, columns of root).

        ``delta`` is (draws, p) and ``sigma`` is (draws,). ``latent`` is η's standardised part along
        ``seen``, if Stan sampled that; otherwise it is drawn here.
        """
        error = centred(sigma[:, None] * rng.standard_normal((len(delta), len(self.seen))))
        noise = error @ self.seen
        along = self.centre - delta @ self.slope.T
        along += self.spread * (noise if latent is None else latent) - noise
        error += along @ self.seen.T
        return error


def reduce(data: Compressed, mean: Array, root: Array) -> Reduced:
    """Return the likelihood of δ alone, with β₁ ~ N(mean, σ² root rootᵀ) integrated out.

    ``mean`` is (p,) and ``root`` is (p, any), on the columns that ``data`` was made from.
    """
    rows = data.rows
    return _whitened(rows, data.residual(mean), rows @ root)


def reduce_with_intercept(data: Compressed, mean: Array, root: Array) -> Reduced:
    """Return the likelihood of δ as `reduce` does, for an intercept whose prior is not flat.

    ``mean`` and ``root`` start with the intercept, and the mean response is one more observation.
    """
    row = np.sqrt(data.count) * np.append(1, data.x_mean)
    z = np.append(data.residual(mean[1:]), np.sqrt(data.count) * data.y_mean - row @ mean)
    found = _whitened(
        np.vstack([data.rows, row[1:]]), z, np.vstack([data.rows @ root[1:], row @ root])
    )
    upper, p = triangle(np.column_stack([found.R, found.u])), len(row) - 1
    return replace(found, R=upper[:p, :p], u=upper[:p, p], extra=upper[p:, p])


def _whitened(rows: Array, z: Array, reach: Array) -> Reduced:
    """Return the likelihood of δ in z ~ N(rows δ + reach η, σ²I), integrating out η ~ N(0, σ²I)."""
    left, gain, seen = np.linalg.svd(reach, full_matrices=False)
    spread = 1 / np.hypot(1, gain)
    rows_along, z_along = left.T @ rows, left.T @ z
    # The part outside the source's reach is split off first, so a huge gain loses no digits.
    return Reduced(
        rows - left @ rows_along + (left * spread) @ rows_along,
        z - left @ z_along + (left * spread) @ z_along,
        seen.T,
        gain * spread**2 * z_along,
        (gain * spread**2)[:, None] * rows_along,
        spread,
        np.empty(0),
    )


def compress_sample(x: Array, y: Array, intercept: bool, weights: Array | None) -> Compressed:
    """Return `compress` for rows with sampling weights, whose residuals say less of σ.

    A row's weight counts towards the degrees of freedom as far as the fit leaves its residual free.
    """
    data = compress(x, y, intercept, weights)
    if weights is None or not data.dof:
        return data
    return replace(data, dof=float(weights @ (1 - leverages(data, x, intercept, weights)).clip(0)))


def leverages(data: Compressed, x: Array, intercept: bool, weights: Array) -> Array:
    """Return the hat matrix's diagonal for the rows ``x`` that ``data`` was made from."""
    live = data.singular > 1e-12
    basis = (x - data.x_mean) @ (data.right[live].T / data.singular[live])
    return weights * (intercept / data.count + np.sum(basis**2, axis=1))


def centred(noise: Array) -> Array:
    """Subtract from ``noise``, in place, its mean over the draws (axis 0), and return it.

    Adding it to other draws then puts no Monte Carlo error in their mean.
    """
    noise -= noise.mean(axis=0)
    return noise
