"""How the columns of a few rows vary together, as a stand-in for those of a larger study."""

import numpy as np

from stantl.checks import Array
from stantl.classical.centring import Centring
from stantl.rows import Rows

MOST_COLUMNS = 2000  # the work grows with the cube of their number


def working_weights(rows: Rows, coef: Array) -> Array:
    """Return each row's weight W in the information XᵀWX, at ``coef`` and a typical intercept."""
    family, eta = rows.family, rows.x @ coef + rows.offset
    if family.has_sigma:
        return np.ones(len(rows))
    eta = np.clip(eta - np.average(eta, weights=rows.counts), -3, 3) + family.typical_eta(rows.y)
    params = family.refine(rows.y, eta, family.start(rows.y)[1])
    return np.maximum(family.working(rows.y, eta, params)[1], 1e-12)


def information_root(
    rows: Rows, weights: Array, centring: Centring | None, shrink: bool = True
) -> Array:
    """Return a square L of full rank for which LᵀL estimates XᵀWX, on the design's columns.

    A few rows show correlations that are only noise. So those of the centred columns are shrunk
    towards zero, by the share of their size that noise explains (Schäfer and Strimmer 2005), and
    by at least p / (n + p).
    """
    z = (centring.of_columns(rows.x) if centring else rows.x)[:, rows.slopes]
    total, p = weights.sum(), z.shape[1]
    mean = weights @ z / total * rows.intercept
    z = (z - mean) * np.sqrt(weights / total)[:, None]
    sd = np.linalg.norm(z, axis=0)
    varies = sd > 1e-12 * np.abs(mean)
    sd = np.where(varies, sd, np.abs(mean) / 10 + 0.1 * (mean == 0))
    correlation = (z * varies / sd).T @ (z * varies / sd) * (1 - np.eye(p))
    counts = np.maximum(rows.counts, 1e-12)
    n = total**2 / np.sum(weights**2 / counts)  # Kish's effective number
    noise = varies.sum() * (varies.sum() - 1) / n / (np.sum(correlation**2) + 1e-300)
    kept = 1 - np.clip(noise, p / (n + p), 1) if shrink else 1 - 1e-6
    root = np.linalg.cholesky(kept * correlation + np.eye(p)).T * sd
    if rows.intercept:
        root = np.block([[np.ones((1, 1)), mean], [np.zeros((p, 1)), root]])
    identity = np.eye(len(root))
    return np.sqrt(total) * root @ (centring.from_user(identity) if centring else identity)
