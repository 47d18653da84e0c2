"""Expressions as R and Python users write them, brought to one canonical spelling.

The canonical text of an expression is its *key*: ``I(x^2)``, ``I(x ** 2)`` and
``np.square(x)`` all have the key ``x ** 2``. Keys are what is matched and saved.
"""

import ast
import keyword
import numbers
import re
from collections.abc import Collection, Iterable
from functools import lru_cache, reduce

import numpy as np

from stantl.errors import InputError, clipped
from stantl.formula import arguments, r_grammar
from stantl.formula.transforms import ALIASES, ELEMENTWISE, RCS, STATEFUL

# Stray digits, and all after an unclosed quote, are one token, so that no text is read twice.
TOKEN = re.compile(
    r"""(?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
      | (?P<quoted>`(?:\\.|[^`\\])+`)
      | (?P<number>(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?\d++)?L?(?![\w.]))
      | (?P<name>(?:\w+::)?(?:[^\W\d]|\.(?=[^\W\d]))[\w.]*)
      | (?P<other>%in%|%/%|%%|&&|\|\||\*\*|//|[!<>=]=|\s+|\d+|["'`].*|.)""",
    re.VERBOSE | re.DOTALL,
)
# Python's and, or and not bind as R's &, | and ! do; Python's own & binds tighter than <.
_REPLACED = {"^": "**", "!": "not", "~": "not", "&": "and", "&&": "and", "|": "or", "||": "or"}
_FLAGS = {"TRUE": True, "FALSE": False}
_RESERVED = {"and", "or", "not", "in", "True", "False", "None", *_FLAGS}
# Trees are walked by recursion, at up to three frames a level.
_DEEPEST = 260


class Unparsed(InputError):
    """The text is no expression."""


def quote(column: str) -> str:
    """Return a column's name as it is written in an expression, in backticks if need be."""
    plain = re.fullmatch(r"[^\W\d][\w.]*", column) and not keyword.iskeyword(column)
    if plain and column not in _FLAGS:
        return column
    return "`" + re.sub(r"([`\\])", r"\\\1", column) + "`"


def unquote(name: str) -> str:
    """The column that a written name stands for."""
    return re.sub(r"\\(.)", r"\1", name[1:-1]) if name.startswith("`") else name


def parse(text: str, first: ast.NodeTransformer | None = None) -> ast.expr:
    """Parse an expression in R's or Python's spelling, and return its canonical syntax tree.

    ``first`` may rewrite the tree before it is made canonical. Unreadable text raises `Unparsed`.
    """
    names: list[str] = []

    def translate(token: re.Match[str]) -> str:
        """Return a token as Python spells it, with a placeholder such as ``_0`` for a name."""
        word = token[0]
        if word in _REPLACED or word in _RESERVED:
            return _REPLACED.get(word, word)
        if token.lastgroup in ("name", "quoted"):
            names.append(unquote(word) if word[0] == "`" else word.rpartition("::")[2])
            return f"_{len(names) - 1}"
        return word.removesuffix("L")

    try:
        words = [translate(token) for token in TOKEN.finditer(text) if not token[0].isspace()]
        tree = ast.parse(r_grammar.as_python(words), mode="eval").body
        if _depth(tree) > _DEEPEST:
            raise RecursionError
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and node.id not in _FLAGS:
                node.id = quote(names[int(node.id[1:])])
            elif isinstance(node, ast.keyword):
                node.arg = names[int(str(node.arg)[1:])]
        return _Canonical().visit(first.visit(tree) if first else tree)
    except InputError:
        raise
    except (RecursionError, MemoryError):
        raise InputError(
            f"The expression {clipped(text)} is too long or nested too deep. Make it a column."
        ) from None
    except (SyntaxError, ValueError, IndexError):
        raise Unparsed(f"Cannot read the expression {clipped(text)}.") from None


def _depth(tree: ast.AST) -> int:
    depth, nodes = 0, [tree]
    while nodes:
        depth, nodes = depth + 1, [child for node in nodes for child in ast.iter_child_nodes(node)]
    return depth


def called(node: ast.AST) -> str | None:
    """The name of the function that ``node`` calls, if it is such a call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def with_rcs(tree: ast.expr, own: Collection[str]) -> ast.expr:
    """Point each ``rcs()`` in the tree to the built-in spline, in place, and return the tree.

    Nothing changes if "rcs" is in ``own``, the names of the caller's functions.
    """
    for node in ast.walk(tree) if "rcs" not in own else ():
        if isinstance(node, ast.Call) and called(node) == "rcs":
            node.func = ast.Name(RCS, ast.Load())
            arguments.bind_stateful(RCS, node)
    return tree


def columns_in(tree: ast.AST) -> list[str]:
    """The columns that an expression reads."""
    functions = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = (n for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in functions)
    return list(dict.fromkeys(unquote(name.id) for name in names))


def is_only_words(tree: ast.AST) -> bool:
    """Whether a tree is of words such as "age in years" or "x or 2", which parse by accident."""
    joined = (node.values for node in ast.walk(tree) if isinstance(node, ast.BoolOp))
    if not all(columns_in(side) for sides in joined for side in sides):
        return True
    compared = (node for node in ast.walk(tree) if isinstance(node, ast.Compare))
    pairs = (pair for node in compared for pair in zip(node.ops, node.comparators, strict=True))
    return any(isinstance(op, ast.In | ast.NotIn) and columns_in(right) for op, right in pairs)


def columns_of(keys: Iterable[str]) -> list[str]:
    """The columns that some expressions read, each once."""
    return list(dict.fromkeys(name for key in keys for name in columns_in(parse(key))))


def stateful_calls(key: str) -> list[str]:
    """Return the text of each call in ``key`` to a transform that can learn constants from data."""
    if "(" not in key:
        return []
    return [ast.unparse(node) for node in ast.walk(parse(key)) if called(node) in STATEFUL]


class _Canonical(ast.NodeTransformer):
    """Rewrites a syntax tree so that all the spellings of an expression become the same."""

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        if isinstance(node.value, float) and node.value.is_integer() and node.value < 2**53:
            return ast.Constant(int(node.value))
        return node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(_FLAGS[node.id]) if node.id in _FLAGS else node

    def visit_Tuple(self, node: ast.Tuple) -> ast.expr:
        return ast.List([self.visit(item) for item in node.elts], ast.Load())

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        raise InputError("Methods cannot be called in a formula. Write a function and call that.")

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        raise InputError("Square brackets cannot pick from a column in a formula.")

    def visit_Call(self, node: ast.Call) -> ast.expr:
        """Return a call's canonical form, with one name for each built-in function.

        ``I()``, ``Q()``, ``c()``, ``square()`` and ``power()`` become plain syntax.
        """
        if (name := called(node) or "") == "cut":
            arguments.bind_cut(node)
        self.generic_visit(node)
        short = re.sub(r"^(np|numpy|math)\.", "", name)
        short = ALIASES.get(short, short)
        match short, node.args, node.keywords:
            case "I", [inner], []:
                return inner
            case "Q", [ast.Constant(str(column))], []:
                return ast.Name(quote(column), ast.Load())
            case "c", items, []:
                parts = (item.elts if isinstance(item, ast.List) else [item] for item in items)
                return ast.List([item for part in parts for item in part], ast.Load())
            case _, [_, _, _, *_], [] if name in ("pmin", "pmax"):
                pair = ast.Name(short, ast.Load())
                return reduce(lambda one, other: ast.Call(pair, [one, other], []), node.args)
            case "square", [base], []:
                return ast.BinOp(base, ast.Pow(), ast.Constant(2))
            case "power", [base, exponent], []:
                return ast.BinOp(base, ast.Pow(), exponent)
        if short in ELEMENTWISE or short in STATEFUL:
            node.func = ast.Name(short, ast.Load())
        if short in STATEFUL:
            arguments.bind_stateful(short, node)
        return node


def level_text(value: object) -> str:
    """A factor level as text, the same for 2, 2.0 and "2"."""
    if isinstance(value, str):
        return str(value) if isinstance(value, np.str_) else value  # whose repr is no literal
    if isinstance(value, numbers.Integral):  # a float would round a label of over 15 digits
        return str(int(value))
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return str(value)
    return str(int(number)) if number.is_integer() else repr(number)


@lru_cache(maxsize=50_000)
def multiplicands(key: str) -> tuple[str, ...]:
    """Split a key into the keys whose product it is, or return it alone if it is no product.

    A small whole power repeats its base. So ``I(a * b)`` matches ``a:b``, and ``x^2`` ``x#x``.
    """
    if "*" not in key:
        return (key,)
    match parse(key):
        case ast.BinOp(left, ast.Mult(), right):
            return multiplicands(ast.unparse(left)) + multiplicands(ast.unparse(right))
        case ast.BinOp(left, ast.Pow(), ast.Constant(int(power))) if 0 < power <= 12:
            parts = multiplicands(ast.unparse(left))
            return parts * power if len(parts) <= 12 else (key,)
    return (key,)
