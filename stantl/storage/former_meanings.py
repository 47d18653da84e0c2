"""Term names that meant something else to the readers of format versions 1 to 5.

Those gave %%, %/% and %in% Python's precedence, let a named argument replace an unnamed one, took
the third argument of cut() for ``right`` and that of factor() for levels, and left bs()'s knots
unsorted. A model that stantl fitted then is respelled as it loads, so that it keeps its meaning.
"""

import ast
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from stantl.errors import InputError
from stantl.formula import syntax
from stantl.formula.r_grammar import SPECIAL
from stantl.formula.transforms import BOUNDS, STATEFUL, Constants


def as_fitted(names: Iterable[str], constants: Constants) -> tuple[list[str], dict[str, Any]]:
    """Return term names and constants from a file of version 1 to 5, respelled for today's parser.

    The results mean what the originals meant when the model was fitted.
    """
    respelled, found = [], dict(constants)
    for name in names:
        for call in list(_calls(name)):
            with suppress(InputError):  # a label that is no expression
                former = _as_formerly_read(call)
                found = {**dict(_unsorted_knots(former)), **found}
                if not _is_read_as(call, former):
                    text, is_call = ast.unparse(former), isinstance(former, ast.Call)
                    name = name.replace(call, text if is_call else f"I({text})")
        respelled.append(name)
    return respelled, found


def would_be_misread(names: Iterable[str], constants: Constants) -> bool:
    """Whether a reader of version 5 would give any of these names another meaning."""
    names = list(names)
    return as_fitted(names, constants) != (names, constants)


def _calls(name: str) -> Iterator[str]:
    """Yield the text of each outermost call in a term's name, skipping levels in brackets."""
    depth, start = 0, None
    for token in syntax.TOKEN.finditer(name) if "(" in name else ():
        if not depth and token.lastgroup == "name" and name.startswith("(", token.end()):
            start = token.start()
        depth += (token[0] in ("(", "[")) - (token[0] in (")", "]"))
        if not depth and start is not None and token[0] == ")":
            yield name[start : token.end()]
            start = None


def _as_formerly_read(call: str) -> ast.expr:
    python = {**SPECIAL, "TRUE": "True", "FALSE": "False"}
    text = syntax.TOKEN.sub(lambda t: f" {python[t[0]]} " if t[0] in python else t[0], call)
    return syntax.parse(text, _FormerArguments())


def _is_read_as(call: str, former: ast.expr) -> bool:
    try:
        return ast.unparse(syntax.parse(call)) == ast.unparse(former)
    except InputError:
        return False


class _FormerArguments(ast.NodeTransformer):
    """Rewrites calls as versions 1 to 5 read them: drops ignored arguments, names the rest."""

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        if (name := syntax.called(node)) == "factor" and len(node.args) > 2:
            node.args = [node.args[0], node.args[-1]]
        elif name in STATEFUL and node.args:
            named = {item.arg for item in node.keywords}
            order = [key for key in STATEFUL[name] if (name, key) != ("ns", "include_intercept")]
            pairs = zip(order, node.args[1:], strict=False)
            node.keywords += [ast.keyword(key, value) for key, value in pairs if key not in named]
            node.args = node.args[:1]
        return node


def _unsorted_knots(tree: ast.expr) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield (call, constants) for each bs() that states its knots and bounds out of order."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and syntax.called(node) == "bs":
            with suppress(KeyError, TypeError, ValueError):  # some are not stated
                given = {item.arg: ast.literal_eval(item.value) for item in node.keywords}
                low, high = (given[end] for end in BOUNDS)
                knots, degree = [low, *given["knots"], high], given.get("degree", 3)
                if knots != sorted(knots) and degree in range(101):
                    padded = np.pad(knots, degree, mode="edge").tolist()
                    yield (
                        ast.unparse(node),
                        {"knots": padded, **{end: given[end] for end in BOUNDS}},
                    )
