"""Leave-one-out predictions of a Gaussian regression, with the coefficients integrated out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from stantl.checks import Array
from stantl.classical.centring import Basis, Centring
from stantl.models.regression.reduction import compress
from stantl.models.regression.setup import Setup
from stantl.moments import triangle
from stantl.rows import Rows

# Integrating costs a Cholesky factor a draw, so large fits use fewer draws, but never under 400.
_OPERATIONS, _VALUES, _LEAST_DRAWS = 2e10, 2.5e7, 400


@dataclass
class ScaledPrior:
    """What a fit keeps of its prior on β₁ and δ. The first three have a row for each term."""

    scale: Array  # the rest is for the columns of Basis(scale, centring)
    mean: Array  # β₁ ~ N(mean, σ² root rootᵀ)
    root: Array
    rescale: Array  # δ on scaled columns over δ on the prior's, for each slope
    centre: Array | None  # the slopes that a learned factor multiplies
    centring: Centring | None  # on all the design's columns

    @classmethod
    def of(cls, setup: Setup) -> "ScaledPrior":
        """Take from a regression's set-up the parts of its prior that a fit keeps."""
        prior, shown = setup.prior, setup.rows.family.reported
        basis, mean, root = setup.spec.basis, prior.mean[shown], prior.root[shown]
        return cls(basis.scale[shown], mean, root, setup.rescale, prior.centre, basis.centring)

    def error_of_slopes(self, rows: Rows) -> Array:
        """Return a root of β₁'s prior covariance over σ² in the user's units, a row a term.

        Only the slopes' rows have a meaning.
        """
        hidden = rows.x.shape[1] - len(self.scale)
        basis = Basis(np.append(np.ones(hidden), self.scale), self.centring)
        return basis.to_user(np.pad(self.root, ((hidden, 0), (0, 0))))[hidden:]


def left_out_residuals(
    rows: Rows, prior: ScaledPrior, draws: Mapping[str, Array]
) -> tuple[Array, Array]:
    """Return each row's leave-one-out residual and predictive sd, both shaped (some draws, rows).

    ``draws`` has the posterior's "sigma" and "delta_scale", and "slope_scale" if it was learned.
    """
    sigma, slopes, (n, p), r = draws["sigma"], rows.slopes, rows.x.shape, min(rows.x.shape)
    wanted = max(_LEAST_DRAWS, min(_OPERATIONS / (r * r * (n + p)), _VALUES / n))
    kept = np.linspace(0, len(sigma) - 1, min(len(sigma), int(wanted))).astype(int)
    scales = draws["delta_scale"].reshape(len(sigma), -1)[kept] * prior.rescale
    x = Basis(prior.scale, prior.centring).of_columns(rows.x)[:, slopes]
    z = rows.y.observed - rows.offset - x @ prior.mean[slopes]
    common = None
    if prior.centre is not None and "slope_scale" in draws:
        common = np.outer(draws["slope_scale"][kept] / sigma[kept], prior.centre)
    return _residuals(x, z, rows.intercept, prior.root[slopes], scales, sigma[kept], common)


def _residuals(
    x: Array,
    z: Array,
    intercept: bool,
    root: Array,
    scales: Array,
    sigma: Array,
    common: Array | None,
) -> tuple[Array, Array]:
    """Return the residual and the sd of zᵢ given z₋ᵢ, s and σ, both shaped (draws, rows).

    The model is z ~ N(a + Xb, σ²I), with b ~ N(0, σ²(root rootᵀ + diag(s²) + ccᵀ)) and a flat a. s
    and c are a draw's rows of ``scales`` and ``common``. If P is z's precision times σ², the
    residual of a left-out row is (Pz)ᵢ/Pᵢᵢ, with variance σ²/Pᵢᵢ.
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
