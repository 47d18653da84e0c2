"""Users' tables and columns, whatever their library and dtype, as floats and factors."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, clipped, listing, nearest
from stantl.formula.syntax import level_text

Values: TypeAlias = Any  # a float array, or a pandas Categorical of text
MAX_UNDECLARED_LEVELS = 100
YES_NO = {"yes": 1, "no": 0, "y": 1, "n": 0, "true": 1, "false": 0, "1": 1, "0": 0}
_NUMBER_LIKE = re.compile(r"\s*[-+−$€£]?\d[\d.,' ]*([eE][-+]?\d+)?\s*%?\s*")
_ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|index|row|rowid|key)|unnamed: \d+)|.*[a-z]I[dD]")


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """Return a table as a pandas DataFrame with text column names. The original is unchanged."""
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"{name} is not a table: {error}") from None
    elif hasattr(data, "to_pandas"):
        try:
            data = data.to_pandas()
        except ImportError:  # Polars without Arrow
            data = pd.DataFrame(data.to_dict(as_series=False))
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"{name} must be a pandas or Polars DataFrame, not {type(data).__name__}.")
    if all(isinstance(column, str) for column in data.columns):
        return data
    return data.set_axis([str(column) for column in data.columns], axis=1)


def column(data: pd.DataFrame, name: str) -> Values:
    """One column as floats or as a factor."""
    if name not in data.columns:
        raise missing_column(name, list(data.columns))
    if isinstance(series := data[name], pd.DataFrame):
        raise InputError(f"The data have more than one column named {name!r}.")
    return as_values(series, name)


def missing_column(name: str, columns: list[str]) -> InputError:
    """The error for a name that is not a column."""
    longer = [c for c in columns if re.search(r"[^\w.]", c) and name in re.split(r"[^\w.]+", c)]
    if longer:
        advice = f" If you mean {longer[0]!r}, write it in backticks: `{longer[0]}`."
    else:
        close = nearest(name, columns)
        advice = f" The nearest names are {listing(close)}." if close else ""
    return InputError(f"The data have no column {clipped(name)}.{advice}")


def as_values(series: pd.Series, name: str) -> Values:
    """Return a column as a float array (numbers, booleans) or as a Categorical of text.

    The Categorical is ordered if its categories were declared. Dates and the like are an error.
    """
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiub":
        return np.asarray(series, float)
    if "dictionary" in str(series.dtype):  # Arrow's categorical
        series = series.astype(object).astype("category")
    series = _without_stata_codes(series)
    if isinstance(series.dtype, pd.CategoricalDtype):
        if pd.api.types.infer_dtype(series.cat.categories) != "boolean":
            return _factor(series.cat.codes.to_numpy(), series.cat.categories, declared=True)
        series = series.astype(object)
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind in ("integer", "floating", "mixed-integer-float", "boolean", "decimal"):
        return series.to_numpy(dtype=float, na_value=np.nan)
    if series.isna().all():
        return np.full(len(series), np.nan)
    if kind in ("string", "mixed", "mixed-integer") and pd.api.types.is_scalar(series.iloc[0]):
        return _factor(*pd.factorize(series))
    remedy = "Make it numbers or text, or leave it out."
    if series.dtype.kind == "m" or kind.startswith("timedelta"):
        kind, remedy = "timedelta", f"To get days, use data[{name!r}] / pd.Timedelta(days=1)."
    elif series.dtype.kind == "M" or kind.startswith("date"):
        remedy += " To get the days between two dates, use (end - start) / pd.Timedelta(days=1)."
    raise InputError(f"Column {name!r} holds {kind} values. {remedy}")


def _without_stata_codes(series: pd.Series) -> pd.Series:
    """Return the column with NaN for Stata's missing values, as objects or as "." among numbers."""
    kind = pd.api.types.infer_dtype(series)
    if kind.startswith("mixed"):
        missing = np.array([type(value).__name__ == "StataMissingValue" for value in series])
        return series.mask(missing) if missing.any() else series
    if kind == "string":
        texts = pd.Series(series.dropna().unique(), dtype=object)
        coded = texts.str.fullmatch(r" *\.[a-z]? *").to_numpy(bool)
        if coded.any() and pd.to_numeric(texts[~coded], errors="coerce").notna().all():
            return pd.to_numeric(series.astype(object), errors="coerce")
    return series


def as_factor(values: Values) -> pd.Categorical:
    """Values as a factor. Numbers become levels in numeric order."""
    if isinstance(values, pd.Categorical):
        return values
    codes, levels = pd.factorize(values, sort=True)
    return _factor(codes, levels, declared=True)


def long_labels(series: pd.Series) -> pd.Categorical | None:
    """Return an integer column as a factor if floats would round its values, and otherwise None."""
    if pd.api.types.infer_dtype(series, skipna=True) != "integer":
        return None
    codes, values = pd.factorize(series, sort=True)
    is_long = len(values) and max(-int(values[0]), int(values[-1])) > 2**53
    return _factor(codes, values, declared=True) if is_long else None


def _factor(codes: Array, levels: Any, declared: bool = False) -> pd.Categorical:
    texts = [level_text(level) for level in levels]
    kept = [text for text in dict.fromkeys(texts) if text.strip()]  # blank text is missing
    order = pd.Index(kept if declared else sorted(kept), dtype=object)
    recode = np.append(order.get_indexer(pd.Index(texts, dtype=object)), -1)
    return pd.Categorical.from_codes(recode[codes], order, ordered=declared)


def levels_present(values: Values) -> list[str]:
    """The levels that have rows, in the factor's order."""
    return list(as_factor(values).remove_unused_categories().categories)


def numbers_as_text(name: str, levels: list[str]) -> InputError:
    """The error for text where numbers are needed."""
    odd = [level for level in levels if not re.fullmatch(r"-?\d+(\.\d+)?", level)]
    return InputError(
        f"Column {name!r} holds text ({listing(odd or levels, 3)}) where numbers are expected. "
        f"Convert it to numbers, or write factor({name}) if these are categories."
    )


def are_mostly_numbers(levels: list[str]) -> bool:
    """Whether at least half of a column's texts look like numbers."""
    return 2 * sum(bool(_NUMBER_LIKE.fullmatch(level)) for level in levels) >= len(levels)


def check_factor(name: str, levels: list[str], rows: int, declared: bool) -> None:
    """Raise an error if a text column looks like numbers or an identifier, and not a factor."""
    if not declared and are_mostly_numbers(levels):
        raise numbers_as_text(name, levels)
    crowded = len(levels) > MAX_UNDECLARED_LEVELS or len(levels) > max(30, rows / 2)
    if crowded or (len(levels) == rows and (rows >= 15 or _ID_NAME.fullmatch(name))):
        raise InputError(
            f"Column {name!r} has {len(levels)} different values in {rows} rows, like an "
            f"identifier. Leave it out with '- {name}', or write factor({name}) to keep it."
        )


def check_not_identifier(name: str, values: Array) -> None:
    """Raise an error if a numeric column that ``.`` brought in looks like a row identifier."""
    if (
        _ID_NAME.fullmatch(name)
        and len(np.unique(values)) == len(values) > 2
        and np.all(values == np.round(values))
    ):
        raise InputError(
            f"Column {name!r} looks like an identifier. Leave it out with '- {name}', "
            "or name it in the formula to keep it."
        )


def with_columns(
    data: pd.DataFrame, columns: Mapping[str, pd.Series] | pd.DataFrame
) -> pd.DataFrame:
    """Return a copy of ``data`` with these columns set, matching rows by position.

    Unlike ``assign``, it takes any column name.
    """
    data = data.copy()
    for name, values in columns.items():
        data[name] = values.array
    return data
