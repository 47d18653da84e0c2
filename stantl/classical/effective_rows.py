"""How many rows stand behind a change in each column, which tells it from an outlier."""

import numpy as np

from stantl.checks import Array
from stantl.rows import Rows

_CONVINCING_T = 3.0
_GROSS = 5.0  # sds of the other rows; a median is too noisy a scale for few rows


def effective_count(x: Array, counts: Array | None = None) -> Array:
    """Kish's effective number of rows in each column, m = (Σx²)² / Σx⁴, and at least 1.

    ``x`` is (n, p) and centred. A row counts ``counts`` times, if those are given.
    """
    squares = np.square(x)
    counted = squares if counts is None else squares * counts[:, None]
    fourth = np.einsum("ij,ij->j", counted, squares)
    count = np.divide(counted.sum(axis=0) ** 2, fourth, out=np.ones(len(fourth)), where=fourth > 0)
    return count.clip(1)


def of_columns(rows: Rows) -> Array:
    """The effective number of rows in each centred predictor."""
    return effective_count(rows.centred().predictors, rows.counts)


def tail_factors(rows: Rows) -> Array:
    """Return √(kurtosis / 3) of each predictor: at least 1, and 1 if it has only two values.

    The rows that decide its coefficient lie that much further out than those of a normal column.
    """
    x = rows.predictors
    two_valued = ((x == x.min(axis=0)) | (x == x.max(axis=0))).all(axis=0)
    kurtosis = rows.counts.sum() / of_columns(rows)
    return np.where(two_valued, 1.0, np.sqrt(np.maximum(kurtosis / 3, 1)))


def rows_showing_change(x: Array, error: Array) -> Array:
    """Return the effective number of rows that show a change in each column, shaped (p,).

    ``x`` is (n, p) and centred, and ``error`` is each row's residual under the source. Without a
    gross error, the result is `effective_count` of ``x``. With one, it is that of x times ``error``
    if that is fewer. But a real change in a skewed or rare column also has one dominant product, so
    where the slope is convincing without that row, all n rows count.
    """
    sizes = np.sort(np.abs(error))
    if sizes[-1] <= _GROSS * np.sqrt(np.mean(sizes[:-1] ** 2)):
        return effective_count(x)
    n, products = len(x), x * error[:, None]
    top = np.abs(products).argmax(axis=0)
    x_top, error_top = x[top, np.arange(x.shape[1])], error[top]
    x_sum, error_sum = x.sum(axis=0) - x_top, error.sum() - error_top
    squares = np.einsum("ij,ij->j", x, x)
    # Centred sums of squares and products of the other rows.
    xx = squares - x_top**2 - x_sum**2 / (n - 1)
    xe = products.sum(axis=0) - x_top * error_top - x_sum * error_sum / (n - 1)
    ee = error @ error - error_top**2 - error_sum**2 / (n - 1)
    convincing = (n - 3) * xe**2 > _CONVINCING_T**2 * np.abs(xx * ee - xe**2)
    fewest = np.minimum(effective_count(x), effective_count(products))
    return np.where(convincing & (xx > 1e-9 * squares), n, fewest)
