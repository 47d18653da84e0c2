"""A table's variables as one matrix of numbers with gaps, and back."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError
from stantl.formula import frames, syntax
from stantl.formula.evaluate import CompleteCases, Functions

FACTOR = 1000.0  # added to a factor's codes. No standardised number is allowed to come near it
COMPLETIONS = 11  # of a row that is predicted, from each imputation's equations. It must be prime
_FEW_VALUES = 4  # a number with no more is imputed as a factor, since rounding would blur it


def tidy(data: pd.DataFrame, name: str) -> pd.Series:
    """Return the column ``name`` in a dtype that can hold gaps and the values that fill them.

    It means the same to a formula as the original does.
    """
    values, column = frames.column(data, name), data[name]
    if isinstance(values, pd.Categorical):
        return pd.Series(values if values.ordered else np.asarray(values), data.index)
    held = column.cat.categories if hasattr(column, "cat") else column
    is_boolean = pd.api.types.infer_dtype(held, skipna=True) == "boolean"
    return pd.Series(values, data.index).astype("boolean" if is_boolean else float)


@dataclass
class Variable:
    """A column that the formula's terms use.

    A number is imputed on the scale ``key``, such as its log if the terms have only that.
    """

    name: str
    key: str
    seen: pd.Series  # its different values, in order. Those that differ only by rounding are one
    is_factor: bool
    functions: Functions

    @classmethod
    def of(
        cls,
        column: pd.Series,
        keys: Iterable[str],
        factors: Collection[str],
        functions: Functions,
    ) -> "Variable":
        """Describe a `tidy` column: whether it is imputed as a factor, and on what scale.

        ``keys`` are the formula's variables, and ``factors`` those that it declares to be factors.
        """
        name, seen = str(column.name), column.dropna().drop_duplicates().sort_values()
        if column.dtype == float:
            seen = seen[~_are_equal(seen.to_numpy(), seen.shift().to_numpy())]
        own = syntax.quote(name)
        is_factor = column.dtype != float or len(seen) <= _FEW_VALUES or own in factors
        used = {key for key in keys if name in syntax.columns_in(syntax.parse(key))}
        key = used.pop() if len(used) == 1 and not is_factor else own
        return cls(
            name, key if _is_a_scale(key, seen, functions) else own, seen, is_factor, functions
        )

    def codes(self, data: pd.DataFrame) -> Array:
        """Return the variable in ``data`` as standardised numbers, or as level codes + FACTOR.

        A gap is NaN, and so is a level that was not seen.
        """
        values = frames.column(data, self.name)
        if self.seen.dtype == float and isinstance(values, np.ndarray):
            closest = self.seen.to_numpy()[_nearest(self.seen.to_numpy(), values)]
            values = np.where(_are_equal(values, closest), closest, values)
        if self.is_factor:
            factor = frames.as_factor(values)
            known = pd.Index(map(syntax.level_text, self.seen))
            at = np.append(known.get_indexer(factor.categories), -1)[factor.codes]
            return np.where(at < 0, np.nan, FACTOR + at)
        seen, found = (self._numbers(pd.DataFrame({self.name: v})) for v in (self.seen, values))
        return np.clip((found - seen.mean()) / seen.std(), -FACTOR / 10, FACTOR / 10)

    def _numbers(self, data: pd.DataFrame) -> Array:
        """Return the expression ``key`` in each row of ``data``, with NaN for a gap."""
        cases, found = (
            CompleteCases(data, [self.key], self.functions, {}),
            np.full(len(data), np.nan),
        )
        if cases.count:
            found[cases.complete] = cases.numbers(self.key)
        return found

    def filled(self, column: pd.Series, codes: Array) -> pd.Series:
        """Return a copy of a `tidy` column with gaps set to the seen values nearest ``codes``."""
        known = self.codes(self.seen.to_frame())
        order, gaps = np.argsort(known), column.isna().to_numpy()
        values = self.seen.iloc[order[_nearest(known[order], codes[gaps])]]
        if column.dtype != self.seen.dtype:  # new rows may have other levels, or none
            column, values = column.astype(object), values.astype(object)
        column = column.copy()
        column[gaps] = values.to_numpy()
        return column


def _are_equal(one: Array, other: Array) -> Array:
    """Whether numbers are the same but for rounding error."""
    return np.isclose(one, other, rtol=1e-14, atol=1e-300)


def _nearest(increasing: Array, values: Array) -> Array:
    """The position in ``increasing`` of the number that is nearest to each of ``values``."""
    return np.searchsorted((increasing[1:] + increasing[:-1]) / 2, values)


def _is_a_scale(key: str, seen: pd.Series, functions: Functions) -> bool:
    """Whether an expression is a fixed one-to-one function of this column alone."""
    if syntax.stateful_calls(key) or syntax.columns_in(syntax.parse(key)) != [seen.name]:
        return False
    values = CompleteCases(seen.to_frame(), [key], functions, {}).values(key)
    return isinstance(values, np.ndarray) and values.shape == np.unique(values).shape


def check_seen(table: pd.DataFrame) -> None:
    """Refuse a column that has too few values to learn from."""
    for name, count in table.count().items():
        if count < min(3, len(table)):
            raise InputError(
                f"Column {name!r} is missing in "
                f"{'every row' if not count else 'nearly every row'}, "
                "so it cannot be imputed. Leave it out of the formula and, if the source has it, "
                f"pass missing_terms=[{name!r}]."
            )
