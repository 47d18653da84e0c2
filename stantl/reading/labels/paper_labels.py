"""Reading a paper's labels, such as "Age (per 10 years)", "Age ≥ 65" or "Sex: male vs female".

A label is read only if it has one reading, and only if every word of it is understood.
"""

import ast
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import cached_property

from stantl.errors import InputError
from stantl.formula import syntax
from stantl.formula.design import Atom, canonical_form
from stantl.reading.labels import label_grammar, spellings
from stantl.reading.labels.column_names import ColumnNames, Match, are_related
from stantl.reading.labels.level_labels import (
    LONGEST,
    VERSUS,
    LevelReader,
    stated_codes,
    without_remarks,
)
from stantl.reading.labels.names import NameReader, Reading
from stantl.reading.labels.scope import Scope
from stantl.sources.terms import describe

Finder = Callable[[str], list[Match]]
_CUT = re.compile(
    r" *[(\[,:=] *| +[-–—] +| +|(?<=[^\W\d])(?=[<>≤≥⩽⩾\d]|[-–+]$)|(?<=\w)[-–](?=[^\W\d])"
)
_TIMES = re.compile(r" *[×*:#] *| +(?:[xX·]|by) +")
_NUMBER = r"\d*\.?\d+"


class LabelReader:
    """Reads labels in the light of the data's columns and their levels."""

    def __init__(self, scope: Scope, names: NameReader, spare: Collection[str] = ()) -> None:
        """``spare`` lists the columns that a label may also match by a part of its name."""
        self.scope, self.names = scope, names
        self.levels, self._spare = LevelReader(scope), spare

    @cached_property
    def columns(self) -> ColumnNames:
        """The index of the data's columns, which a source with exact names never needs."""
        return ColumnNames(self.scope.subjects)

    @cached_property
    def finders(self) -> list[Finder]:
        """The ways to look up a label's column, from the surest to the loosest."""
        partly = [ColumnNames(self._spare).partly] * bool(self._spare)
        return [self.columns.exactly, self.columns.loosely, *partly]

    def variable(self, text: str) -> str | None:
        """Return the key of the variable that a heading names; None if it names none or several."""
        for find in self.finders:
            heads = (head for name in _spellings(text) for head in self._heads(name, find))
            found = {syntax.quote(match.column) for match, rest in heads if _step(rest) == 1}
            if found:
                return found.pop() if len(found) == 1 else None
        exact = [r.atoms for r in self.names.best(text).values() if not r.cost and r.atoms]
        return exact[0][0].key if len(exact) == 1 and exact[0][0][1:] == ("", 0) else None

    def factor_with(self, name: str, labels: list[str]) -> str | None:
        """Return the key of the one factor whose name resembles ``name`` and that has these levels.

        The result is None if no factor or several do, or if the ``labels`` could be many a
        factor's, as "yes" and "no" could.
        """
        if len(labels) < 2 or all(
            spellings.is_common(v) or spellings.sex_of(v) is not None for v in labels
        ):
            return None
        related = (key for key in self.scope.factors if are_related(name, syntax.unquote(key)))
        found = [key for key in related if all(self.levels.level(key, v) for v in labels)]
        return found[0] if len(found) == 1 else None

    def names_variable(self, text: str) -> bool:
        """Whether a label starts with a variable's name."""
        return any(self._heads(text, self.columns.loosely)) or bool(self.names.best(text))

    def read(self, label: str) -> Reading | None:
        """Return a label's reading, or None if it has none. Several readings are an InputError."""
        if len(label) > LONGEST:
            return None
        label = re.sub(r"(?i)^interaction(?: term)?(?: of| between|:) (.+) and ", r"\1 × ", label)
        label = re.sub(r"(?i)^interaction(?: term)?:? | \(?interaction\)?$", "", label)
        found = {(canonical_form(r.atoms), r.weight): r for r in self._products(label, 3)}
        if len(found) > 1:
            choices = " or ".join(describe(atoms) for atoms, _ in found)
            raise InputError(f"The source's term {label!r} could be {choices}.")
        return next(iter(found.values()), None)

    def _products(self, text: str, most: int) -> list[Reading]:
        """Return the readings of ``text`` as one variable, or as a product of up to ``most``."""
        if found := [r for r in self.names.best(text).values() if not r.cost and r.atoms]:
            return list(map(self.polished, found))
        if (found := self._single(text)) or most == 1:
            return found
        return [
            left.times(right, 0)
            for cut in list(_TIMES.finditer(text))[:8]
            for left in self._products(text[: cut.start()], 1)
            for right in self._products(text[cut.end() :], most - 1)
            if not {a.key for a in left.atoms} & {a.key for a in right.atoms if a.level}
            and not (left.shift or right.shift)
        ]

    def _single(self, text: str) -> list[Reading]:
        """Return the readings of ``text`` as one variable, with any level, step or transform.

        A loose match of a column's name counts only where no exact one does.
        """
        is_formula = label_grammar.is_formula(text) and not self.columns.exactly(text)
        for find in () if is_formula else self.finders:
            for name in _spellings(text):
                if found := list(self._named(name, find)):
                    return found
            if found := self._lone_level(without_remarks(text)):
                return found
        if key := label_grammar.expression(without_remarks(text), self._measure):
            return [self.polished(Reading((Atom(ast.unparse(syntax.parse(key))),)))]
        return [] if is_formula else self._by_levels(text)

    def _heads(self, text: str, find: Finder) -> Iterator[tuple[Match, str]]:
        """Yield each column that ``text`` starts with, and the words that follow its name."""
        whole = self.columns.exactly(text := text[:LONGEST])
        for head, rest in [(text, ""), *(() if whole else _splits(text))]:
            yield from ((m, rest) for m in find(head) if spellings.allows_unit(rest, m.unit))

    def _named(self, text: str, find: Finder) -> Iterator[Reading]:
        """Yield the readings of ``text`` as a column's name with words after it or before it."""
        for match, rest in self._heads(text, find):
            yield from filter(None, [self._qualified(match, rest)])
        for before, after in _splits(text):  # "Male sex", "Current smoker", "No dialysis"
            before = re.sub(r"(?i)^(non|not|without)$", "no", before)
            for match in find(after):
                if not before.isdigit() and spellings.allows_unit(before, match.unit):
                    yield from filter(None, [self.levels.read(syntax.quote(match.column), before)])

    def _qualified(self, match: Match, rest: str) -> Reading | None:
        """Return the reading of a column with the words ``rest`` after its name, or None.

        The words may be a level, a unit or a step such as "per 10 years", or a unit and a level. If
        there are none, the reading is the column itself.
        """
        key, scope = syntax.quote(match.column), self.scope
        if rest and (level := self.levels.read(key, rest)):
            return level
        if (codes := stated_codes(rest)) and len(numbers := scope.numbers(key)):
            return Reading((Atom(key),)) if set(numbers) <= set(codes) else None
        if step := _step(rest):
            discrete = scope.is_factor(key) or scope.is_yes_no(key)
            measured = match.quantity or (scope.is_open and rest not in ("", "%"))
            if match.only_levels or (measured and discrete) or (rest and scope.is_factor(key)):
                return None
            return self.as_levels(Reading((Atom(key),), weight=1 / step))
        for first, second in _splits(rest):
            if re.fullmatch(r"ln|log10|log2", first.lower()):  # "Insulin (ln) (>2.1)"
                logged = ast.unparse(syntax.parse(f"{first.lower()}({key})"))
                return self.levels.read(logged, second)
            for unit, text in ((first, second), (second, first)):
                is_unit = spellings.step_of(unit) == 1 and not re.match(
                    r"(?i)(per|each|for)\b", unit
                )
                if is_unit and (level := self.levels.read(key, text)):
                    return level
        return None

    def _measure(self, text: str) -> str | None:
        """Return the expression for the numeric column that ``text`` names, or else None.

        The name may have a unit, or a step, by which the expression then divides the column.
        """
        for find in self.finders:
            found = {r for name in _spellings(text) for r in self._named(name, find)}
            if len(found) == 1 and not (atom := (reading := found.pop()).atoms[0]).level:
                step = f"{1 / reading.weight:.12g}"
                scaled = atom.key if step == "1" else f"({atom.key} / {step})"
                return None if self.scope.is_factor(atom.key) else scaled
        return None

    def _lone_level(self, text: str) -> list[Reading]:
        """Return the readings of a level that stands without its variable, such as "Female".

        There is one for each factor with that level, and none for "Yes" or "2", which could be any
        variable's.
        """
        sides = (
            [side.strip() for side in versus.groups()]
            if (versus := VERSUS.fullmatch(text))
            else [text]
        )
        if spellings.sign_of(sides[0]) is not None or not re.search(r"[^\W\d_]{2}", sides[0]):
            return []
        if self.scope.is_open and spellings.is_common(sides[0]):
            return []
        keys = self.scope.factors
        if spellings.sex_of(sides[0]) is not None:
            keys = [syntax.quote(match.column) for match in self.columns.loosely("sex")] or keys
        # "Stage II" is no level of grade, though II is.
        named = re.match(r"(?i)(stage|grade|class)\b", text)
        keys = [key for key in keys if not named or are_related(named[0], key)]
        return list(filter(None, (self.levels.read(key, text) for key in keys)))

    def _by_levels(self, text: str) -> list[Reading]:
        """Read a label such as "Delivery route (oral vs rectal)", whose levels identify the column.

        Return a list of the one reading, or an empty list.
        """
        found = re.fullmatch(r"(.+?) *[(:,] *(.+?)\)?", text)
        versus = found and VERSUS.fullmatch(found[2])
        key = found and versus and self.factor_with(found[1], list(versus.groups()))
        return list(filter(None, [self.levels.read(key, found[2])])) if key and found else []

    def renamed(self, key: str, printed: str) -> Reading | None:
        """Return the level or threshold in a ``printed`` label that was renamed to column ``key``.

        The result is None if the label has neither, or if the column is yes/no and needs neither.
        """
        parts = [part for pair in _splits(printed[:LONGEST]) for part in pair[::-1]]
        if not self.scope.is_factor(key):
            parts = [part for part in parts if re.search(r"[<>≤≥⩽⩾]|\bv(ersu)?s\b", part)]
        elif self.as_levels(Reading((Atom(key),))).atoms[0].level:
            return None
        # Of "A vs B", neither side may be taken without the other.
        parts = [p for p in parts if bool(VERSUS.fullmatch(p)) == bool(VERSUS.fullmatch(printed))]
        found = filter(None, (self.levels.read(key, part) for part in [printed, *parts]))
        return None if self.scope.is_binary(key) else next(found, None)

    def rescaled(self, reading: Reading) -> Reading:
        """Return the reading with R's I(age/10) as age with weight 0.1, if the scope has age."""
        keys, atoms, weight = self.scope.keys, [], reading.weight
        if not any("/" in atom.key and atom.key not in keys for atom in reading.atoms):
            return reading
        for atom in canonical_form(reading.atoms):
            scaled = re.fullmatch(rf"([\w.]+|`[^`]+`) / ({_NUMBER})", atom.key)
            if scaled and scaled[1] in keys and float(scaled[2]) and atom[1:] == ("", 0):
                atom, weight = Atom(scaled[1]), weight / float(scaled[2])
            atoms.append(atom)
        return (
            reading
            if weight == reading.weight
            else replace(reading, atoms=tuple(atoms), weight=weight)
        )

    def as_levels(self, reading: Reading) -> Reading:
        """Return the reading with each yes/no factor's bare name taken as its "yes" level."""

        def yes(atom: Atom) -> Atom:
            if atom.level or atom.key not in self.scope.keys or not self.scope.is_factor(atom.key):
                return atom
            level = spellings.same_level("yes", self.scope.levels(atom.key))
            return atom._replace(level=level) if level and level != "1" else atom

        return replace(reading, atoms=tuple(map(yes, reading.atoms)))

    def polished(self, reading: Reading) -> Reading:
        """Return the reading in the scope's own variables, by `rescaled` and then `as_levels`."""
        return self.as_levels(self.rescaled(reading))


def _step(rest: str) -> float | None:
    """Return the number of units in a step such as "per 10 mmHg", or None if ``rest`` is no step.

    Unlike `spellings.step_of`, this also reads a unit and a step in separate brackets.
    """
    return spellings.step_of(rest) or spellings.step_of(re.sub(r" *[(\[]", ", ", rest).rstrip(")]"))


def _spellings(label: str) -> list[str]:
    """Return the forms of a label to try: as it is printed, and without its remarks.

    If it gives its own abbreviation, as in "Body mass index (BMI)", each name is also tried alone.
    """
    found = [label, without_remarks(label)]
    if both := re.fullmatch(r"([^()]+?) \(([A-Z][\w-]*[A-Z\d])\)(.*)", found[1][:LONGEST]):
        letters = iter(both[1].lower())
        if all(letter in letters for letter in both[2].lower() if letter.isalpha()):
            found += [both[1] + both[3], both[2] + both[3]]
    return list(dict.fromkeys(found))


def _splits(text: str) -> Iterator[tuple[str, str]]:
    """Yield each way to cut a label into (head, rest), without the brackets around the rest."""
    for cut in _CUT.finditer(text):
        head, rest = text[: cut.start()], text[cut.end() :]
        if re.search(r"[(\[]", cut[0]):
            rest = re.sub(r"^((?:[^()\[\]]|\([^()]*\))*)[)\]]", r"\1", rest)
        if (
            head
            and rest
            and not (cut[0] == "=" and head[-1] in "<>")
            and not head.endswith(("<", ">", "^", "/", "×", "−"))
            and not (head[0] in "([" and not re.search(r"[)\]]", head))
            and not (head.endswith("*") and rest[0].isdigit())
        ):
            yield head, rest
