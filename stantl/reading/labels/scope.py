"""The variables that a source's terms may refer to."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stantl.errors import InputError
from stantl.formula import syntax
from stantl.formula.design import factors_of, widths_of
from stantl.formula.evaluate import CompleteCases, Functions, Undefined
from stantl.formula.frames import Values
from stantl.formula.terms import Formula

FEW_ROWS = 30  # fewer may show only some of a column's values
_MOST_GRADES = 15
# A level that implies its opposite, spelled in the same way.
_PAIRS = {
    case(level): [case(one) for one in pair]
    for pair in (("f", "m"), ("female", "male"), ("woman", "man"), ("no", "yes"), ("n", "y"))
    for case in (str.lower, str.upper, str.title)
    for level in pair
}


def with_opposite(levels: list[str]) -> list[str]:
    """Return the levels, but complete a lone one such as "Male" or "no" to its pair."""
    return _PAIRS.get(levels[0], levels) if len(levels) == 1 else levels


class Scope:
    """The variables that a source's terms may refer to, and their values in the target's data.

    These are a formula's variables; or, if ``is_open``, any column or built-in transform of
    columns. ``source()`` reads a source in the open scope, to find which formula it needs.
    """

    has_few_rows = False  # so a column may not show all its kinds of value

    def __init__(self, formula: Formula, cases: CompleteCases, is_open: bool = False) -> None:
        self.formula, self.cases, self.is_open = formula, cases, is_open
        self.columns = set(cases.data.columns)
        self.variables = [] if is_open else formula.variables
        self._own = {variable.key for variable in self.variables}
        self._factors = set() if is_open else {v.key for v in factors_of(formula, cases)}
        self._widths = {} if is_open else widths_of(formula, cases)
        self._cases: dict[str, CompleteCases | None] = {}  # by key; None if it has no values
        self.undefined: list[str] = []  # the errors of expressions with infinite or NaN values
        if is_open:
            self.columns -= set(syntax.columns_in(syntax.parse(formula.response)))
        self.keys = set(map(syntax.quote, self.columns)) if is_open else self._own

    @classmethod
    def open(
        cls, formula: Formula, data: pd.DataFrame, constants: Mapping[str, dict[str, Any]]
    ) -> "Scope":
        """Return the open scope of all the columns of ``data`` but the formula's response."""
        return cls(formula, CompleteCases(data, [], {}, constants), is_open=True)

    @classmethod
    def of_rows(cls, data: pd.DataFrame, constants: Mapping[str, dict[str, Any]]) -> "Scope":
        """Return the open scope of all of ``data``, which have no response and may be one row."""
        nothing = Formula("source()", "0", ((),), (), Functions(), frozenset(), {})
        scope = cls.open(nothing, data, constants)
        scope.has_few_rows = len(data) < FEW_ROWS
        return scope

    @cached_property
    def subjects(self) -> list[str]:
        """The columns that a label may name."""
        if self.is_open:
            return [name for name in self.cases.data.columns if name in self.columns]
        trees = (syntax.parse(variable.key) for variable in self.variables)
        return list(dict.fromkeys(name for tree in trees for name in syntax.columns_in(tree)))

    @cached_property
    def factors(self) -> list[str]:
        """The sorted keys of the factors among the formula's variables and the `subjects`."""
        keys = {*self._factors, *map(syntax.quote, self.subjects)}
        return sorted(filter(self.is_factor, keys))

    def values(self, key: str) -> Values | None:
        """Return an expression's values on its complete rows; None if it cannot be evaluated."""
        cases = self._cases_of(key)
        return cases.values(key) if cases else None

    def _cases_of(self, key: str) -> CompleteCases | None:
        """Return the complete rows on which ``key`` is evaluated, or None if it has no values.

        If the cause is an infinite or undefined value, its message is added to ``undefined``.
        """
        if key in self._own:
            return self.cases
        if key not in self._cases:
            try:
                # Without the caller's functions, so that nothing that a source names is run.
                own_rows = CompleteCases(self.cases.data, [key], {}, self.cases.constants)
                self._cases[key] = (
                    own_rows if own_rows.count and len(own_rows.values(key)) else None
                )
            except InputError as error:
                self._cases[key] = None
                self.undefined += [str(error)] * isinstance(error, Undefined)
        return self._cases[key]

    def numbers(self, key: str) -> np.ndarray:
        """Return the sorted distinct values of ``key``; empty unless it is one numeric column."""
        values = self.values(key)
        if values is None or isinstance(values, pd.Categorical) or values.ndim > 1:
            return np.empty(0)
        return np.unique(values)

    def is_factor(self, key: str) -> bool:
        """Whether ``key`` is a factor in the formula or, if it is not in the formula, is text."""
        if key in self._own:
            return key in self._factors
        return isinstance(self.values(key), pd.Categorical)

    def is_binary(self, key: str) -> bool:
        """Whether ``key`` is a number that is only ever 0 or 1."""
        numbers = self.numbers(key)
        return not self.is_factor(key) and len(numbers) > 0 and bool(np.isin(numbers, (0, 1)).all())

    def is_yes_no(self, key: str) -> bool:
        """Whether ``key`` is 0 or 1, in enough rows to tell that from a count or a grade."""
        return self.is_binary(key) and not self.has_few_rows

    def is_graded(self, key: str) -> bool:
        """Whether ``key`` takes only a few whole numbers, as a stage or a grade does."""
        numbers = self.numbers(key)
        return 0 < len(numbers) <= _MOST_GRADES and bool((numbers % 1 == 0).all())

    def width(self, key: str) -> int | None:
        """Return the number of columns of a basis such as a spline; None for other variables."""
        if not self.is_open or "(" not in key:
            return self._widths.get(key)
        values = self.values(key)
        return values.shape[1] if values is not None and values.ndim == 2 else None

    def factor(self, key: str) -> pd.Categorical:
        """A variable's values as a factor."""
        return (self._cases_of(key) or self.cases).factor(key)

    def levels(self, key: str) -> list[str]:
        """Return a factor's levels, ["0", "1"] for a binary number, and [] for anything else."""
        if self.is_factor(key):
            found = list(self.factor(key).categories)
            return with_opposite(found) if self.has_few_rows else found
        return ["0", "1"] * self.is_binary(key)
