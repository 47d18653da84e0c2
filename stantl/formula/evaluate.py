"""Evaluating expressions on rows.

This walks the syntax tree and knows only arithmetic, the built-in transforms and the
functions handed to it. Nothing is passed to ``eval``, so a saved formula cannot run code.
"""

import ast
import operator
import pickle
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, warn
from stantl.formula import arguments, causes, frames, links, responses, syntax, transforms
from stantl.formula.frames import Values

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
CONSTANTS = {"pi": np.pi, "np.pi": np.pi, "math.pi": np.pi, "Inf": np.inf, "np.inf": np.inf}


class Undefined(InputError):
    """An expression has no finite value in some rows."""


class Functions(dict[str, Callable[..., Any]]):
    """The caller's own functions. Those that cannot be pickled are left out of a pickle."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Functions, ({name: f for name, f in self.items() if _pickles(f)},)

    def __deepcopy__(self, memo: object) -> "Functions":
        return Functions(self)


def _pickles(function: object) -> bool:
    try:
        pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


class _Trees(dict[str, ast.expr]):
    """Syntax trees by key. A further expression of the same columns is parsed when asked for."""

    def __missing__(self, key: str) -> ast.expr:
        return self.setdefault(key, syntax.parse(key))


class CompleteCases:
    """The complete rows of a table, and the values of expressions on them.

    ``constants`` maps each stateful call to its constants. A call that is not there learns
    them from these rows, is added, and is noted in ``learned``.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        keys: Iterable[str],
        functions: Mapping[str, Callable[..., Any]],
        constants: Mapping[str, dict[str, Any]],
    ) -> None:
        self.data, self.functions, self.constants = data, functions, dict(constants)
        self.learned: set[str] = set()
        self._trees = _Trees({key: syntax.parse(key) for key in keys})
        names = (name for tree in self._trees.values() for name in syntax.columns_in(tree))
        columns = {name: frames.column(data, name) for name in dict.fromkeys(names)}
        self.complete = np.ones(len(data), dtype=bool)
        self.gaps = []
        for name, values in columns.items():
            if (missing := pd.isna(values)).any():
                self.complete &= ~missing
                self.gaps.append(name)
        self.count = int(self.complete.sum())
        self._columns = {n: v[self.complete] for n, v in columns.items()} if self.gaps else columns
        self._values: dict[str, Values] = {}
        self._factors: dict[str, pd.Categorical] = {}

    def values(self, key: str) -> Values:
        """Return an expression's values on the complete rows, which are computed only once.

        They are a factor, or a vector or matrix of finite floats.
        """
        if key not in self._values:
            try:
                with np.errstate(all="ignore"):
                    result = self._evaluate(self._trees[key])
            except InputError:
                raise
            except Exception as error:
                raise InputError(f"Cannot evaluate {key!r}: {error}") from error
            self._values[key] = self._checked(key, result)
        return self._values[key]

    def factor(self, key: str) -> pd.Categorical:
        """An expression's values as a factor."""
        if key not in self._factors:
            if self.values(key).ndim > 1:
                raise InputError(f"{key!r} has several columns, so it cannot be a factor.")
            tree = self._trees[key]
            values = self._labels(tree) if isinstance(tree, ast.Name) else self.values(key)
            if isinstance(values, np.ndarray) and np.abs(values).max(initial=0) > 2**53:
                warn(
                    f"The labels in {key!r} are held as floats, which keep only 15 digits, so "
                    "different ones may have merged. Read that column as text."
                )
            self._factors[key] = frames.as_factor(values)
        return self._factors[key]

    def is_boolean(self, key: str) -> bool:
        """Whether an expression is a boolean column or a condition. Its values are 1 and 0."""
        match self._trees[key]:
            case ast.Name(name):
                column = self.data[syntax.unquote(name)]
                values = column.cat.categories if hasattr(column, "cat") else column
                return bool(pd.api.types.infer_dtype(values, skipna=True) == "boolean")
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
                return bool(self.values(key).ndim == 1)
        return False

    def numbers(self, key: str) -> Array:
        """An expression's values, which must be numbers."""
        return _as_numbers(key, self.values(key))

    def _checked(self, key: str, result: Any) -> Values:
        """Return the ``result`` of evaluating ``key`` as a factor, or a vector or matrix of floats.

        It is an error unless every row has a value, and `Undefined` if one is missing or infinite.
        """
        if (
            isinstance(self._trees[key], ast.List)
            or np.shape(result)[:1] != (self.count,)
            or np.ndim(result) > 2
        ):
            raise InputError(f"{key!r} does not give one value for each row.")
        if np.ndim(result) == 2:
            result = np.asarray(result, dtype=float)
        elif not (
            isinstance(self._trees[key], ast.Name)
            or (isinstance(result, np.ndarray) and result.dtype == float)
        ):
            result = frames.as_values(pd.Series(result), key)
        bad = pd.isna(result) if isinstance(result, pd.Categorical) else ~np.isfinite(result)
        if bad.any():
            rows = np.flatnonzero(bad.reshape(self.count, -1).any(axis=1))
            raise Undefined(
                f"{key!r} is infinite or undefined in {len(rows)} of the rows, first at index "
                f"{self.data.index[self.complete][rows[0]]}. Mend or remove those rows."
            )
        return result

    def _evaluate(self, node: ast.expr) -> Any:
        """Return the unchecked value of a syntax tree: a constant, a list, or a value per row."""
        match node:
            case ast.Name(name):
                return self._columns[syntax.unquote(name)]
            case ast.Constant(value):
                return value
            case ast.List(items):
                return [self._evaluate(item) for item in items]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._number(operand))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](*_by_row([self._number(left), self._number(right)]))
            case ast.BoolOp(op, operands):
                return reduce(_OPERATORS[type(op)], _by_row(list(map(self._number, operands))))
            case ast.Compare(left, ops, rights):
                tests = map(self._compare, [left, *rights], ops, rights)
                return reduce(np.logical_and, tests)
            case ast.Call(ast.Name(name)):
                return self._call(name, node)
        raise InputError(f"{ast.unparse(node)!r} is not an expression that a formula can hold.")

    def _number(self, node: ast.expr) -> Array:
        return _as_numbers(ast.unparse(node), self._evaluate(node))

    def _labels(self, node: ast.expr) -> Any:
        """Evaluate ``node`` for use as labels, so a column of long whole numbers stays exact."""
        if isinstance(node, ast.Name):
            exact = frames.long_labels(self.data[syntax.unquote(node.id)])
            if exact is not None:
                return exact[self.complete].remove_unused_categories()
        return self._evaluate(node)

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Array:
        """Return the boolean result of one comparison, such as ``<``, ``==`` or ``in``, by row.

        If either side of a test of equality is text, both are compared as levels, so 2 equals "2".
        """
        if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](*_by_row([self._number(left), self._number(right)]))
        sides = _by_row([self._labels(left), self._labels(right)])
        if any(np.asarray(side).dtype.kind in "OU" for side in sides):
            sides = [np.vectorize(syntax.level_text, [object])(np.asarray(s)) for s in sides]
        same = np.isin(*sides) if isinstance(op, ast.In | ast.NotIn) else sides[0] == sides[1]
        return same if isinstance(op, ast.In | ast.Eq) else np.logical_not(same)

    def _call(self, name: str, node: ast.Call) -> Any:
        """Return the value of a call to a response, a built-in transform or the caller's function.

        A stateful transform that has no constants yet learns them from these rows.
        """
        if name in responses.CALLS:
            return self._response(name, node)
        if name in transforms.ELEMENTWISE:
            return self._call_elementwise(name, node)
        keywords = {str(item.arg): self._evaluate(item.value) for item in node.keywords}
        if name in transforms.STATEFUL:
            call = ast.unparse(node)
            if call not in self.constants and transforms.learns_from_data(name, keywords):
                self.constants[call] = {}
                self.learned.add(call)
            state = self.constants.get(call, {})
            return transforms.apply_stateful(name, self._number(node.args[0]), keywords, state)
        if name == "factor" and keywords.keys() == {"levels", "labels"}:
            levels = pd.Index([syntax.level_text(level) for level in keywords["levels"]])
            factor = frames.as_factor(self._labels(node.args[0]))
            codes = levels.get_indexer(factor.categories)[factor.codes]
            return transforms.with_labels(codes, keywords["labels"])
        if name not in self.functions:
            raise InputError(
                f"The formula calls {name}(), which is not built in, and a saved fit holds no "
                f"code. If the function is yours, pass it: load(path, functions={{{name!r}: "
                f"{name}}}). To pickle a fit, define it at the top level of a module."
            )
        return self._call_own(name, [self._evaluate(a) for a in node.args], keywords)

    def _call_elementwise(self, name: str, node: ast.Call) -> Any:
        """Match the arguments of a built-in such as ``log`` or ``cut``, and return its value."""
        defaults = transforms.PARAMETERS.get(name, {"x": ...})
        named = {
            transforms.PARAMETER_ALIASES.get(str(k.arg), str(k.arg)): k.value for k in node.keywords
        }
        given = arguments.matched(name, list(defaults), node.args, named)
        values = defaults | {
            key: self._number(tree) if key == "x" else self._evaluate(tree)
            for key, tree in given.items()
        }
        if lacking := [key for key, value in values.items() if value is ...]:
            raise InputError(f"{ast.unparse(node)!r} lacks the argument {lacking[0]!r}.")
        if name in links.LINKS:
            column = ast.unparse(given["x"])
            values["x"] = links.checked_predictions(name, column, np.asarray(values["x"]))
        return transforms.ELEMENTWISE[name](*_by_row(list(values.values())))

    def _response(self, name: str, node: ast.Call) -> Array:
        """Evaluate ``cbind()`` or ``Surv()``, and return a matrix with a row for each complete row.

        Its columns are the successes and failures; or the time, the 0/1 event and any entry time.
        Whether the event is coded 1/2 is learned once, and kept in ``constants``. Those may
        instead hold the codes of a status with competing events.
        """
        first, *rest = responses.arguments(node)
        if name == "cbind":
            return np.column_stack(np.broadcast_arrays(self._number(first), self._number(rest[0])))
        if not rest:
            return np.column_stack([self._number(first), np.ones(self.count)])
        event, key = self._evaluate(rest[-1]), ast.unparse(rest[-1])
        state = self.constants.get(ast.unparse(node), {})
        times = list(map(self._number, [first, *rest[:-1]]))
        if "codes" in state:
            return np.column_stack(
                [times[-1], causes.coded(event, key, state["codes"]), *times[:-1]]
            )
        if "one_two" not in state:
            # From every row, since the dropped ones may hold all of one code.
            whole = (
                CompleteCases(self.data, [key], self.functions, {}).values(key)
                if self.gaps
                else event
            )
            one_two = np.ndim(whole) == 1 and responses.is_one_two(whole, key)
            state = self.constants[ast.unparse(node)] = {"one_two": one_two}
        return responses.survival(times, event, key, bool(state["one_two"]))

    def _call_own(self, name: str, unnamed: list[Any], keywords: dict[str, Any]) -> Any:
        """Call the caller's function ``name``, and return its values for the complete rows.

        It is called again on half of the rows, to check that it treats each row on its own.
        """

        def on(rows: slice) -> Any:
            def part(value: Any) -> Any:
                if isinstance(value, pd.Categorical):
                    value = np.asarray(value)
                return pd.Series(value[rows], copy=True) if isinstance(value, np.ndarray) else value

            named = {key: part(value) for key, value in keywords.items()}
            result = self.functions[name](*map(part, unnamed), **named)
            return frames.as_values(pd.Series(result), name) if np.ndim(result) == 1 else result

        whole, half = on(slice(None)), slice(self.count // 2, None)
        expected, found = np.asarray(whole), np.asarray(on(half))
        same = expected.ndim > 0 and expected[half].shape == found.shape
        if same and expected.dtype.kind == found.dtype.kind == "f":
            same = np.allclose(expected[half], found, rtol=1e-7, atol=0, equal_nan=True)
        elif same:
            same = np.array_equal(expected[half].astype(str), found.astype(str))
        if not same:
            raise InputError(
                f"{name}() gives a row a value that depends on the other rows, so it would mean "
                "something else in each data set. Use center() or scale(), or fixed constants."
            )
        return whole


def _by_row(operands: list[Any]) -> list[Any]:
    """Return the operands, with each vector shaped (rows, 1) if any operand is a matrix.

    A vector then goes down the matrix's rows as in R, not along them as in NumPy.
    """
    ranks = [getattr(operand, "ndim", 0) for operand in operands]
    if 2 not in ranks:
        return operands
    return [np.asarray(v)[:, None] if r == 1 else v for v, r in zip(operands, ranks, strict=True)]


def _as_numbers(name: str, values: Any) -> Array:
    """Return values as floats. A factor is an error, unless it is ordered and all numbers."""
    if not isinstance(values, pd.Categorical):
        return np.asarray(values, dtype=float)
    levels = frames.levels_present(values)
    if values.ordered and not pd.isna(pd.to_numeric(levels, errors="coerce")).any():
        return np.asarray(values).astype(float)  # numbers in a categorical dtype
    raise frames.numbers_as_text(name, levels)
