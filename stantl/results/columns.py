"""What a fit keeps of its data's own columns, to recognise the same rows and absurd new values."""

import zlib
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.formula import frames, syntax
from stantl.rows import Rows

_MOST_DIGESTS = 100


@dataclass
class ColumnNotes:
    """Ranges and checksums of the fitted rows' columns, by the column's name.

    Attributes
    ----------
    ranges : dict
        For a numeric predictor: its least and greatest values, and how far beyond those a new value
        must lie to be far outside them.
    digests : dict
        For up to 100 columns beside the response: checksums of the values in their order and in any
        order, and 1 if the values tell nearly all the rows apart.
    """

    ranges: dict[str, list[float]]
    digests: dict[str, list[int]]

    @classmethod
    def of(
        cls, data: pd.DataFrame, predictors: Collection[str], outcome: Collection[str]
    ) -> "ColumnNotes":
        """Return the notes on ``data``, the fitted rows of the user's table with any gaps.

        The ``predictors`` get ranges, and the columns of the ``outcome`` get no checksums.
        """
        notes = cls({}, {})
        others = [name for name in data.columns if name not in outcome][:_MOST_DIGESTS]
        for name in dict.fromkeys([*predictors, *others]):
            with suppress(InputError, TypeError):  # dates, lists and the like
                values = frames.column(data, name)
                if len(notes.digests) < _MOST_DIGESTS:
                    notes.digests[name] = _digest(values)
                if name in predictors and isinstance(values, np.ndarray):
                    notes.ranges[name] = _range(values[np.isfinite(values)])
        notes.ranges = {name: found for name, found in notes.ranges.items() if found[2]}
        return notes

    @classmethod
    def of_design(cls, rows: Rows) -> "ColumnNotes":
        """Return notes made from the design's untransformed columns, for a file that has none."""
        plain = {
            syntax.unquote(column[0].key): rows.x[:, at]
            for at, column in enumerate(rows.design.columns)
            if len(column) == 1 and not column[0].level and syntax.TOKEN.fullmatch(column[0].key)
        }
        return cls.of(pd.DataFrame(plain), plain, ())

    def report_far_values(self, new: pd.DataFrame) -> None:
        """Warn if some of ``new``'s values lie far outside those that were fitted."""
        found = {}
        for name in self.ranges.keys() & set(new.columns):
            low, high, margin = self.ranges[name]
            if isinstance(values := frames.column(new, name), np.ndarray):
                beyond = np.nan_to_num(np.maximum(low - values, values - high) / margin)
                if (far := beyond > 1).any():
                    found[name] = beyond.max(), int(beyond.argmax()), int(far.sum())
        if not found:
            return
        name, *others = sorted(found, key=lambda name: (-found[name][0], name))
        (low, high, _), (_, row, count) = self.ranges[name], found[name]
        warn(
            f"{name!r} is {frames.column(new, name)[row]:g} at index {new.index[row]}, far outside "
            f"the fitted rows, which have {low:g} to {high:g}."
            + f" It is far outside them in {count} rows." * (count > 1)
            + f" So are values of {listing(others)}." * bool(others)
            + " Check for a slip, a code for a missing value, or other units. If the value is "
            "right, its prediction is an extrapolation that the rows cannot support."
        )

    def reordered(self, other: "ColumnNotes") -> list[str]:
        """Return the columns that have the same values in the other fit, but in another order.

        The list is empty if a column that tells the rows apart is identical in both fits.
        """
        pairs = {
            n: (ours, other.digests[n]) for n, ours in self.digests.items() if n in other.digests
        }
        if any(ours == theirs and ours[2] for ours, theirs in pairs.values()):
            return []
        return [name for name, (a, b) in pairs.items() if a[0] != b[0] and a[1] == b[1]]

    def shares_a_column(self, other: "ColumnNotes") -> bool:
        """Whether some column has the same values in both, in the same order."""
        return any(other.digests.get(name) == digest for name, digest in self.digests.items())


def _range(values: Array) -> list[float]:
    """Return [least, greatest, margin], where a value beyond the margin is far outside the range.

    The margin is at least three times the range. A small sample misses most of a heavy tail, so it
    is wider with few rows, and where the largest deviation is many times the mean one. A constant
    column gives three zeros.
    """
    if not values.size or not (width := float(np.ptp(values))):
        return [0.0, 0.0, 0.0]
    deviations = np.abs(values - np.median(values))
    widths = max(3, 2 * (deviations.max() / deviations.mean()) ** 2 / np.sqrt(len(values)))
    return [float(values.min()), float(values.max()), float(widths * width)]


def _digest(values: frames.Values) -> list[int]:
    """Return a column's checksums in order and in any order, and 1 if it tells the rows apart."""
    if isinstance(values, pd.Categorical):
        numbers = pd.to_numeric(values.categories.to_numpy(), errors="coerce")
        is_text = np.isnan(numbers).any()
        values = np.asarray(values, object) if is_text else np.append(numbers, np.nan)[values.codes]
    # A row number agrees between any two tables, so it tells nothing.
    is_count = values.dtype == float and bool((np.diff(values) == 1).all())
    hashes = pd.util.hash_array(values + 0.0 if values.dtype == float else values)
    tells_apart = len(np.unique(hashes)) >= 0.9 * len(hashes) and not is_count
    return [zlib.crc32(hashes.tobytes()), zlib.crc32(np.sort(hashes).tobytes()), int(tells_apart)]
