"""Reading a source's term name as a product of variables, levels and transforms.

Every spelling goes through one search: cut the name into parts, cut each part into a variable
and a level in every way that R, patsy, formulaic, scikit-learn or Stata might have written
it, and keep the reading that needs the fewest guesses.
"""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

from stantl.errors import InputError
from stantl.formula import syntax
from stantl.formula.design import Atom, Column, canonical_form, is_intercept
from stantl.formula.evaluate import CONSTANTS
from stantl.formula.transforms import RCS
from stantl.formula.variables import Variable, read_variable
from stantl.reading.labels import r_positions, spellings
from stantl.reading.labels.scope import Scope
from stantl.sources.details import Details
from stantl.sources.terms import Term, describe

_STATA = re.compile(r"(?:(?P<level>\d+)|c|(?=o))(?P<mark>bn|b|o|bo)?\.(?P<variable>.+)")
_CODED = re.compile(r"\[(?P<mark>[SH])\.(?P<level>.+)\]")
_DEGREES = {".L": 1, ".Q": 2, ".C": 3, ".Linear": 1, ".Quadratic": 2, ".Cubic": 3}
# What it costs to assume a level that no data show, by how plainly the name marks it as one.
_MARKED, _UNDERSCORED, _GLUED = 2, 4, 6


@dataclass(frozen=True)
class Reading(Term):
    """One way to read a term's name: a product of numbers and factor levels.

    ``cost`` counts the guesses that the reading needs. The cheapest reading is taken.
    """

    cost: int = 0
    references: tuple[tuple[str, str], ...] = ()  # the reference levels that the name reveals
    doubtful: bool = False  # has a guessed level that is unlike the known ones
    codings: tuple[tuple[str, str], ...] = ()  # the factors whose contrasts the name shows
    taken: str = ""  # the level that was assumed, where a label such as "male/female" has two

    def times(self, other: "Reading", cost: int) -> "Reading":
        """Return the interaction of two readings, with ``cost`` added to the sum of their costs."""
        return Reading(
            self.atoms + other.atoms,
            self.cost + other.cost + cost,
            self.references + other.references,
            self.doubtful or other.doubtful,
            self.codings + other.codings,
            marks=self.marks + other.marks,
            weight=self.weight * other.weight,
            taken=self.taken or other.taken,
        )


class NameReader:
    """Reads names in the light of the target's formula and data, and the source's own levels."""

    def __init__(self, scope: Scope, names: list[str], details: Details) -> None:
        self.scope, self.names, self.source_levels = scope, names, details.levels
        self.columns, self.keys = scope.columns, scope.keys
        self.own = set() if scope.is_open else set(scope.formula.functions)
        # poly(x, 2, coefs=...) supplies the constants that a table's poly(x, 2) lacks.
        bare = {re.sub(r", coefs=\[\[.*?\]\]", "", v.key): v for v in scope.variables}
        self.supplied = {k: v for k, v in bare.items() if k not in (*self.keys, *details.constants)}
        self.constants = details.constants
        self.splines = {
            name: variable
            for variable in scope.variables
            if variable.key.startswith(RCS + "(")
            for name in _spline_of(variable.key)
        }
        # A fitted model that writes g[T.b] never writes gb. A table may, after rename=.
        self.bracketed = any("[T." in name for name in names)
        self._levels = cache(self._find_levels)
        self._variable = cache(self._find_variable)
        self._readings = cache(self._find_readings)

    def read_all(self) -> tuple[dict[str, Reading | None], dict[str, str]]:
        """Read every term name of the source, and return two dicts by name.

        The first has each name's reading, or None if it has none or several. The second has an
        error message for each ambiguous name.
        """
        options = [self.best(name) for name in self.names]
        taken = {next(iter(found)) for found in options if len(found) == 1}
        readings, problems = {}, {}
        for name, found in zip(self.names, options, strict=True):
            free = [r for atoms, r in found.items() if len(found) == 1 or atoms not in taken]
            if len(found) > 1 and len(free) != 1:
                problems[name] = (
                    f"The source's term {name!r} could be {' or '.join(map(describe, found))}. "
                    "Rename it in the source (a level is safe as g[T.level]), or rename the column."
                )
            readings[name] = free[0] if len(free) == 1 else None
        return readings, problems

    def best(self, name: str) -> dict[Column, Reading]:
        """Return the readings of a name that need the fewest guesses, by their canonical atoms."""
        if is_intercept(name) and syntax.quote(name) not in self.keys:
            return {(): Reading(())}
        found = self._readings(name) if len(name) < 1000 else []
        least = min((reading.cost for reading in found), default=0)
        return {canonical_form(r.atoms): r for r in found if r.cost == least}

    def _find_readings(self, name: str) -> list[Reading]:
        """Return up to 16 readings of a name, as one part or as an interaction, cheapest first."""
        found = list(self._part(name))
        for cut in re.finditer("[:# ]", name):
            if first := list(self._part(name[: cut.start()].strip())):
                rest = self._readings(name[cut.end() :].strip())
                found += [a.times(b, int(cut[0] == " ")) for a in first for b in rest]
        return sorted(set(found), key=lambda reading: (reading.cost, reading.atoms))[:16]

    def _part(self, text: str) -> Iterator[Reading]:
        """Yield each reading of one part of an interaction: a number, level or basis column."""
        whole = self._variable(text)
        # For a factor, k^4 is a polynomial contrast.
        if spline := self._spline_part(text):
            yield spline
        elif whole and not whole.as_factor and not self._counts_a_factor(whole.key):
            # R drops the column number of a one-column basis.
            yield Reading((Atom(whole.key, part=int(self.scope.width(whole.key) == 1)),))
        if (stata := _STATA.fullmatch(text)) and (variable := self._variable(stata["variable"])):
            mark = (stata["mark"] or "").replace("bn", "")
            atom = Atom(variable.key, stata["level"] or "")
            references = ((variable.key, atom.level),) if "b" in mark else ()
            yield Reading(
                (atom,),
                0 if whole is None else 1,
                references,
                marks=mark,
                codings=((atom.key, "treatment"),),
            )
        for cut in range(1, len(text)):
            head = text[:cut]
            plausible = head in self.columns or head[-1] in ")`" or text[cut] == "["
            if plausible and (variable := self._variable(head)):
                yield from self._qualified(variable, text[cut:])

    def _counts_a_factor(self, key: str) -> bool:
        """Whether ``key`` uses a factor as a number, as R's level name ``size>50`` seems to."""
        found = re.fullmatch(r"([\w.]+|`.*`) (?:[-+<>/]=?|\*\*) [-\d.]+", key)
        return bool(found and key not in self.keys and self._levels(found[1]))

    def _spline_part(self, text: str) -> Reading | None:
        """Return the reading of ``text`` as one column of a restricted cubic spline, or None.

        rms calls the columns of rcs(x, ...) x, x' and x''. R's glm puts the call before each.
        """
        stem = (text := spellings.with_primes(text)).rstrip("'")
        part, spline = 1 + len(text) - len(stem), self.splines.get(stem)
        called = re.fullmatch(r"(rcs\((.+?)(?:,.*)?\))\2", stem)
        if called and (named := self._variable(called[1])):
            # The formula may supply the knots that the name gives only as a count.
            open_knots = "[" not in named.key and named.key not in self.constants
            spline = self.splines.get(called[2], named) if open_knots else named
        if spline is None or (part == 1 and syntax.quote(stem) in self.keys):
            return None
        return Reading((Atom(spline.key, part=part),))

    def _qualified(self, variable: Variable, tail: str) -> Iterator[Reading]:
        """Yield the readings of ``tail``, the text after a variable's name, such as ``[T.b]``.

        It may be a level, a contrast or a column number of ``variable``. A level that neither the
        data nor the source shows adds to the reading's cost.
        """
        key, known = variable.key, self._levels(variable.key)
        if variable.contrast and tail.isdecimal() and not self.source_levels:
            level, coding = r_positions.numbered(variable, tail, self.names, self.scope)
            yield Reading((Atom(key, level),), codings=((key, coding),))
            return
        reference = r_positions.reference(variable, self.names, self.scope, tail[0] != "[")
        references = ((key, reference),) if reference is not None else ()
        if not self.scope.width(key) and (coded := self._contrast(variable, tail)):
            yield coded
            return
        shown = tail.startswith("[") or tail.lower() in ("true", "false") or tail[0] == "_"
        codings = ((key, "treatment" if tail.startswith("[T.") else "indicator"),) * shown
        if key.startswith("cut("):
            tail = tail.replace(", Inf", ",Inf")  # R pads Inf to the width of -Inf
        options = []
        if bracket := re.fullmatch(r"(?s)\[(T\.)?(.+)\]", tail):
            options.append((bracket[2], _MARKED))
        if not self.source_levels:
            glued = [(tail, _GLUED)] + [(tail[1:], _UNDERSCORED)] * (tail[0] in "_=")
            options += [pair for pair in glued if not self.bracketed or pair[0] in known]
        for text, cost in options:
            if self.scope.width(key):
                if text.isdecimal():
                    # patsy counts from 0, R and formulaic from 1.
                    from_zero = any(f"{variable.label}[0]" in name for name in self.names)
                    yield Reading((Atom(key, part=int(text) + from_zero),))
                continue
            level = text if text in known else _as_number(text)
            if level not in known and not all(map(_is_numeral, known)):
                level = text
            interaction = re.search(r"\]:" if cost == _MARKED else r"[:#]", text)
            plain = variable.as_factor or cost == _MARKED or text.lower() in ("true", "false")
            if level in known or (plain and not known and _is_numeral(level)):
                yield Reading((Atom(key, level),), 0, references, codings=codings)
            elif (known or variable.as_factor) and text.strip() and not interaction:
                usual = any(
                    len(v) == len(level) and _is_numeral(v) == _is_numeral(level) for v in known
                )
                yield Reading((Atom(key, level),), cost, references, not (plain or usual), codings)

    def _contrast(self, variable: Variable, tail: str) -> Reading | None:
        """Return the reading of a contrast such as ``g[S.a]``, ``g[H.b]`` or ``g.L``, or None.

        ``tail`` is the text after the variable's name. A polynomial contrast's level is its degree.
        """
        key, known, bare = variable.key, self._levels(variable.key), tail.strip("[]")
        degree = _DEGREES.get(bare) or (re.fullmatch(r"\^\d\d?", bare) and int(bare[1:]))
        if bare in known or not (known or variable.as_factor or bare in _DEGREES):
            return None
        if degree:
            return Reading((Atom(key, str(degree)),), codings=((key, "poly"),))
        if (coded := _CODED.fullmatch(tail)) and "]:" not in tail:
            level = coded["level"] if coded["level"] in known else _as_number(coded["level"])
            coding = "sum" if coded["mark"] == "S" else "helmert"
            return Reading((Atom(key, level),), codings=((key, coding),))
        return None

    def _find_variable(self, text: str) -> Variable | None:
        """Return the variable that ``text`` spells, as a column or an expression, or else None."""
        if text in self.columns:
            return Variable(text, syntax.quote(text))
        try:
            tree = syntax.with_rcs(syntax.parse(syntax.TOKEN.sub(self._constant, text)), self.own)
        except InputError:
            return None
        if syntax.is_only_words(tree):
            return None
        used = syntax.columns_in(tree)
        contrast = syntax.called(tree) == "C" and self.columns.intersection(used)
        if not (contrast or (used and self.columns.issuperset(used))):
            # Other software leaves constants as names, as in bs(x, knots=knots).
            same = self.scope.formula.spellings.get(text.replace(" ", ""))
            return same and replace(same, label=text)
        variable = read_variable(text, tree, any_coding=True)
        if self.scope.is_open and self.scope.values(variable.key) is None:
            return None
        supplied = self.supplied.get(variable.key)
        return replace(supplied, label=text) if supplied else variable

    def _constant(self, token: re.Match[str]) -> str:
        """Return a token's text, with a value for ``pi`` or ``Inf`` unless it names a column."""
        value = None if token[0] in self.columns else CONSTANTS.get(token[0])
        return token[0] if value is None else ast.unparse(ast.Constant(value))

    def _find_levels(self, key: str) -> frozenset[str]:
        """Return the levels of ``key`` in the target's data or the source; empty for a number."""
        levels = set(self.source_levels.get(key, ()))
        known = self.scope.is_open or key in self.keys or syntax.unquote(key) in self.columns
        if known and self.scope.is_factor(key):
            levels.update(self.scope.levels(key))
        return frozenset(levels)


def _spline_of(key: str) -> set[str]:
    """The names that rms may give the first column of a spline."""
    call = syntax.parse(key)
    assert isinstance(call, ast.Call)
    columns = syntax.columns_in(call)
    return {ast.unparse(call.args[0]), *(columns if len(columns) == 1 else ())}


def _is_numeral(text: str) -> bool:
    return re.fullmatch(r"-?\d+\.?\d*(e[-+]?\d+)?", text) is not None


def _as_number(text: str) -> str:
    """Return a number or boolean as its level is stored: "2" for "2.0", and "1" for "TRUE".

    Other text is returned unchanged.
    """
    text = {"true": "1", "false": "0"}.get(text.lower(), text)
    number = int if text.isascii() and text.isdecimal() else float
    return syntax.level_text(number(text)) if _is_numeral(text) else text
