"""Expressions as R and Python users write them, brought to one canonical spelling.

The canonical text of an expression is its *key*: ``I(x^2)``, ``I(x ** 2)`` and
``np.square(x)`` all have the key ``x ** 2``. Keys are what is matched and saved.
"""

import ast
import keyword
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

from stantl.errors import InputError, clipped
from stantl.formula.transforms import ALIASES, ELEMENTWISE, RCS, STATEFUL, bind_arguments

# Stray digits, and all after an unclosed quote, are one token, so that no text is read twice.
TOKEN = re.compile(
    r"""(?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
      | (?P<quoted>`(?:\\.|[^`\\])+`)
      | (?P<number>(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?\d++)?L?(?![\w.]))
      | (?P<name>(?:\w+::)?(?:[^\W\d]|\.(?=[^\W\d]))[\w.]*)
      | (?P<other>%in%|%/%|%%|&&|\|\||!=|\s+|\d+|["'`].*|.)""",
    re.VERBOSE | re.DOTALL,
)
# Python's and, or and not bind as R's &, | and ! do; Python's own & binds tighter than <.
_REPLACED = {
    "^": "**",
    "%%": "%",
    "%/%": "//",
    "%in%": " in ",
    "!": " not ",
    "~": " not ",
    "&": " and ",
    "&&": " and ",
    "|": " or ",
    "||": " or ",
    "TRUE": "True",
    "FALSE": "False",
}
_RESERVED = {"and", "or", "not", "in", "True", "False", "None"}
# Trees are walked by recursion, at up to three frames a level.
_DEEPEST = 260
_FACTOR_CALLS = {"C", "factor", "as.factor", "as.character", "relevel"}
_OTHER_CODING = re.compile(r"(?i)(contr\.)?(sum(\(.*\))?|(helmert|poly)(\(\))?)")


def quote(column: str) -> str:
    """A column's name as it is written in an expression."""
    plain = re.fullmatch(r"[^\W\d][\w.]*", column) and not keyword.iskeyword(column)
    if plain and column not in _REPLACED:
        return column
    return "`" + re.sub(r"([`\\])", r"\\\1", column) + "`"


def unquote(name: str) -> str:
    """The column that a written name stands for."""
    return re.sub(r"\\(.)", r"\1", name[1:-1]) if name.startswith("`") else name


def parse(text: str) -> ast.expr:
    """The canonical syntax tree of an expression."""
    names: list[str] = []

    def translate(token: re.Match[str]) -> str:
        word = token[0]
        if word in _REPLACED or word in _RESERVED:
            return _REPLACED.get(word, word)
        if token.lastgroup in ("name", "quoted"):
            names.append(unquote(word) if word[0] == "`" else word.rpartition("::")[2])
            return f"_{len(names) - 1}"
        return " " if word.isspace() else word.removesuffix("L")

    try:
        tree = ast.parse(TOKEN.sub(translate, text).strip(), mode="eval").body
        if _depth(tree) > _DEEPEST:
            raise RecursionError
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = quote(names[int(node.id[1:])])
            elif isinstance(node, ast.keyword):
                node.arg = names[int(str(node.arg)[1:])]
        return _Canonical().visit(tree)
    except InputError:
        raise
    except (RecursionError, MemoryError):
        raise InputError(
            f"The expression {clipped(text)} is too long or nested too deep. Make it a column."
        ) from None
    except (SyntaxError, ValueError, IndexError):
        raise InputError(f"Cannot read the expression {clipped(text)}.") from None


def _depth(tree: ast.AST) -> int:
    depth, nodes = 0, [tree]
    while nodes:
        depth, nodes = depth + 1, [child for node in nodes for child in ast.iter_child_nodes(node)]
    return depth


def called(node: ast.AST) -> str | None:
    """The name of the function that ``node`` calls, if it is such a call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def with_rcs(tree: ast.expr, own: Collection[str]) -> ast.expr:
    """With each ``rcs()`` as the built-in spline, unless the caller has an ``own`` of that name."""
    for node in ast.walk(tree) if "rcs" not in own else ():
        if isinstance(node, ast.Call) and called(node) == "rcs":
            node.func = ast.Name(RCS, ast.Load())
            bind_arguments(RCS, node)
    return tree


def columns_in(tree: ast.AST) -> list[str]:
    """The columns that an expression reads."""
    functions = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = (n for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in functions)
    return list(dict.fromkeys(unquote(name.id) for name in names))


def stateful_calls(key: str) -> list[str]:
    """The calls in an expression whose constants are learned from data."""
    if "(" not in key:
        return []
    return [ast.unparse(node) for node in ast.walk(parse(key)) if called(node) in STATEFUL]


class _Canonical(ast.NodeTransformer):
    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        if isinstance(node.value, float) and node.value.is_integer() and node.value < 2**53:
            return ast.Constant(int(node.value))
        return node

    def visit_Tuple(self, node: ast.Tuple) -> ast.expr:
        return ast.List([self.visit(item) for item in node.elts], ast.Load())

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        raise InputError("Methods cannot be called in a formula. Write a function and call that.")

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        raise InputError("Square brackets cannot pick from a column in a formula.")

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name = called(node) or ""
        short = re.sub(r"^(np|numpy|math)\.", "", name)
        short = ALIASES.get(short, short)
        match short, node.args, node.keywords:
            case "I", [inner], []:
                return inner
            case "Q", [ast.Constant(str(column))], []:
                return ast.Name(quote(column), ast.Load())
            case "c", items, []:
                return ast.List(items, ast.Load())
            case "square", [base], []:
                return ast.BinOp(base, ast.Pow(), ast.Constant(2))
            case "power", [base, exponent], []:
                return ast.BinOp(base, ast.Pow(), exponent)
        if short in ELEMENTWISE or short in STATEFUL:
            node.func = ast.Name(short, ast.Load())
        if short in STATEFUL:
            bind_arguments(short, node)
        return node


@dataclass(frozen=True)
class Variable:
    """One factor of a formula's term: a column, or an expression of columns."""

    label: str
    key: str
    as_factor: bool = False
    reference: str | None = None
    order: tuple[str, ...] = ()


def level_text(value: object) -> str:
    """A factor level as text, the same for 2, 2.0 and "2"."""
    if isinstance(value, str):
        return value
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return str(value)
    return str(int(number)) if number.is_integer() else repr(number)


def read_variable(label: str, tree: ast.expr, any_coding: bool = False) -> Variable:
    """Take ``factor()``, ``C()`` and ``relevel()`` off an expression, noting what they ask.

    ``any_coding`` passes the contrasts that a source may have used, which its names then show.
    """
    as_factor, reference, order = False, None, ()
    while isinstance(tree, ast.Call) and called(tree) in _FACTOR_CALLS and tree.args:
        as_factor = True
        extras = [(None, a) for a in tree.args[1:]] + [(k.arg, k.value) for k in tree.keywords]
        for name, value in extras:
            if isinstance(value, ast.Call) and called(value) in ("Treatment", "contr.treatment"):
                value = next(iter(value.args + [k.value for k in value.keywords]), value.func)
                name = "ref"
            match name, value:
                case _, ast.Name("Treatment" | "contr.treatment"):
                    pass
                case "ref" | None, ast.Constant(level):
                    reference = reference or level_text(level)
                case "levels" | None, ast.List(items) if all(map(_is_literal, items)):
                    order = tuple(level_text(ast.literal_eval(i)) for i in items)  # type: ignore[assignment]
                case _ if any_coding and _OTHER_CODING.fullmatch(ast.unparse(value)):
                    pass
                case _:
                    raise InputError(
                        f"{label!r}: factors take treatment coding only, with a reference level "
                        "or a list of levels."
                    )
        tree = tree.args[0]
    return Variable(label, ast.unparse(tree), as_factor, reference, order)


def _is_literal(node: ast.expr) -> bool:
    """Whether it is one number or text. A list of lists is a contrast matrix, and not levels."""
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Constant)


@lru_cache(maxsize=50_000)
def multiplicands(key: str) -> tuple[str, ...]:
    """The keys whose product a key is, so that ``I(a * b)`` is ``a:b`` and ``x^2`` is ``x#x``."""
    if "*" not in key:
        return (key,)
    match parse(key):
        case ast.BinOp(left, ast.Mult(), right):
            return multiplicands(ast.unparse(left)) + multiplicands(ast.unparse(right))
        case ast.BinOp(left, ast.Pow(), ast.Constant(int(power))) if 0 < power <= 12:
            parts = multiplicands(ast.unparse(left))
            return parts * power if len(parts) <= 12 else (key,)
    return (key,)
