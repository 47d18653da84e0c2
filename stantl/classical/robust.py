"""The scale of sampling weights at which their likelihood claims no more than the rows can show."""

from dataclasses import replace

import numpy as np

from stantl.checks import Array
from stantl.classical.calibration import calibrate
from stantl.outcomes import Survival
from stantl.rows import Rows

_ROWS_A_COLUMN, _MOST_COLUMNS = 5, 30


def tempered(rows: Rows) -> Rows:
    """Return the rows with their weights divided by the largest design effect of any coefficient.

    If a row moves a coefficient by wᵢaᵢ, its variance is Σ wᵢ²aᵢ², and the weighted likelihood
    claims Σ wᵢaᵢ². The design effect is their ratio, so it is 1 for equal weights.
    """
    if (weights := rows.y.weights) is None or not all(rows.y.tallies().values()):
        return rows
    squares = _influences(rows) ** 2 + 1e-300
    effects = squares.sum(axis=1) / (squares / weights).sum(axis=1)
    return replace(rows, y=replace(rows.y, weights=weights / effects.max()))


def _influences(rows: Rows) -> Array:
    """Return each row's influence on the mean row's level and on each slope: (any, rows).

    With too many terms for a plain fit, their leading principal components stand in for them.
    """
    y, x = rows.y, rows.y.without_stratum_means(rows.predictors)
    x = x[:, np.ptp(x, axis=0) > 1e-12 * np.abs(x).max(axis=0)]
    x = x - np.average(x, axis=0, weights=rows.counts)
    if x.shape[1] > (most := int(np.clip(len(x) // _ROWS_A_COLUMN, 1, _MOST_COLUMNS))):
        x = np.linalg.svd(x / x.std(axis=0), full_matrices=False)[0][:, :most]
    if isinstance(y, Survival):
        level = [y.weighted(y.event - y.nelson_aalen())]
        fit = calibrate(y, rows.offset, [*x.T], rows.family, False, True) if x.size else None
    else:
        level, offset = [], rows.offset - y.mean(rows.offset) + rows.family.typical_eta(y)
        fit = calibrate(y, offset, [np.ones(len(y)), *x.T], rows.family, False, True)
    return np.array([*level, *([] if fit is None or fit.influence is None else fit.influence)])
