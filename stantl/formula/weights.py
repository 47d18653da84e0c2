"""Sampling weights: a column that says how much of the population each row stands for."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stantl.checks import Array
from stantl.errors import InputError, warn
from stantl.formula import frames

Weights: TypeAlias = str | ArrayLike | None
_ENOUGH_ROWS = 20
UNNAMED = "(weights)"  # the column of weights that are no column of the data, as in R


def attached(tables: list[pd.DataFrame], weights: Weights) -> tuple[list[pd.DataFrame], str]:
    """Return the ``tables`` without their rows of weight 0, and the name of the weights' column.

    The tables are imputations of the same rows, or just one. The name is "" without weights.
    """
    if weights is None:
        return tables, ""
    if not isinstance(weights, str):
        values = _aligned(weights, tables[0].index)
        weights = _column_with(values, tables[0], getattr(weights, "name", None)) or UNNAMED
        if weights == UNNAMED:
            tables = [table.assign(**{UNNAMED: values}) for table in tables]
    first = _checked(tables[0], weights)
    if any(not np.array_equal(_checked(table, weights), first) for table in tables[1:]):
        raise InputError(f"The completed tables differ in their weights, {weights!r}.")
    if len(first) >= _ENOUGH_ROWS and first.max() > first.sum() / 2:
        warn(
            f"The row at index {tables[0].index[int(first.argmax())]} has "
            f"{first.max() / first.sum():.0%} of all the weight, so it all but decides the result. "
            "Check that it is no slip or code."
        )
    return [sampled(table, weights) for table in tables], weights


def sampled(data: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return the rows whose weight is not 0. If the table has no column ``name``, that is all."""
    if not name or name not in data.columns or (values := _checked(data, name)).all():
        return data
    return data[values > 0]


def of_rows(data: pd.DataFrame, name: str, kept: Array) -> Array | None:
    """Return the weights of the rows ``kept``, or None if they are equal or the table has none.

    They are rounded to seven digits, so that multiplying them all changes no draw.
    """
    if not name or name not in data.columns:
        return None
    values = _checked(data, name)[kept]
    values = (values / values.max()).astype(np.float32).astype(float).clip(1e-12)
    return values / values.mean() if np.ptp(values) else None


def _aligned(weights: ArrayLike, index: pd.Index) -> Array:
    """Return weights that were given as values, with a Series put in the order of ``index``."""
    if isinstance(weights, pd.Series) and not weights.index.equals(index):
        if not (weights.index.is_unique and index.isin(weights.index).all()):
            raise InputError("weights is a Series on another index than the data's.")
        weights = weights.loc[index]
    if (values := np.asarray(weights)).shape != (len(index),):
        raise InputError(
            f"weights must be the name of a column, or one number for each of {len(index)} rows."
        )
    return values


def _column_with(values: Array, data: pd.DataFrame, name: object) -> str:
    """Return the column that weights were taken from, as ``data["w"]`` is; "" if there is none.

    A Series may be a multiple of the column of its name. An array must equal just one column.
    """
    if values.dtype.kind not in "fiu" or not (values.size and np.ptp(values) > 0):
        return ""
    numbers = {
        str(k): v.to_numpy(float, na_value=np.nan) for k, v in data.select_dtypes("number").items()
    }
    if isinstance(name, str) and name in numbers:
        column = numbers[name]
        return name * np.allclose(values * column.sum(), column * values.sum(), rtol=1e-9, atol=0)
    same = [name for name, column in numbers.items() if np.array_equal(column, values)]
    return same[0] if len(same) == 1 else ""


def _checked(data: pd.DataFrame, name: str) -> Array:
    """Return the column of weights, or refuse one that cannot be."""
    values: Array | pd.Categorical = frames.column(data, name)
    what = "The weights" + f", {name!r}," * (name != UNNAMED)
    if isinstance(values, pd.Categorical):
        raise InputError(f"{what} must be numbers, but that column holds text.")
    faults = {"missing": np.isnan(values), "negative": values < 0, "infinite": np.isinf(values)}
    for fault, bad in faults.items():
        if bad.any():
            raise InputError(
                f"{what} are {fault} in {bad.sum()} of the rows, first at index "
                f"{data.index[bad][0]}. Mend them, or give a row that was not sampled the weight 0."
            )
    if len(values) and not values.any():
        raise InputError(f"{what} are zero in every row.")
    return values
