"""A formula's variables, and what ``factor()``, ``relevel()`` and ``C()`` ask of their levels."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from stantl.errors import InputError, listing, warn
from stantl.formula import arguments, syntax

# The parameters of each call, in R's order. Any of them also takes ref= and levels= by name.
_FACTOR_CALLS = {
    "factor": ("x", "levels", "labels"),
    "as.factor": ("x",),
    "as.character": ("x",),
    "relevel": ("x", "ref"),
    "C": ("object", "contr", "how.many", "base", "contrasts"),
}
_OTHER_CODING = re.compile(r"(?i)(?:contr\.)?(sum|helmert|poly)(?:\(\d*\)|(?<=sum)\(.*\))?")


@dataclass(frozen=True)
class Variable:
    """One variable in a formula's term: a column, or an expression of columns.

    ``label`` is its text as written, and ``key`` the canonical text without ``factor()`` or the
    like.
    """

    label: str
    key: str
    as_factor: bool = False
    reference: str | None = None  # the reference level, if a number is taken as the level itself
    order: tuple[str, ...] = ()
    position: int | None = None  # the reference level's place from 1, as R takes that number
    count: int | None = None  # how many levels R's contr.treatment(n) is for
    contrast: str | None = None  # the coding that C() names. R then numbers its columns

    @property
    def coding(self) -> tuple[object, ...]:
        """The reference level, order and position that were asked for, as one tuple to compare."""
        return self.reference, self.order, self.position

    def reference_among(self, levels: Sequence[str]) -> str | None:
        """Return the reference level that was asked for, or None if none was.

        ``levels`` are all the factor's levels, in order. A number is a position among them, as in
        R. Where R would refuse that, it is the level itself.
        """
        order = self.order or in_rs_order(levels)
        if self.position and self.position <= len(order) and self.count in (None, len(order)):
            return order[self.position - 1]
        if self.position and self.reference is None:
            raise InputError(f"{self.label!r} does not suit the levels {listing(order)}.")
        return self.reference


def in_rs_order(levels: Sequence[str]) -> list[str]:
    """Return sorted levels in R's order, which ignores case. Any other order is kept."""
    return sorted(levels, key=str.casefold) if list(levels) == sorted(levels) else list(levels)


def in_asked_order(variable: Variable, present: list[str], every: Sequence[str] = ()) -> list[str]:
    """Return the ``present`` levels in the order that ``variable`` asks for, reference level first.

    ``every`` also has the levels without rows, which count where the reference is a position.
    """
    if variable.order:
        if unlisted := [level for level in present if level not in variable.order]:
            raise InputError(f"{variable.label!r} does not list the level {listing(unlisted)}.")
        present = [level for level in variable.order if level in present]
    reference = variable.reference_among(every or present)
    if reference is not None and reference not in present:
        raise InputError(f"{variable.label!r}: no row has the level {reference!r}.")
    if variable.reference != reference and variable.reference in present:
        warn(
            f"In {variable.label}, the reference level is {reference!r} and not "
            f"{variable.reference!r}: as in R, the number counts the levels, and does not name "
            f"one. To name a level, quote it, as in relevel(factor({variable.key}), "
            f"ref={variable.reference!r})."
        )
    return sorted(present, key=lambda level: level != reference)


def read_variable(label: str, tree: ast.expr, any_coding: bool = False) -> Variable:
    """Return the `Variable` for an expression, taking off ``factor()``, ``C()`` and ``relevel()``.

    The variable records what those calls ask of its levels. ``any_coding`` also allows sum, Helmert
    and polynomial contrasts, which a source may have used, and its names then show.
    """
    if (call := syntax.called(tree)) not in _FACTOR_CALLS or not isinstance(tree, ast.Call):
        return Variable(label, ast.unparse(tree))
    parameters = list(dict.fromkeys([*_FACTOR_CALLS[call], "ref", "levels"]))
    given = arguments.of_call(tree, call, parameters)
    if parameters[0] not in given or len(tree.args) > len(_FACTOR_CALLS[call]):
        raise _unsupported(label)
    column = given.pop(parameters[0])
    if "labels" in given:
        return _labelled(label, column, given)
    found = replace(read_variable(label, column, any_coding), as_factor=True)
    for name, value in given.items():
        coding = name in ("contr", "contrasts")
        if coding and any_coding and (other := _OTHER_CODING.fullmatch(ast.unparse(value))):
            found = replace(found, contrast=other[1].lower())
        else:
            found = _with_argument(found, "contr" if coding else name, value)
    return found


def _with_argument(variable: Variable, name: str, value: ast.expr) -> Variable:
    """Return the variable updated by one argument of its factor call, such as ``ref = 'a'``.

    An argument that asks for anything but treatment coding or an order of levels is an error.
    """
    match name, value:
        case "levels" | "contr", ast.List() if (levels := _literals(value)) is not None:
            return replace(variable, order=levels, reference=None, position=None)
        case "ref" | "base", ast.Constant(int(position)) if position > 0:
            if variable.reference is None and variable.position is None:
                level = None if name == "base" else str(position)
                return replace(variable, reference=level, position=position)
        case "ref" | "contr", _ if (level := _literal(value)) is not None:
            return replace(variable, reference=level, position=None)
        case "contr", ast.Name("Treatment" | "treatment"):
            return variable
        case "contr", ast.Name("contr.treatment"):
            return replace(variable, contrast="treatment")
        case "contr", ast.Call(ast.Name("Treatment" | "contr.treatment" as coding)):
            return _with_treatment(variable, value, coding != "Treatment")
    raise _unsupported(variable.label)


def _with_treatment(variable: Variable, call: ast.Call, may_be_rs: bool) -> Variable:
    """Return the variable with the reference level that a treatment contrast's ``call`` asks for.

    R's ``contr.treatment(n, base)`` gives a count and a position, and is tried if ``may_be_rs``.
    patsy's and formulaic's calls name the level.
    """
    given = arguments.of_call(call, ast.unparse(call.func), ("n", "base", "reference"))
    rs = replace(variable, contrast="treatment")
    match [given.get("n"), *given.values()]:
        case [_]:
            return variable
        case [ast.Constant(int(count)), _] if may_be_rs:
            return replace(rs, reference=str(count), position=1, count=count)
        case [ast.Constant(int(count)), _, ast.Constant(int(base))] if may_be_rs and base > 0:
            return replace(rs, reference=None, position=base, count=count)
        case [_, ast.expr() as value] if (level := _literal(value)) is not None:
            return replace(variable, reference=level, position=None)
    raise _unsupported(variable.label)


def _labelled(label: str, column: ast.expr, given: dict[str, ast.expr]) -> Variable:
    """Return the `Variable` for ``factor(column, levels, labels)``, whose arguments are ``given``.

    Labels recode a column, so the call stays in the key. `CompleteCases` evaluates it.
    """
    levels, labels = (_literals(given.get(name)) for name in ("levels", "labels"))
    if not levels or not labels or len(levels) != len(labels) or len(given) > 2:
        raise InputError(
            f"{label!r}: list the levels, and a label for each, as in "
            "factor(k, levels = c(0, 1), labels = c('no', 'yes'))."
        )
    keywords = [ast.keyword(name, given[name]) for name in ("levels", "labels")]
    key = ast.unparse(ast.Call(ast.Name("factor", ast.Load()), [column], keywords))
    return Variable(label, key, as_factor=True, order=tuple(dict.fromkeys(labels)))


def _literal(node: ast.expr) -> str | None:
    """One number or text as a level; None for any other expression."""
    match node:
        case ast.Constant() | ast.UnaryOp(ast.USub() | ast.UAdd(), ast.Constant(int() | float())):
            return syntax.level_text(ast.literal_eval(node))
    return None


def _literals(node: ast.expr | None) -> tuple[str, ...] | None:
    """Return a list of constants as a tuple of levels, or None for any other expression.

    A list of lists is a contrast matrix, and not levels.
    """
    found = [_literal(item) for item in node.elts] if isinstance(node, ast.List) else [None]
    return None if None in found else tuple(map(str, found))


def _unsupported(label: str) -> InputError:
    return InputError(
        f"{label!r}: factors take treatment coding only, with a reference level or a list of "
        "levels."
    )
