"""What the source was worth to a regression, in target rows."""

import numpy as np

from stantl.checks import Array
from stantl.families.base import Parameters
from stantl.rows import Rows
from stantl.sampling.draws import Sampled


def rows_borrowed(
    rows: Rows, scale: Array, posterior: Sampled, eta: Array, params: Parameters
) -> float:
    """n (r σ² / tr(I Cov β₂) − 1), with I the rows' information about the slopes and r its rank.

    A fit without a prior has tr(I Cov β₂) = r σ², and its variance falls as 1/n. The information
    is taken at the linear predictor ``eta`` and the family's ``params``.
    """
    family, x = rows.family, rows.term_columns / scale
    if rows.intercept:
        x -= np.average(x, axis=0, weights=family.working(rows.y, eta, params)[1] + 1e-300)
    left, singular, right = np.linalg.svd(x, full_matrices=False)
    if not (live := singular > 1e-9 * max(singular[0], 1)).any():
        return np.nan
    beta = posterior.flat("beta") @ (right[live] * scale).T * singular[live]
    information = family.information(rows.y, left[:, live], eta, params)
    noise = np.mean(posterior.flat("sigma") ** 2) if family.has_sigma else 1
    return float(len(x) * (live.sum() * noise / np.sum(information * np.cov(beta.T)) - 1))
