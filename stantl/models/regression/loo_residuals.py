"""Leave-one-out predictions of a Gaussian regression, with the coefficients integrated out."""

import numpy as np
from scipy import linalg

from stantl.checks import Array
from stantl.models.regression.reduction import compress
from stantl.moments import triangle


def conditional_residuals(
    x: Array,
    z: Array,
    intercept: bool,
    root: Array,
    scales: Array,
    sigma: Array,
    common: Array | None,
) -> tuple[Array, Array]:
    """The residual and sd of zᵢ given z₋ᵢ, s and σ, by draw (rows) and observation (columns).

    The model is z ~ N(a + Xb, σ²I), with b ~ N(0, σ²(root rootᵀ + diag(s²) + ccᵀ)) and a flat,
    where c is a draw's row of ``common``. If P is
    z's precision times σ², the residual of a left-out row is (Pz)ᵢ/Pᵢᵢ, with variance σ²/Pᵢᵢ.
    """
    data = compress(x, z, intercept)
    live = data.singular > 1e-12
    rows, u = data.rows[live], data.u[live]
    basis = (x - data.x_mean) @ (data.right[live].T / data.singular[live])
    # The parts of P and Pz outside the columns' span, which no prior touches.
    outside = np.maximum(1 - intercept / len(z) - np.sum(basis**2, axis=1), 0)
    residual = z - data.y_mean - basis @ u
    reach = rows @ root
    fixed = np.eye(len(u)) + reach @ reach.T
    residuals, sds = np.empty((2, len(sigma), len(z)))
    for draw, (scale, sd) in enumerate(zip(scales, sigma, strict=True)):
        spread = rows * scale
        if common is not None:
            spread = np.column_stack([spread, rows @ common[draw]])
        try:
            factor = np.linalg.cholesky(fixed + spread @ spread.T)
        except np.linalg.LinAlgError:  # a huge scale swamps the identity when squared
            factor = triangle(np.hstack([np.eye(len(u)), reach, spread]).T).T
        solved = linalg.solve_triangular(factor, np.column_stack([u, basis.T]), lower=True)
        diagonal = outside + np.sum(solved[:, 1:] ** 2, axis=0)
        score = residual + solved[:, 0] @ solved[:, 1:]
        residuals[draw], sds[draw] = score / diagonal, sd / np.sqrt(diagonal)
    return residuals, sds
