"""The functions that a formula may call without the caller supplying them."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from stantl.checks import MAX_TERMS, Array, within_limit
from stantl.errors import InputError
from stantl.formula import library, splines
from stantl.formula.links import LINKS

# What each call learned from the fitted rows, such as a spline's knots, by the text of the call.
Constants = Mapping[str, dict[str, Any]]


def _log(x: Array, base: float | None) -> Array:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _cut(
    x: Array,
    breaks: list[float],
    right: bool,
    labels: list[object] | bool | None,
    include_lowest: bool,
) -> pd.Categorical | Array:
    """Return R's ``cut``: the factor of the intervals between ``breaks`` that hold each ``x``.

    The default labels are R's. With ``labels=False``, return the intervals' numbers from 1. A value
    outside the breaks is missing.
    """
    if not isinstance(breaks, list):
        raise InputError("cut() needs its breaks listed, so that every data set gets the same.")
    breaks = sorted(map(float, breaks))
    if include_lowest:  # which in R closes the outermost interval, at whichever end it is open
        outer, inner = (breaks[0], breaks[1]) if right else (breaks[-1], breaks[-2])
        x = np.where(x == outer, inner, x)
    bands = pd.cut(x, breaks, right=right, labels=False)
    if labels is False:
        return bands + 1.0
    if labels is None:
        labels = _intervals(breaks, right, include_lowest)
    if not isinstance(labels, list) or len(labels) != len(breaks) - 1:
        raise InputError("cut()'s labels must be FALSE, or one for each interval.")
    return with_labels(np.nan_to_num(bands, nan=-1).astype(int), labels)


def _intervals(breaks: list[float], right: bool, closed: bool) -> list[object]:
    """Return R's labels for the intervals between ``breaks``, such as "(0,50]".

    ``closed`` is R's include.lowest.
    """
    spellings = ([f"{b:.{digits}g}".replace("inf", "Inf") for b in breaks] for digits in (3, 6, 17))
    ends = next((words for words in spellings if len(set(words)) == len(words)), [])
    labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
    if closed:
        labels[0 if right else -1] = f"[{labels[0 if right else -1][1:-1]}]"
    return [*labels]


def with_labels(codes: Array, labels: list[object]) -> pd.Categorical:
    """Return the factor ``labels[codes]``, where code -1 is missing. Equal labels are merged."""
    merged, distinct = pd.factorize(pd.Index([np.asarray(label).item() for label in labels]))
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], distinct)


_NUMPY = "abs arcsinh ceil cos exp exp2 expm1 floor log10 log1p log2 sign sin sqrt tan tanh"
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in f"{_NUMPY} clip maximum minimum round where".split()},
    **LINKS,
    "log": _log,
    "cut": _cut,
    "as.numeric": lambda x: np.asarray(x, dtype=float),
}
# The parameters of the functions that take more than x, with defaults; ... marks a required one.
PARAMETERS: dict[str, dict[str, object]] = {
    "log": {"x": ..., "base": None},
    "round": {"x": ..., "digits": 0},
    "where": {"test": ..., "yes": ..., "no": ...},
    "clip": {"x": ..., "a_min": None, "a_max": None},
    "minimum": {"x": ..., "y": ...},
    "maximum": {"x": ..., "y": ...},
    "cut": {"x": ..., "breaks": ..., "right": True, "labels": None, "include.lowest": False},
}
PARAMETER_ALIASES = {"decimals": "digits", "min": "a_min", "max": "a_max"}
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
BOUNDS = {"lower_bound": None, "upper_bound": None}
# Transforms that learn constants from data: their arguments after the first, with defaults.
STATEFUL: dict[str, dict[str, Any]] = {
    "center": {},
    "scale": {"center": True, "scale": True, "ddof": 1},
    "standardize": {"center": True, "scale": True, "ddof": 0},
    "poly": {"degree": 1, "raw": False, "coefs": None},
    "bs": {"df": None, "knots": None, "degree": 3, "include_intercept": False, **BOUNDS},
    "ns": {"df": None, "knots": None, "include_intercept": False, **BOUNDS},
    "cr": {"df": None, "knots": None, **BOUNDS, "constraints": None},
    RCS: {"knots": 5},
    "cc": {"df": None, "knots": None, **BOUNDS, "constraints": None},
}
POLY_COLUMNS = (
    "poly() takes one column and a degree. For a polynomial in several columns, write its terms "
    "out, as in x + z + I(x^2) + x:z + I(z^2)."
)
POLY_COEFS = (
    "poly's coefs must be list(alpha = c(...), norm2 = c(...)), as R's attr(poly(x, 2), 'coefs') "
    "has them for that degree."
)


def learns_from_data(name: str, arguments: dict[str, Any]) -> bool:
    """Whether a transform with these arguments must learn constants, such as knots, from data."""
    full = STATEFUL[name] | arguments
    if name == RCS:
        return not isinstance(full["knots"], list)
    if name == "poly":
        return not full["raw"] and full["coefs"] is None
    if "knots" in full:
        unstated = full["df"] is not None or full.get("constraints") == "center"
        return unstated or any(full[bound] is None for bound in BOUNDS)
    return name == "center" or full["center"] is True or full["scale"] is True


def apply_stateful(name: str, x: Array, arguments: dict[str, Any], state: dict[str, Any]) -> Array:
    """Apply a transform such as ``scale`` or ``bs`` to ``x``, and return a vector or a basis.

    A basis has a row for each value. ``state`` holds the transform's constants, such as knots. If
    it is empty, they are learned from ``x`` and stored in it.
    """
    arguments = STATEFUL[name] | arguments
    for size in {"df", "degree"} & arguments.keys():
        if np.ndim(arguments[size]):
            raise InputError(
                POLY_COLUMNS if name == "poly" else f"{name}'s {size} must be a number."
            )
        if arguments[size] is not None:
            within_limit(
                arguments[size], 100 if size == "degree" else MAX_TERMS, f"{name}'s {size}"
            )
            arguments[size] = int(arguments[size])
    if (coefs := arguments.pop("coefs", None)) is not None:
        alpha, norm2 = (np.ravel(part).tolist() for part in coefs)
        if len(alpha) < arguments["degree"] or len(norm2) != len(alpha) + 2:
            raise InputError(POLY_COEFS)
        state = {"alpha": alpha, "norms2": norm2[1:]}
    if name in ("bs", "ns") and "knots" not in state:
        arguments |= splines.placed_knots(name, x, arguments)
    if name == "bs":
        arguments |= {"df": None, "extrapolation": "extend"}  # as R does
    own: dict[str, Callable[..., Any]] = {"ns": splines.natural, RCS: splines.restricted_cubic}
    function = own.get(name) or library.transform(name.replace("standardize", "scale"))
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
