"""Reading a formula into its response, terms and offsets."""

import ast
import numbers
import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from stantl.checks import MAX_FORMULA_CHARACTERS, MAX_NESTING, MAX_TERMS, within_limit
from stantl.errors import InputError, clipped, listing, outside_frame, warn
from stantl.formula import algebra, causes, frames, grouping, responses, syntax
from stantl.formula.evaluate import CONSTANTS, CompleteCases, Functions
from stantl.formula.transforms import ELEMENTWISE, RCS, STATEFUL
from stantl.formula.variables import Variable, read_variable

Term = tuple[Variable, ...]
_CONTRAST = re.compile(r"Treatment|Sum|Helmert|Poly|Diff|contr\.\w+")


@dataclass(frozen=True)
class Formula:
    """A parsed formula. The intercept is the empty term."""

    text: str
    response: str
    terms: tuple[Term, ...]
    offsets: tuple[str, ...]
    functions: Functions
    from_dot: frozenset[str]
    spellings: dict[str, Variable]  # as the caller wrote them, less spaces
    constants: dict[str, dict[str, Any]] = field(default_factory=dict)  # settled on more rows
    hidden_intercept: bool = False  # the intercept is part of a baseline hazard; no source has it
    strata: tuple[str, ...] = ()  # the keys whose combinations are the strata
    group: tuple[str, ...] = ()  # the keys whose combinations are the groups of (1 | g)
    weights: str = ""  # the column of sampling weights
    causes: tuple[str, ...] = ()  # the status's values that each get a model of their own

    @property
    def variables(self) -> list[Variable]:
        """Each predictor, once."""
        return list(dict.fromkeys(variable for term in self.terms for variable in term))

    def with_cause(self, data: pd.DataFrame, cause: object) -> "Formula":
        """Return the formula with the coding of its status, where ``cause`` is of interest."""
        status, key = self._status(data)
        state = {"codes": causes.coding(status, key, cause)}
        return replace(self, constants={**self.constants, self.response: state})

    def with_each_cause(self, data: pd.DataFrame) -> "Formula":
        """Return a formula `with_cause`, in which each kind of event in ``data`` has a model."""
        present = frames.levels_present(self._status(data)[0])
        labels = (v for v in causes.events(self.response, self.constants) if v in present)
        return replace(self, causes=tuple(labels))

    def of_cause(self, label: str) -> "Formula":
        """Return the formula of one of ``causes`` alone. If there are none, it is this one."""
        if not self.causes:
            return self
        constants = causes.alone(self.response, self.constants, label)
        return replace(self, constants=constants, causes=())

    @property
    def cause(self) -> str:
        """The status's value that is of interest, or "" without ``cause=``."""
        return causes.of_interest(self.response, self.constants)

    def _status(self, data: pd.DataFrame) -> tuple[frames.Values, str]:
        """Return the values of a survival response's status, and its name."""
        call = syntax.parse(self.response)
        if not (
            isinstance(call, ast.Call)
            and syntax.called(call) == "Surv"
            and responses.arguments(call)[1:]
        ):
            raise InputError(f"cause= needs Surv(time, status) ~, not {self.response!r}.")
        key = ast.unparse(responses.arguments(call)[-1])
        return CompleteCases(data, [key], self.functions, {}).values(key), key

    def cases(self, data: pd.DataFrame, constants: Mapping[str, dict[str, Any]]) -> CompleteCases:
        """The rows of ``data`` that are complete in the columns this formula uses."""
        keys = [self.response, *self.offsets, *(variable.key for variable in self.variables)]
        return CompleteCases(
            data, [*keys, *self.strata], self.functions, {**self.constants, **constants}
        )


def report_dropped(kept: int, total: int, gaps: list[str], remark: str = "") -> None:
    """Warn once about rows dropped for missing values; refuse if none is left."""
    where = f" in {listing(gaps)}" if gaps else ""
    if not kept:
        raise InputError(
            f"Every row has a missing value{where}." if total else "The data have no rows."
        )
    if kept < total:
        warn(f"Dropped {total - kept} of {total} rows with missing values{where}. {remark}".strip())


def parse_formula(text: str, columns: list[str], not_in_dot: tuple[str, ...] = ()) -> Formula:
    """Parse a formula such as ``y ~ x + log(z)`` into its response, terms, offsets and groupings.

    Names that are not among the data's ``columns`` are sought where the user called stantl from.
    ``.`` leaves out the columns in ``not_in_dot``.
    """
    if not isinstance(text, str):
        raise InputError(f"formula must be text such as 'y ~ x', not {type(text).__name__}.")
    within_limit(len(text), MAX_FORMULA_CHARACTERS, "Characters in the formula")
    reader = _Reader(columns)
    pieces = list(_pieces(text))
    if pieces.count((False, "~")) != 1 or pieces[0] == (False, "~"):
        raise InputError(
            f"The formula {clipped(text)} needs one '~', with the response on its left."
        )
    cut = pieces.index((False, "~"))
    response = reader.resolve(" ".join(word for _, word in pieces[:cut]))
    reader.find_functions(response, responses.CALLS)
    right, grouped_by = grouping.without_random_intercept(text, pieces[cut + 1 :])
    group = tuple(reader.variable(word).key for word in grouped_by)
    words = dict.fromkeys(word for operand, word in right if operand)
    within_limit(len(words), 2 * MAX_TERMS, "Variables in the formula")
    written = {word: reader.variable(word) for word in words}

    codes: dict[tuple[object, ...], int] = {}
    by_code: dict[int, Variable] = {}

    def code(variable: Variable) -> int:
        number = codes.setdefault((variable.key, variable.as_factor, variable.coding), len(codes))
        by_code.setdefault(number, variable)
        return number

    skeleton = [code(written[word]) if named else word for named, word in right]
    strata = {v.key: keys for v in written.values() if (keys := reader.strata_in(v))}
    used = {*syntax.columns_in(response), *not_in_dot}
    used.update(*(syntax.columns_in(syntax.parse(key)) for key in (*group, *strata)))
    dot = [syntax.quote(c) for c in columns if c not in used] if (False, ".") in pieces else []
    within_limit(len(dot), MAX_TERMS, "Terms in the formula")
    available = [code(Variable(name, name)) for name in dot]
    terms = [tuple(by_code[c] for c in term) for term in _expand(text, skeleton, available)]
    _report_bare_power(right)
    _refuse_two_codings(terms)
    offsets = [term for term in terms if any(v.key.startswith("offset(") for v in term)]
    stratified = [term for term in terms if any(v.key in strata for v in term)]
    stated = {v.key for v in written.values() if v.key.startswith("offset(")}
    if any(len(term) > 1 for term in offsets) or len(offsets) < len(stated):
        raise InputError("offset() cannot be part of an interaction, or be removed.")
    if any(len(term) > 1 for term in stratified):
        raise InputError(
            "strata() cannot be part of an interaction. For a slope in each stratum, write "
            "x:g + strata(g)."
        )
    return Formula(
        text,
        ast.unparse(response),
        tuple(term for term in terms if term not in offsets and term not in stratified),
        tuple(term[0].key[len("offset(") : -1] for term in offsets),
        reader.functions,
        frozenset(dot) - {variable.key for variable in written.values()},
        {text.replace(" ", ""): variable for text, variable in written.items()},
        strata=tuple(dict.fromkeys(key for (v,) in stratified for key in strata[v.key])),
        group=group,
    )


def response_of(text: str, columns: list[str]) -> Formula:
    """Parse only the left side of a formula, as that of a model with no predictors."""
    has_sides = isinstance(text, str) and "~" in text
    return parse_formula(text.partition("~")[0] + "~ 1" if has_sides else text, columns)


def with_source_terms(text: str, terms: str) -> str:
    """Return the formula's text with ``terms`` in place of each ``source()`` on its right."""
    if "source" not in text:
        return text
    within_limit(len(text), MAX_FORMULA_CHARACTERS, "Characters in the formula")
    tokens = [token for token in syntax.TOKEN.finditer(text) if not token[0].isspace()]
    words = [token[0] for token in tokens]
    start = words.index("~") if "~" in words else len(words)
    for at in reversed(range(start, len(words) - 2)):
        if words[at : at + 3] == ["source", "(", ")"]:
            summed = words[at - 1] in ("~", "+") and words[at + 3 : at + 4] in ([], ["+"], ["-"])
            written = terms if summed else f"({terms})"
            text = text[: tokens[at].start()] + written + text[tokens[at + 2].end() :]
    return text


def callers_function(name: str) -> bool:
    """Whether the user has a function of that name where stantl was called."""
    frame = outside_frame()[0]
    return callable(frame.f_locals.get(name, frame.f_globals.get(name)))


def _refuse_two_codings(terms: list[Term]) -> None:
    """Raise an InputError if the terms order the levels of one column in two ways.

    A design has one order of levels for each column, so a second one would be passed over.
    """
    first: dict[str, Variable] = {}
    for variable in (variable for term in terms for variable in term):
        if (other := first.setdefault(variable.key, variable)).coding != variable.coding:
            raise InputError(
                f"The formula has both {other.label} and {variable.label}, which order the levels "
                "of one column in two ways. Write it alike in every term."
            )


def _report_bare_power(pieces: list[tuple[bool, str]]) -> None:
    """Warn of each ``x^2`` outside ``I()``, which in a formula is just ``x``."""
    for (named, word), (_, symbol), (_, power) in zip(pieces, pieces[1:], pieces[2:], strict=False):
        if named and symbol in ("^", "**") and power != "1":
            warn(
                f"In a formula {word}^{power} is just {word}, as in R. Did you mean "
                f"I({word}^{power})?"
            )


def _pieces(text: str) -> Iterator[tuple[bool, str]]:
    """Split a formula, and yield (is an operand, text) for each piece.

    The operands are names, whole calls and {expressions}. The rest are the symbols between them.
    """
    tokens = [token for token in syntax.TOKEN.finditer(text) if not token[0].isspace()]
    within_limit(len(tokens), 10 * MAX_TERMS, "Names and symbols in the formula")
    depths = accumulate((token[0] in "({[") - (token[0] in ")}]") for token in tokens)
    within_limit(max(depths, default=0), MAX_NESTING, "Nested brackets in the formula")
    at = 0
    while at < len(tokens):
        first = tokens[at]
        named = first.lastgroup in ("name", "quoted")
        is_call = named and at + 1 < len(tokens) and tokens[at + 1][0] == "("
        if is_call or first[0] == "{":
            depth, at = 1, at + is_call
            while depth:
                at += 1
                if at == len(tokens):
                    raise InputError(
                        f"The formula {clipped(text)} has a bracket that is never closed."
                    )
                depth += (tokens[at][0] in "({") - (tokens[at][0] in ")}")
        word = text[first.start() : tokens[at].end()]
        yield (True, f"I({word[1:-1]})") if first[0] == "{" else (named, word)
        at += 1


def _expand(text: str, words: list[int | str], available: list[int]) -> list[tuple[int, ...]]:
    """Return the terms from `algebra.expand`, or raise an InputError about the formula ``text``."""
    try:
        terms = algebra.expand(words, available)
    except algebra.Unreadable:
        terms = []
    if not terms:
        raise InputError(
            f"Cannot read the formula {clipped(text)}. Join terms with +, : or *, put arithmetic "
            "inside I(), and write a name with a space or hyphen in backticks."
        )
    within_limit(len(terms) - (terms[0] == ()), MAX_TERMS, "Terms in the formula")
    return terms


class _Reader(ast.NodeTransformer):
    """Finds the caller's functions, and writes the caller's constants into expressions."""

    def __init__(self, columns: list[str]) -> None:
        self.columns = dict.fromkeys(columns)
        self.functions = Functions()
        self.substituted: dict[str, str] = {}
        frame = outside_frame()[0]
        self.scope = ChainMap(dict(frame.f_locals), frame.f_globals)

    def variable(self, label: str) -> Variable:
        """Return the `Variable` for one operand of the formula, and note the functions it calls."""
        self.substituted.clear()
        tree = self.resolve(label)
        # Names show the values, so that a source with another knot, say, is not taken to match.
        shown = syntax.TOKEN.sub(self._value_of, label)
        variable = read_variable(shown, tree)
        special = ("offset", "factor", *["strata"] * bool(self.strata_in(variable)))
        self.find_functions(syntax.parse(variable.key), special)
        return variable

    def strata_in(self, variable: Variable) -> list[str]:
        """Return the keys of the variables inside a ``strata()`` term.

        The list is empty for any other variable, and if the caller has a function called strata.
        """
        if not variable.key.startswith("strata(") or callable(self.scope.get("strata")):
            return []
        call = syntax.parse(variable.key)
        if not (isinstance(call, ast.Call) and syntax.called(call) == "strata"):
            return []
        if call.keywords:
            raise InputError("strata() takes only variables, as in strata(centre, sex).")
        return [read_variable(variable.label, argument).key for argument in call.args]

    def _value_of(self, token: re.Match[str]) -> str:
        names_argument = re.match(r"\s*(\(|=(?!=))", token.string[token.end() :])
        return token[0] if names_argument else self.substituted.get(token[0], token[0])

    def find_functions(self, tree: ast.expr, outermost: tuple[str, ...]) -> None:
        """Check each function that ``tree`` calls, and add the caller's own to ``functions``.

        The names in ``outermost``, such as offset, are passed over if they enclose the whole tree.
        """
        for node in ast.walk(tree):
            name = syntax.called(node)
            if name and not (name in outermost and node is tree):
                self._find_function(name)

    def resolve(self, text: str) -> ast.expr:
        """Return the syntax tree of an expression, with the caller's constants filled in.

        An expression that reads none of the data's columns is an error.
        """
        try:
            tree = syntax.parse(text)
        except syntax.Unparsed:
            for word in re.sub(r"\w+ *=", "", text).split():
                if word.isidentifier() and word not in self.columns:
                    raise frames.missing_column(word, list(self.columns)) from None
            raise
        tree = syntax.with_rcs(tree, ["rcs"] * callable(self.scope.get("rcs")))
        names = syntax.columns_in(tree)
        if not any(name in self.columns for name in names):
            raise frames.missing_column(names[0] if names else text, list(self.columns))
        return tree if isinstance(tree, ast.Name) else syntax.parse(ast.unparse(self.visit(tree)))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        match node:
            case ast.Call(
                ast.Name("C"), [_, ast.Name("treatment" | "sum" | "helmert" as short), *_]
            ):
                node.args[1] = ast.Name(short.title(), ast.Load())  # R's short names for contrasts
        function, node.func = node.func, ast.Constant(None)
        self.generic_visit(node)
        node.func = function
        return node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        """Return a column's or a contrast's name as it is, and any other as its constant value.

        A name that holds no number, text or list of those is reported as a missing column.
        """
        name = syntax.unquote(node.id)
        if name in self.columns or _CONTRAST.fullmatch(name):
            return node
        value = CONSTANTS.get(name, self.scope.get(name, {"T": True, "F": False}.get(name)))
        if isinstance(value, Mapping) and value.keys() == {"alpha", "norm2"}:  # poly's coefs
            text = str(
                [np.ravel(value[part]).astype(float).tolist() for part in ("alpha", "norm2")]
            )
            self.substituted[node.id] = text
            return syntax.parse(text)
        if isinstance(value, np.ndarray | np.generic | range):
            value = np.asarray(value).tolist()
        items = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(item, numbers.Real | str) for item in items):
            raise frames.missing_column(name, list(self.columns))
        literals = [syntax.parse(ast.unparse(ast.Constant(np.asarray(i).item()))) for i in items]
        literal = ast.List(literals, ast.Load()) if items is value else literals[0]
        self.substituted[node.id] = re.sub(r"^-.*", r"(\g<0>)", ast.unparse(literal))
        return literal

    def _find_function(self, name: str) -> None:
        """Add the caller's function ``name`` to ``functions``, unless it is built in.

        It is an error if there is no such function, or if it is a special term that cannot be here.
        """
        head, *attributes = name.split(".")
        found = self.scope.get(head)
        for attribute in attributes:
            found = getattr(found, attribute, None)
        if name == RCS:
            return
        if name in ELEMENTWISE or name in STATEFUL:
            if getattr(found, "__globals__", None) is self.scope.maps[1]:
                warn(f"{name}() in a formula is the built-in one, not your function of that name.")
        elif name in responses.CALLS:
            raise InputError(f"{name}() can only be the whole response of a formula.")
        elif name == "strata" and not callable(found):
            raise InputError("strata() can only be a term of its own, as in x + strata(g).")
        elif name in responses.SPECIALS and not callable(found):
            raise InputError(f"{name}() is not supported: {responses.SPECIALS[name]}.")
        elif callable(found):
            self.functions[name] = found
        else:
            raise InputError(
                f"The formula calls {name}(), which is not built in and not defined where "
                "stantl was called."
            )
