"""The functions that a formula may call without the caller supplying them."""

import ast
import importlib
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from stantl.checks import MAX_TERMS, Array, within_limit
from stantl.errors import InputError
from stantl.formula import splines


def _log(x: Array, base: float | None = None) -> Array:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _cut(x: Array, breaks: list[float], right: bool = True) -> pd.Categorical:
    """Intervals between given breaks, labelled as R labels them."""
    if not isinstance(breaks, list):
        raise InputError("cut() needs its breaks listed, so that every data set gets the same.")
    spellings = ([f"{b:.{digits}g}".replace("inf", "Inf") for b in breaks] for digits in (3, 6, 17))
    ends = next((words for words in spellings if len(set(words)) == len(words)), [])
    labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
    return pd.cut(x, breaks, right=right, labels=labels)


_NUMPY = "abs ceil clip cos exp exp2 expm1 floor log10 log1p log2 maximum minimum round sign sin"
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in f"{_NUMPY} sqrt tan tanh arcsinh where".split()},
    "log": _log,
    "cut": _cut,
    "as.numeric": lambda x: np.asarray(x, dtype=float),
}
ALIASES = {
    "ln": "log",
    "absolute": "abs",
    "ceiling": "ceil",
    "asinh": "arcsinh",
    "pmin": "minimum",
    "pmax": "maximum",
    "ifelse": "where",
}

# The key of rcs(). Older saved fits may call a user's function of the plain name.
RCS = "rms.rcs"
_BOUNDS = {"lower_bound": None, "upper_bound": None}
# Transforms that learn constants from data: their arguments after the first, with defaults.
STATEFUL: dict[str, dict[str, Any]] = {
    "center": {},
    "scale": {"center": True, "scale": True, "ddof": 1},
    "standardize": {"center": True, "scale": True, "ddof": 0},
    "poly": {"degree": 1, "raw": False, "coefs": None},
    "bs": {"df": None, "knots": None, "degree": 3, "include_intercept": False, **_BOUNDS},
    "ns": {"df": None, "knots": None, **_BOUNDS},
    "cr": {"df": None, "knots": None, **_BOUNDS, "constraints": None},
    RCS: {"knots": 5},
    "cc": {"df": None, "knots": None, **_BOUNDS, "constraints": None},
}
_ARGUMENT_ALIASES = {"rescale": "scale", "intercept": "include_intercept", "parms": "knots"}
_COEFS = (
    "poly's coefs must be list(alpha = c(...), norm2 = c(...)), as R's attr(poly(x, 2), 'coefs') "
    "has them for that degree."
)


def bind_arguments(name: str, call: ast.Call) -> None:
    """Rewrite a stateful call's arguments as keywords in a fixed order, less the defaults."""
    defaults = STATEFUL[name]
    given = dict(zip(defaults, call.args[1:], strict=False))
    for item in call.keywords:
        if item.arg == "Boundary.knots" and isinstance(item.value, ast.List):
            given.update(zip(_BOUNDS, item.value.elts, strict=False))
        elif (item.arg, ast.unparse(item.value)) != ("extrapolation", "'extend'"):
            given[_ARGUMENT_ALIASES.get(str(item.arg), str(item.arg))] = item.value
    if not 1 <= len(call.args) <= 1 + len(defaults) or given.keys() - defaults.keys():
        raise InputError(
            f"{name.removeprefix('rms.')}() takes one column, then: "
            f"{', '.join(defaults) or 'nothing'}."
        )
    if name != RCS and "knots" in given and not isinstance(given["knots"], ast.List | ast.Name):
        given["knots"] = ast.List([given["knots"]], ast.Load())
    if isinstance(coefs := given.get("coefs"), ast.Call):  # R's list(alpha =, norm2 =)
        parts = {item.arg: item.value for item in coefs.keywords}
        if parts.keys() != {"alpha", "norm2"}:
            raise InputError(_COEFS)
        given["coefs"] = ast.List([parts["alpha"], parts["norm2"]], ast.Load())
    call.args = call.args[:1]
    call.keywords = [
        ast.keyword(key, given[key])
        for key, default in defaults.items()
        if key in given and ast.unparse(given[key]) != repr(default)
    ]


def learns_from_data(name: str, arguments: dict[str, Any]) -> bool:
    """Whether a call leaves any of its constants to be learned."""
    full = STATEFUL[name] | arguments
    if name == RCS:
        return not isinstance(full["knots"], list)
    if name == "poly":
        return not full["raw"] and full["coefs"] is None
    if "knots" in full:
        unstated = full["df"] is not None or full.get("constraints") == "center"
        return unstated or any(full[bound] is None for bound in _BOUNDS)
    return name == "center" or full["center"] is True or full["scale"] is True


def apply_stateful(name: str, x: Array, arguments: dict[str, Any], state: dict[str, Any]) -> Array:
    """Apply a transform with the constants in ``state``; an empty one is filled from ``x``."""
    library = importlib.import_module("formulaic.transforms")
    arguments = STATEFUL[name] | arguments
    for size in {"df", "degree"} & arguments.keys():
        if arguments[size] is not None:
            within_limit(
                arguments[size], 100 if size == "degree" else MAX_TERMS, f"{name}'s {size}"
            )
            arguments[size] = int(arguments[size])
    if (coefs := arguments.pop("coefs", None)) is not None:
        alpha, norm2 = (np.ravel(part).tolist() for part in coefs)
        if len(alpha) < arguments["degree"] or len(norm2) != len(alpha) + 2:
            raise InputError(_COEFS)
        state = {"alpha": alpha, "norms2": norm2[1:]}
    if name == "bs":
        arguments["extrapolation"] = "extend"  # as R does
    own: dict[str, Callable[..., Any]] = {"ns": splines.natural, RCS: splines.restricted_cubic}
    function = own.get(name) or library.TRANSFORMS[name.replace("standardize", "scale")]
    # formulaic keys a polynomial's constants by degree; JSON keeps them as lists.
    working = {k: dict(enumerate(v)) if name == "poly" else v for k, v in state.items()}
    if isinstance(working.get("constraints"), list):
        working["constraints"] = np.array(working["constraints"])
    result = function(x, **arguments, _state=working)
    if not state:
        state.update(plain_state(working))
    result = getattr(result, "__wrapped__", result)
    return np.column_stack(list(result.values())) if isinstance(result, dict) else result


def plain_state(state: dict[str, Any]) -> dict[str, Any]:
    """A transform's constants as plain numbers and lists."""
    return {
        key: np.asarray([v[k] for k in sorted(v)] if isinstance(v, dict) else v).tolist()
        for key, v in state.items()
    }
