"""Checks of arguments, and the documented size limits."""

import datetime
import math
import numbers
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stantl.errors import InputError, listing

Array: TypeAlias = NDArray[Any]

MAX_TERMS = 10_000
MAX_FORMULA_CHARACTERS = 1_000_000
MAX_NESTING = 50
MAX_STAN_CHARACTERS = 1_000_000
MAX_MEANS = 5_000_000
MAX_DRAWS = 1_000_000
MAX_DRAWN_VALUES = 100_000_000
MAX_FILE_BYTES = 4 * 2**30
MAX_TABLE_BYTES = 2**30
MAX_DOCUMENT_BYTES = 10 * 2**20
MAX_DOCUMENT_CELLS = 1_000_000


def within_limit(count: int, limit: int, what: str, remedy: str = "") -> None:
    """Refuse a size beyond its limit."""
    if count > limit:
        raise InputError(f"{what}: {count:,} is over the limit of {limit:,}. {remedy}".strip())


def one_of(value: object, choices: Collection[Any], name: str) -> None:
    """Refuse a value that is not among the choices."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        valid = ", ".join(map(repr, choices))
        raise InputError(f"{name}={value!r} is not known. Choose from {valid}.")


def positive(value: object, name: str, below: float = math.inf) -> float:
    """``value`` as a float, which must lie strictly between 0 and ``below``."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 < float(value) < below:
        return float(value)
    wanted = "a positive, finite number" if below == math.inf else f"between 0 and {below:g}"
    raise InputError(f"{name} must be {wanted}, not {value!r}.")


def optional_positive(value: object, name: str) -> float | None:
    """As `positive`, but None passes."""
    return None if value is None else positive(value, name)


def optional_sd(value: object, name: str) -> float | None:
    """``value`` as a finite float of at least 0, or None."""
    if value is None:
        return None
    if (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and 0 <= float(value) < math.inf
    ):
        return float(value)
    raise InputError(f"{name} must be a finite number of at least 0, not {value!r}.")


def whole(value: object, name: str, least: int = 1) -> int:
    """``value`` as an int, which must be at least ``least``."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and number >= least:
            return int(value) if isinstance(value, numbers.Integral) else int(number)
    raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def floats(values: Any, name: str) -> Array:
    """``values`` as a float array, with missing values as NaN."""
    if _holds_times(values):
        raise InputError(
            f"{name} must be plain numbers, in the unit of the data. To get days from timedeltas, "
            "divide them by pd.Timedelta(days=1)."
        )
    try:
        if hasattr(values, "iloc"):
            return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold only numbers: {error}") from None


def times(values: object) -> list[float]:
    """Check a caller's ``times=``, which is one time or several, and return a list of floats."""
    asked = floats(values, "times").ravel()
    if not asked.size or not (np.isfinite(asked) & (asked >= 0)).all():
        raise InputError(f"times must be finite numbers of at least zero, not {values!r}.")
    return asked.tolist()


def _holds_times(values: Any) -> bool:
    """Whether these are dates or durations, which NumPy would turn into nanoseconds."""
    items = values[:1000] if isinstance(values, list | tuple) else [values]
    return any(
        isinstance(item, datetime.timedelta | datetime.date)
        or getattr(getattr(item, "dtype", None), "kind", "") in ("m", "M")
        or str(getattr(item, "dtype", "")).startswith(("Duration", "Date"))  # Polars
        for item in items
    )


def unique_names(names: Any, what: str) -> None:
    """Refuse a pandas index with a repeated label."""
    if not names.is_unique:
        raise InputError(f"{what} repeats {listing(names[names.duplicated()].unique())}.")
