"""Leave-one-out predictions of a Gaussian regression, with the coefficients integrated out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from stantl.checks import Array
from stantl.classical.centring import Basis, Centring
from stantl.models.regression.reduction import Compressed, compress, leverages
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
) -> tuple[Array, Array, Array | None]:
    """Return each row's leave-one-out residual and predictive sd, both shaped (some draws, rows).

    With sampling weights, the third result is the log of what each row added to the posterior.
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
    root, mass = prior.root[slopes], rows.y.mass
    data = compress(x, z, rows.intercept, rows.y.weights)
    outside = np.maximum(1 - leverages(data, x, rows.intercept, mass), 0)
    residuals, ratios = _residuals(data, x, z, mass, outside, root, scales, common)
    noise = sigma[kept, None] ** 2
    if rows.y.weights is None:
        return residuals, np.sqrt(noise * ratios), None
    # The fit saw the density to the power w, which is σ^(1 − w) times a normal's of variance σ²/w.
    squares = mass * residuals**2 / (noise * ratios)
    fitted = -(squares + np.log(ratios) + mass * np.log(noise)) / 2
    return residuals, np.sqrt(noise * (1 + (ratios - 1) / mass)), fitted


def _residuals(
    data: Compressed,
    x: Array,
    z: Array,
    mass: Array,
    outside: Array,
    root: Array,
    scales: Array,
    common: Array | None,
) -> tuple[Array, Array]:
    """Return the residual of zᵢ given z₋ᵢ and s, and its variance over σ²/wᵢ: each (draws, rows).

    The model is z ~ N(a + Xb, σ²/w), with b ~ N(0, σ²(root rootᵀ + diag(s²) + ccᵀ)) and a flat a. s
    and c are a draw's rows of ``scales`` and ``common``, and w is ``mass``. If P is the precision
    of √w z times σ², the residual of a left-out row is (P √w z)ᵢ/Pᵢᵢ, with variance σ²/Pᵢᵢ.
    ``outside`` is the part of Pᵢᵢ outside the columns' span, which no prior touches.
    """
    live, roots = data.singular > 1e-12, np.sqrt(mass)
    rows, u = data.rows[live], data.u[live]
    basis = roots[:, None] * (x - data.x_mean) @ (data.right[live].T / data.singular[live])
    residual = roots * (z - data.y_mean) - basis @ u
    reach = rows @ root
    fixed = np.eye(len(u)) + reach @ reach.T
    residuals, ratios = np.empty((2, len(scales), len(z)))
    for draw, scale in enumerate(scales):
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
        residuals[draw], ratios[draw] = score / diagonal / roots, 1 / diagonal
    return residuals, ratios
