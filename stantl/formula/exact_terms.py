"""One column of a design as an expression that needs nothing but the data, and back.

Such a term is ``Intercept``, an expression such as ``(stage == 'II') * age / 10``, or a column of
a basis such as ``rcs(age, c(40, 55, 70))[2]``. Products may also be written with ``:``.
"""

import ast
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np

from stantl.errors import InputError, clipped
from stantl.formula import syntax, transforms
from stantl.formula.design import INTERCEPT, Atom, Column
from stantl.formula.transforms import BOUNDS, ELEMENTWISE, RCS, STATEFUL, Constants
from stantl.formula.variables import read_variable

_BRACKETED = re.compile(r"(?s)(.*?[\w.)`])\[(T\.)?(.+)\]")
_LONGEST = 100_000


def read_term(text: str) -> Column:
    """Parse an exact term, and return the atoms whose product it is; () for the intercept.

    Each ``g == 'a'`` that multiplies the term becomes the level of a factor.
    """
    if text.casefold() in ("intercept", "(intercept)"):
        return ()
    if len(text) > _LONGEST:
        raise InputError(f"The expression {clipped(text)} is too long. Make it a column.")
    return tuple(atom for part in _between_colons(text) for atom in _atoms(part.strip()))


def read_key(text: str) -> str:
    """Return the key (the canonical text) of an expression.

    It is an error if the expression reads no column, or calls a function that is not built in.
    """
    tree = syntax.with_rcs(syntax.parse(text), ())
    if syntax.is_only_words(tree):
        raise syntax.Unparsed(f"Cannot read the expression {clipped(text)}.")
    key = read_variable(text, tree).key
    if not syntax.columns_in(tree := syntax.parse(key)):
        raise InputError(f"{clipped(text)} names no column.")
    for node in ast.walk(tree):
        if (name := syntax.called(node)) and name not in (*ELEMENTWISE, *STATEFUL, "factor"):
            hint = f" For the {name} of two values, write p{name}()." * (name in ("min", "max"))
            raise InputError(f"{name}() is not a built-in function.{hint}")
    return key


def _between_colons(text: str) -> Iterator[str]:
    """Yield the parts of an interaction, cut at each ``:`` that is outside brackets and ranges."""
    depth = start = 0
    for token in syntax.TOKEN.finditer(text) if ":" in text else ():
        depth += (token[0] in ("(", "[")) - (token[0] in (")", "]"))
        if token[0] == ":" and not depth and "%in%" not in text[start : token.start()]:
            yield text[start : token.start()]
            start = token.end()
    yield text[start:]


def _atoms(text: str) -> list[Atom]:
    """Return the atoms of one part of an interaction.

    The part may be a level such as ``g[T.a]``, a column of a basis such as ``bs(x, 4)[2]``, or an
    expression, out of which each multiplier ``g == 'a'`` is taken as a level.
    """
    if (found := _BRACKETED.fullmatch(text)) and not re.search(r"\bin *\[", text):
        key = read_key(found[1])
        if found[2] or syntax.called(syntax.parse(key)) not in STATEFUL:
            level = {"True": "1", "False": "0"}.get(found[3], found[3])
            return [Atom(key, re.sub(r"^(-?\d+)\.0$", r"\1", level))]
        if not re.fullmatch(r"[1-9]\d{0,5}", found[3]):
            raise InputError(f"In {clipped(text)}, number the column from 1.")
        return [Atom(key, part=int(found[3]))]
    key = read_key(text)
    if syntax.called(syntax.parse(text)) in ("factor", "as.factor", "C", "relevel"):
        raise InputError(f"{clipped(text)} is a whole factor. Write a level, as in g == 'a'.")
    factors = [(node, _as_level(node)) for node in _factors(syntax.parse(key))]
    levels = [level for _, level in factors if level]
    rest = " * ".join(f"({ast.unparse(node)})" for node, level in factors if not level)
    if not levels or (rest and not syntax.columns_in(syntax.parse(rest))):
        return [Atom(key)]
    return [*levels, *([Atom(ast.unparse(syntax.parse(rest)))] if rest else [])]


def _factors(tree: ast.expr) -> list[ast.expr]:
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Mult):
        return [*_factors(tree.left), *_factors(tree.right)]
    return [tree]


def _as_level(tree: ast.expr) -> Atom | None:
    """Return the level that a tree such as ``g == 'a'`` tests for, as an atom; else None."""
    if isinstance(tree, ast.Compare) and [type(op) for op in tree.ops] == [ast.Eq]:
        values = compared_values(tree.comparators[0])
        if len(values) == 1 and values[0].strip() and syntax.columns_in(tree.left):
            return Atom(ast.unparse(tree.left), values[0])
    return None


def compared_values(tree: ast.expr) -> list[str]:
    """Return a constant, or a list of constants, as a list of levels; [] for any other tree."""
    try:
        value = ast.literal_eval(tree)
    except (ValueError, TypeError):
        return []
    return list(map(syntax.level_text, value if isinstance(value, list) else [value]))


def condition(atom: Atom) -> str:
    """Return the key of the condition that is true at the atom's level, such as ``g == 'a'``."""
    tree = syntax.parse(atom.key)
    if atom.level == "1" and isinstance(tree, ast.Compare | ast.BoolOp):
        return atom.key
    is_number = re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d*[1-9])?", atom.level)
    exact = is_number and syntax.level_text(float(atom.level)) == atom.level
    return ast.unparse(syntax.parse(f"({atom.key}) == {atom.level if exact else repr(atom.level)}"))


def written(summands: list[tuple[float, Column]], constants: Constants) -> str:
    """Return the text of the exact term for a weighted sum of the design's columns.

    The learned ``constants`` of its transforms, such as knots, are written into their calls.
    """
    if summands == [(1.0, ())]:
        return INTERCEPT
    if not any(atom.part for _, atoms in summands for atom in atoms):
        text = " + ".join(_product(weight, atoms) for weight, atoms in summands)
        return stated(text.replace("+ -", "- "), constants)
    if len(summands) > 1 or summands[0][0] != 1:
        raise InputError("a multiple of one column of a basis cannot be written as a term.")
    parts = (
        f"{stated(atom.key, constants)}[{atom.part}]"
        if atom.part
        else f"({stated(_product(1.0, (atom,)), constants)})"
        for atom in summands[0][1]
    )
    return ":".join(parts)


def _product(weight: float, atoms: Column) -> str:
    """Return ``weight`` times the product of ``atoms`` as text, such as ``(age) / 10.0``."""
    text = " * ".join(f"({condition(atom) if atom.level else atom.key})" for atom in atoms)
    step = float(f"{1 / abs(weight):.12g}")
    if not text:
        return repr(float(weight))
    if abs(weight) < 1 and len(repr(step)) < 10:
        text = f"{text} / {step!r}"
    elif abs(weight) != 1:
        text = f"{abs(float(weight))!r} * {text}"
    return "-" * int(weight < 0) + text


def stated(text: str, constants: Constants) -> str:
    """Return an expression with its transforms' ``constants`` written in, as portable text."""
    key = ast.unparse(_WithConstants(constants).visit(syntax.parse(text)))
    key = ast.unparse(syntax.parse(key))
    return syntax.TOKEN.sub(_portable, key)


def _portable(token: re.Match[str]) -> str:
    """Return a token's text, escaped if a spreadsheet or a reader would change its characters.

    The spline and the power are spelled as in R: ``rcs`` and ``^``.
    """
    word = token[0]
    if word.isprintable() and unicodedata.is_normalized("NFC", word):
        return {RCS: "rcs", "**": "^"}.get(word, word)
    if token.lastgroup == "text":
        return ascii(ast.literal_eval(word))
    return f"Q({syntax.unquote(word)!a})"


class _WithConstants(ast.NodeTransformer):
    def __init__(self, constants: Constants) -> None:
        self.constants = constants

    def visit_Call(self, node: ast.Call) -> ast.expr:
        """Return the call with its learned constants as arguments, if it has any.

        It is an error if the new call would give other values, or would still learn from data.
        """
        call, name = ast.unparse(node), syntax.called(node) or ""
        self.generic_visit(node)
        if name not in STATEFUL or not (state := self.constants.get(call)):
            return node
        try:
            given = {str(item.arg): ast.literal_eval(item.value) for item in node.keywords}
            other, arguments = _with_state(name, given, state)
            numbers = np.hstack([value or 0 for value in state.values() if np.ndim(value) < 2])
            points = state.get("knots", numbers)
            x = np.linspace(min(points), max(points), 9)
            same = np.allclose(
                transforms.apply_stateful(name, x, given, dict(state)),
                transforms.apply_stateful(other, x, arguments, {}),
            )
        except (KeyError, ValueError, TypeError, IndexError):
            same = False
        if not same or transforms.learns_from_data(other, arguments):
            raise InputError(
                f"the constants of {call} cannot be written into it. Source.save keeps them."
            )
        keywords = [ast.keyword(key, syntax.parse(repr(v))) for key, v in arguments.items()]
        return ast.Call(ast.Name(other, ast.Load()), node.args, keywords)


def _with_state(
    name: str, given: dict[str, Any], state: dict[str, Any]
) -> tuple[str, dict[str, Any]]:
    """Return the function name and keyword arguments of a call that states its own constants.

    ``given`` has the original call's arguments, and ``state`` what it learned, such as knots.
    """
    if name == RCS:
        return name, {"knots": state["knots"]}
    if name == "poly":
        return name, given | {"coefs": [state["alpha"], [1, *state["norms2"]]]}
    if "knots" not in STATEFUL[name]:
        return "scale", {key: state.get(key) or False for key in ("center", "scale")}
    knots = state["knots"]
    padding = {"bs": given.get("degree", 3) + 1, "ns": 4}.get(name, 1)
    ends = dict(zip(BOUNDS, (knots[0], knots[-1]), strict=True))
    kept = {key: value for key, value in given.items() if key != "df"}
    return name, kept | {"knots": knots[padding:-padding], **ends}
