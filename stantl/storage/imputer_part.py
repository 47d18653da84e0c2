"""The field of a fit's file that holds its predictors, with their gaps."""

from typing import Any

import numpy as np
import pandas as pd

from stantl import checks
from stantl.formula import frames
from stantl.imputation.cohort import MOST_IMPUTATIONS
from stantl.imputation.imputer import Imputer
from stantl.rows import Rows
from stantl.storage import document
from stantl.storage.arrays import decode


def written(imputer: Imputer) -> dict[str, Any]:
    """Return the file's fields for an Imputer: its settings, and its table with the gaps.

    The imputation equations are not saved, but are fitted again when they are needed.
    """
    settings = document.fields(imputer, ("keys", "factors", "count", "seed", "elsewhere"))
    settings |= {} if imputer.weights is None else {"weights": imputer.weights}
    return settings | {
        "columns": {name: _column(imputer.table, name) for name in imputer.table.columns}
    }


def _column(table: pd.DataFrame, name: str) -> dict[str, Any]:
    values = frames.column(table, name)
    if not isinstance(values, pd.Categorical):
        return {"kind": "number" if table[name].dtype == float else "boolean", "values": values}
    codes = np.where(values.codes < 0, np.nan, values.codes)
    kind = "categories" if values.ordered else "text"
    return {"kind": kind, "values": codes, "levels": list(values.categories)}


def read(part: dict[str, Any], rows: Rows) -> Imputer:
    """Return the Imputer saved in ``part``, for a fit of these rows. This inverts `written`."""
    table = pd.DataFrame({k: _read_column(v, len(rows)) for k, v in part["columns"].items()})
    count, seed = checks.whole(part["count"], "count", 2), checks.whole(part["seed"], "seed", 0)
    checks.within_limit(count, MOST_IMPUTATIONS, "count")
    keys, factors = document.texts(part["keys"]), document.texts(part["factors"])
    weights = decode(part["weights"], len(rows)) if "weights" in part else None
    settings = count, seed, bool(part["elsewhere"]), weights
    return Imputer(table, keys, factors, rows.design.functions, *settings)


def _read_column(part: dict[str, Any], size: int) -> pd.Series:
    values, kind = decode(part["values"], size), part["kind"]
    checks.one_of(kind, ("number", "boolean", "categories", "text"), "A column's kind")
    if kind in ("number", "boolean"):
        return pd.Series(values).astype(float if kind == "number" else "boolean")
    levels = pd.Index(document.texts(part["levels"]), dtype=object)
    factor = pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), levels, True)
    return pd.Series(factor if kind == "categories" else np.asarray(factor))
