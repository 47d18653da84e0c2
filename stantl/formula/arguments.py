"""Matching a call's arguments to a built-in function's parameters, as R does.

Named arguments are matched first, and the others fill the remaining parameters in order. An
argument that is left over is an error, so none is dropped or taken for another.
"""

import ast
from collections.abc import Mapping, Sequence
from typing import TypeVar

from stantl.errors import InputError
from stantl.formula.transforms import BOUNDS, POLY_COEFS, POLY_COLUMNS, RCS, STATEFUL

T = TypeVar("T")
_ALIASES = {"rescale": "scale", "intercept": "include_intercept", "parms": "knots"}
_FLAGS = ("center", "scale", "raw", "include_intercept", "labels", "include.lowest", "right")


def matched(
    function: str, parameters: Sequence[str], unnamed: Sequence[T], named: Mapping[str, T]
) -> dict[str, T]:
    """Match a call's arguments to ``parameters``, and return them by name, in that order.

    Named ones are matched first, as in R. An unknown or surplus argument is an InputError.
    """
    free = [name for name in parameters if name not in named]
    if unknown := [name for name in named if name not in parameters]:
        cause = f"has no argument {unknown[0]!r}"
    elif len(unnamed) > len(free):
        cause = "has too many arguments"
    else:
        found = {**dict(zip(free, unnamed, strict=False)), **named}
        return {name: found[name] for name in parameters if name in found}
    raise InputError(f"{function}() {cause}. It takes: {', '.join(parameters)}.")


def of_call(call: ast.Call, function: str, parameters: Sequence[str]) -> dict[str, ast.expr]:
    """Return the syntax tree of each argument of ``call``, by the name of its parameter.

    They are matched by `matched`. R's NULL counts as no argument, and T and F as True and False.
    """
    named = {str(item.arg): item.value for item in call.keywords}
    if len(named) < len(call.keywords):
        raise InputError(f"{function}() is given one argument twice.")
    found = matched(function, parameters, call.args, named)
    for name, value in list(found.items()):
        match value:
            case ast.Name("NULL") if name != parameters[0]:
                del found[name]
            case ast.Name("T" | "F" as letter) if name in _FLAGS:
                found[name] = ast.Constant(letter == "T")
    return found


def bind_stateful(name: str, call: ast.Call) -> None:
    """Rewrite a call such as ``bs(x, 4)`` in place, so that all its spellings give one key.

    The arguments after the column become keywords in a fixed order, and defaults are left out.
    """
    defaults, shown = STATEFUL[name], name.removeprefix("rms.")
    if name == "poly" and len(call.args) > 1 and any(k.arg == "degree" for k in call.keywords):
        raise InputError(POLY_COLUMNS)
    if name == "ns" and len(call.args) > 3 and _is_number(call.args[3]):
        call.args.insert(3, ast.Constant(False))  # a number there is a bound, and not R's intercept
    call.keywords = [
        ast.keyword(_ALIASES.get(str(item.arg), item.arg), item.value)
        for item in call.keywords
        if (item.arg, ast.unparse(item.value)) != ("extrapolation", "'extend'")
    ]
    given = of_call(
        call, shown, ["x", *defaults, *["Boundary.knots"] * ("lower_bound" in defaults)]
    )
    if isinstance(given.get("lower_bound"), ast.List) and "Boundary.knots" not in given:
        given["Boundary.knots"] = given.pop("lower_bound")  # which is in that place in R
    if (ends := given.pop("Boundary.knots", None)) is not None:
        if not isinstance(ends, ast.List) or len(ends.elts) != 2 or given.keys() & BOUNDS:
            raise InputError(f"{shown}() takes its two ends as Boundary.knots = c(low, high).")
        given.update(zip(BOUNDS, ends.elts, strict=True))
    if "x" not in given:
        raise InputError(f"{shown}() needs a column as its first argument.")
    if name != RCS and "knots" in given and not isinstance(given["knots"], ast.List | ast.Name):
        given["knots"] = ast.List([given["knots"]], ast.Load())
    if isinstance(coefs := given.get("coefs"), ast.Call):  # R's list(alpha =, norm2 =)
        parts = {item.arg: item.value for item in coefs.keywords}
        if parts.keys() != {"alpha", "norm2"} or coefs.args:
            raise InputError(POLY_COEFS)
        given["coefs"] = ast.List([parts["alpha"], parts["norm2"]], ast.Load())
    call.args = [given["x"]]
    call.keywords = [
        ast.keyword(key, given[key])
        for key, default in defaults.items()
        if key in given and ast.unparse(given[key]) != repr(default)
    ]


def _is_number(node: ast.expr) -> bool:
    value = node.operand if isinstance(node, ast.UnaryOp) else node
    return isinstance(value, ast.Constant) and type(value.value) in (int, float)


def bind_cut(call: ast.Call) -> None:
    """Name the arguments that follow cut()'s breaks, if they are spelled as R spells them.

    R's third argument is ``labels``, and pandas' is ``right``. So ``FALSE`` there asks for the
    bands' numbers, whereas ``False`` keeps pandas' meaning, as in the keys of saved fits.
    """
    unnamed_ends = 2 - sum(item.arg in ("x", "breaks") for item in call.keywords)
    match call.args[unnamed_ends:]:
        case [ast.List() | ast.Name("TRUE" | "FALSE" | "T" | "F" | "NULL"), *_]:
            given = of_call(call, "cut", ("x", "breaks", "labels", "include.lowest", "right"))
            call.args = [given.pop(name) for name in ("x", "breaks") if name in given]
            call.keywords = [ast.keyword(name, value) for name, value in given.items()]
