"""Reading a paper's labels, such as "Age (per 10 years)" or "Sex: male vs female".

A label is read only if it has one reading, and only if every word of it is understood.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stantl.align.terms import spellings
from stantl.align.terms.names import NameReader, Reading, describe
from stantl.errors import InputError
from stantl.formula import syntax
from stantl.formula.design import Atom, canonical_form
from stantl.formula.evaluate import CompleteCases
from stantl.formula.terms import Formula
from stantl.sources.events import polarity

_VERSUS = re.compile(r"(?i)(.+?)(?:,? +\(?|\()(?:vs?\.?|versus|ref\w*\.?[:=]?) +([^()]+)\)?")
_QUALIFIER = re.compile(r" *[(\[,:=] *| +[-–—] +| +")
_TIMES = re.compile(r" *[×*:#] *| +(?:x|X|by) +")
_LONGEST = 200


class LabelReader:
    """Reads labels in the light of the formula's variables and their levels."""

    def __init__(self, formula: Formula, cases: CompleteCases, names: NameReader) -> None:
        self.names, self.cases = names, cases
        self.keys = [variable.key for variable in formula.variables]
        self.by_word: dict[str, set[str]] = defaultdict(set)
        self.by_stem: dict[str, set[str]] = defaultdict(set)
        for key in self.keys:
            if (column := syntax.unquote(key)) in names.columns:
                self.by_word[spellings.folded(column)].add(key)
                self.by_stem[spellings.folded(spellings.without_unit(column))].add(key)

    def levels(self, key: str) -> list[str]:
        """A factor's levels; 0 and 1 for a column of those; else none."""
        if key in self.names.factors:
            return list(self.cases.factor(key).categories)
        binary = key in self.keys and np.isin(self.cases.numbers(key), (0, 1)).all()
        return ["0", "1"] * bool(binary)

    def variable(self, text: str) -> str | None:
        """The variable that a heading names."""
        found = {key for key, rest in self._heads(text) if not rest or spellings.step_of(rest) == 1}
        return found.pop() if len(found) == 1 else None

    def names_variable(self, text: str) -> bool:
        """Whether a label starts with a variable's name."""
        return any(self._heads(text)) or bool(self.names.best(text))

    def level(self, key: str, text: str) -> Reading | None:
        """``text`` as a level of ``key``, perhaps with the level that it is set against."""
        own_label, against = text, None
        if not self._level(key, text) and (versus := _VERSUS.fullmatch(text[:_LONGEST])):
            own_label, against = versus.groups()
        if (level := self._level(key, own_label)) is None:
            return None
        references = ((key, self._level(key, against) or against),) if against else ()
        return Reading((Atom(key, level),), references=references)

    def _level(self, key: str, text: str) -> str | None:
        levels = self.levels(key)
        # "Stage II" under Stage, and "50-59 years"
        tails = [rest for head, rest in self._heads(text) if head == key and rest]
        unitless = [a for a, b in _splits(text[:_LONGEST]) if spellings.step_of(b) == 1]
        found = (spellings.same_level(option, levels) for option in (text, *tails, *unitless))
        return next(filter(None, found), None)

    def read(self, label: str) -> Reading | None:
        """A label's reading, if it has one. Refuses a label with several."""
        if len(label) > _LONGEST:
            return None
        found = {(canonical_form(r.atoms), r.weight): r for r in self._products(label, 3)}
        if len(found) > 1:
            raise InputError(
                f"The source's term {label!r} could be "
                f"{' or '.join(describe(atoms) for atoms, _ in found)}. {rename_advice(label)}"
            )
        return next(iter(found.values()), None)

    def _products(self, text: str, most: int) -> list[Reading]:
        if found := [r for r in self.names.best(text).values() if not r.cost and r.atoms]:
            return list(map(self.polished, found))
        if (found := list(self._single(text)) or self._lone_level(text)) or most == 1:
            return found
        return [
            left.times(right, 0)
            for cut in list(_TIMES.finditer(text))[:8]
            for left in self._products(text[: cut.start()], 1)
            for right in self._products(text[cut.end() :], most - 1)
            if not {a.key for a in left.atoms} & {a.key for a in right.atoms if a.level}
        ]

    def _heads(self, text: str) -> Iterator[tuple[str, str]]:
        """Each variable that ``text`` starts with, and the words that follow it."""
        word = spellings.folded(text := text[:_LONGEST])
        whole = self.by_word.get(word) or self.by_stem.get(word, set())
        yield from ((key, "") for key in whole)
        for head, rest in () if whole else _splits(text):
            word = spellings.folded(head)
            # A column that states its unit is not matched to a label that states one too.
            stems = () if spellings.step_of(rest) else self.by_stem.get(word, ())
            yield from ((key, rest) for key in self.by_word.get(word) or stems)

    def _single(self, text: str) -> Iterator[Reading]:
        for key, rest in self._heads(text):
            if rest and (level := self.level(key, rest)):
                yield level
            elif (step := spellings.step_of(rest)) and not (rest and key in self.names.factors):
                yield self.as_levels(Reading((Atom(key),), weight=1 / step))
        for before, after in _splits(text):  # "Male sex", "Current smoker"
            for key in self.by_word.get(spellings.folded(after), ()):
                yield from filter(None, [self.level(key, before)])
        if glued := re.fullmatch(r"(.+)([01])", text):
            for key in self.by_word.get(spellings.folded(glued[1]), ()):
                if key not in self.names.factors:
                    yield from filter(None, [self.level(key, glued[2])])
        for key, rest in self._heads(text.replace("²", " squared").replace("^2", " squared")):
            if rest.casefold() in ("squared", "square", "sq") and key not in self.names.factors:
                yield Reading((Atom(key), Atom(key)))
        if logged := re.fullmatch(
            r"(?i)(?:log|ln)(?: of)?[ (_](.+?)\)?|(.+?),? \(?(?:log|ln)\)?", text
        ):
            for key in self.keys:
                inner = re.fullmatch(r"log\((.+)\)", key)
                if inner and spellings.folded(inner[1]) == spellings.folded(logged[1] or logged[2]):
                    yield Reading((Atom(key),))

    def _lone_level(self, text: str) -> list[Reading]:
        """A level such as "Female" on its own. "Yes" or "2" could be any variable's."""
        own_label = versus[1] if (versus := _VERSUS.fullmatch(text)) else text
        if polarity(own_label) is not None or not re.search(r"[^\W\d_]{2}", own_label):
            return []
        return list(filter(None, (self.level(key, text) for key in sorted(self.names.factors))))

    def _rescaled(self, reading: Reading) -> Reading:
        """The reading of R's I(age/10) as a tenth of age, where the formula has age."""
        for at, atom in enumerate(reading.atoms):
            scaled = re.fullmatch(r"([\w.]+) / ([1-9]\d*)", atom.key)
            if scaled and atom.key not in self.keys and scaled[1] in self.keys and not atom.level:
                atoms = (*reading.atoms[:at], Atom(scaled[1]), *reading.atoms[at + 1 :])
                reading = replace(reading, atoms=atoms, weight=reading.weight / int(scaled[2]))
        return reading

    def as_levels(self, reading: Reading) -> Reading:
        """The reading with each yes/no factor's bare name taken as its "yes" level."""

        def yes(atom: Atom) -> Atom:
            if atom.level or atom.key not in self.names.factors:
                return atom
            level = spellings.same_level("yes", self.levels(atom.key))
            return atom._replace(level=level) if level and level != "1" else atom

        return replace(reading, atoms=tuple(map(yes, reading.atoms)))

    def polished(self, reading: Reading) -> Reading:
        """A software's name, read as the formula has its variables."""
        return self.as_levels(self._rescaled(reading))


def _splits(text: str) -> Iterator[tuple[str, str]]:
    """Each way to cut a label in two, without the brackets around its second part."""
    for cut in _QUALIFIER.finditer(text):
        head, rest = text[: cut.start()], text[cut.end() :]
        if re.search(r"[(\[]", cut[0]):
            rest = re.sub(r"[)\]](?![^(\[]*[)\]])", "", rest, count=1)
        if head and (rest := rest.replace(" (", ", ").rstrip(")") if " (per" in rest else rest):
            yield head, rest


def rename_advice(name: str) -> str:
    """How to tell stantl what a label means."""
    return f"Say what it is: as_source(table, rename={{{name!r}: ...}})."
