"""Reading a label as a level of a known variable: one level, several pooled, or a band."""

import re
from dataclasses import replace

import numpy as np

from stantl.formula import syntax
from stantl.formula.design import Atom
from stantl.reading.labels import spellings
from stantl.reading.labels.bands import Band, read_band
from stantl.reading.labels.column_names import words_of
from stantl.reading.labels.names import Reading
from stantl.reading.labels.scope import Scope

Group = Band | tuple[str, ...]
LONGEST = 200
_REFERENCE = r"ref(?:eren(?:ce|t))?\.?(?: (?:group|category|level))?"
VERSUS = re.compile(
    rf"(?i)(.+?)(?:[,;]? +\(?|\()(?:vs?\.?|versus|compared (?:to|with)|{_REFERENCE}(?: ?[:=])?) +"
    r"([^()]+)\)?"
)
_ONLY_REFERENCE = re.compile(
    rf"(?i)(?:{_REFERENCE}|vs\.?|versus)(?: ?[:=] ?| )(.+)|(.+?)(?: [-–=] |, | as "
    rf"| is )(?:the )?{_REFERENCE}"
)
_THE_REST = re.compile(
    r"(?i)(?:non?|not|without)[- ].+|non[a-z]{3,}|(?:all |the )?(?:others?|rest)"
)
_CODE = re.compile(r"(?:([^=,;:]+?) ?= ?(\d)|(\d) ?[=:] ?([^=,;:]+?)) *(?:[,;:]|$) *")
_EITHER_ORDER = re.compile(r"([^\W\d][^/()]*?) ?/ ?([^\W\d][^/()]*)")
_REMARK = re.compile(
    r"(?i),? *[(\[](?:n|df) ?= ?[\d, ]+[)\]]|,? n ?\(%\)$|^(?:step|block) \d[.:] |\?"
)


def without_remarks(label: str) -> str:
    """Return the label less remarks such as "(n = 120)", "(df = 2)" or "Step 1:"."""
    return _REMARK.sub("", label).strip()


def stated_codes(text: str) -> dict[int, str]:
    """Return the level of each code in text such as "male = 1, female = 0"; {} for other text."""
    if "=" not in text or _CODE.sub("", text):
        return {}
    coded = sorted((int(b or c), (a or d).strip()) for a, b, c, d in _CODE.findall(text))
    return dict(coded) if len(dict(coded)) == len(coded) else {}


class LevelReader:
    """Reads labels as levels of a given variable.

    A band, or a pool of several levels, is given a stand-in level. ``groups`` maps each stand-in to
    its band or its levels.
    """

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.groups: dict[str, Group] = {}

    def read(self, key: str, text: str) -> Reading | None:
        """Return the reading of ``text`` as a level of the variable ``key``, or None.

        If the text also names a reference level, as "male vs female" does, the reading records it.
        """
        text = text[:LONGEST]
        if level := self.level(key, text) or self.level(key, text := without_remarks(text)):
            return Reading((Atom(key, level),))
        own_label, against = self._two_sides(key, text)
        if not (own_label and (level := self.level(key, own_label))):
            return None
        reference = against and self.level(key, against)
        if against and not reference and not _THE_REST.fullmatch(against):
            if not self.scope.is_factor(key):
                return None
            reference = against  # the data may spell it otherwise, which is checked later
        references, codes = ((key, reference),) if reference else (), stated_codes(text)
        # With codes 1 and 2, every row has the coefficient once more.
        found = Reading((Atom(key, level),), 0, references, shift=max(codes, default=1) - 1)
        in_doubt = _EITHER_ORDER.fullmatch(text) and not re.match(r"(?i)(y|yes|present) ?/", text)
        return replace(found, taken=own_label) if in_doubt else found

    def _two_sides(self, key: str, text: str) -> tuple[str, str]:
        """Split text such as "male vs female" into the coefficient's level and the reference level.

        Both are returned as text. The second is "" if it is not stated, and both are "" if the text
        is no comparison of two levels.
        """
        if re.fullmatch(r"(?i)(yes|y) ?/ ?(no|n)|(no|n) ?/ ?(yes|y)|present ?/ ?absent", text):
            return "yes", ""
        if codes := stated_codes(text):
            high = max(codes)
            is_pair = list(codes) in ([high - 1, high], [1])
            return (codes[high], codes.get(high - 1, "")) if is_pair else ("", "")
        pair = _EITHER_ORDER.fullmatch(text)
        if pair and {self._one(key, side) for side in pair.groups()} == {*self.scope.levels(key)}:
            return pair[1], pair[2]
        if found := _ONLY_REFERENCE.fullmatch(text):
            against, levels = found[1] or found[2], self.scope.levels(key)
            if _THE_REST.fullmatch(against) and not self.level(key, against):
                return "yes", ""
            others = [level for level in levels if level != self.level(key, against)]
            return (others[0], against) if len(others) == 1 < len(levels) else ("", "")
        versus = VERSUS.fullmatch(text)
        return (versus[1], versus[2]) if versus else ("", "")

    def level(self, key: str, text: str) -> str | None:
        """Return the level of ``key`` that ``text`` spells, or None if it spells none.

        For a band or a pool of levels, return a stand-in level, and record it in ``groups``.
        """
        options = list(dict.fromkeys([text, _without_name(text, key)]))
        for option in options:
            if level := self._one(key, option):
                return level
        for option in options:
            if group := self._band(key, option) or self._pool(key, option):
                self.groups[stand_in := f"\0{group}"] = group
                return stand_in
        return None

    def _one(self, key: str, text: str) -> str | None:
        """Return the single level of ``key`` that ``text`` spells, as the data have it, or None."""
        scope, name = self.scope, words_of(syntax.unquote(key))
        levels = scope.levels(key)
        unitless = re.sub(r"(?<=[\d+]) *\(?([^\d()]+)\)?$", _drop_unit, text)
        if found := spellings.same_level(text, levels) or spellings.same_level(unitless, levels):
            return found
        # A yes/no column may be named for its "yes": male, smoker.
        sexes = [spellings.sex_of(word) for word in (text, *(w for w in name if len(w) > 1))]
        if sexes[0] is not None and (named := {sex for sex in sexes[1:] if sex is not None}):
            return spellings.same_level("yes" if {sexes[0]} == named else "no", levels)
        if (words := words_of(text)) == name or words in (
            ["no", *name],
            ["non", *name],
            ["not", *name],
        ):
            return spellings.same_level("yes" if words == name else "no", levels)
        if (number := _grade(text, name)) is None:
            return None
        if scope.is_factor(key) or scope.is_yes_no(key):
            same = [level for level in levels if _grade(level, name) == number]
            numbered = scope.is_factor(key) and len(scope.numbers(key)) > 0
            return same[0] if len(same) == 1 else syntax.level_text(number) if numbered else None
        return syntax.level_text(number) if scope.is_graded(key) else None

    def _band(self, key: str, text: str) -> Group | None:
        """Read ``text`` as a range of ``key``, such as "60–79" or "III–IV".

        Return a `Band` for a numeric variable, or the levels in the range for a factor of grades.
        Return None if the text is no range, or the variable can have none.
        """
        name = words_of(syntax.unquote(key))
        ends = re.split(r" ?[-–~∼] ?", text)
        grades = [_grade(end, name) for end in ends]
        graded = len(ends) == 2 and None not in grades
        if not (band := read_band(f"{grades[0]}~{grades[1]}" if graded else text)):
            return None
        if len(self.scope.numbers(key)):
            return None if self.scope.is_yes_no(key) else band
        numbers = {level: _grade(level, name) for level in self.scope.levels(key)}
        if not numbers or None in numbers.values():
            return None
        return tuple(level for level, v in numbers.items() if band.holds(np.array(v))) or None

    def _pool(self, key: str, text: str) -> Group | None:
        """Return the levels of ``key`` that text such as "former or current" pools.

        The result is None unless the text lists several known levels, but not all of them.
        """
        parts = re.split(r" ?/ ?|,? or |,? and |, | ?\+ ?(?=\w)", text)
        levels = [self._one(key, _without_name(part, key)) for part in parts[:20]]
        if len(parts) < 2 or None in levels or set(levels) >= set(self.scope.levels(key) or [""]):
            return None
        return tuple(dict.fromkeys(filter(None, levels)))


def _drop_unit(found: re.Match[str]) -> str:
    return "" if spellings.step_of(found[1]) == 1 else found[0]


def _without_name(text: str, key: str) -> str:
    """Return a level's label less its variable's name, so "II" for "Stage II"."""
    name = {*words_of(syntax.unquote(key)), "stage", "grade", "class"}

    def kept(found: re.Match[str]) -> str:
        return "" if set(words_of(found[0])) <= name else found[0]

    return re.sub(r"(?<=[^\W\d])-$", "", re.sub(r"[^\W\d_]{2,}", kept, text).strip(" :")) or text


def _grade(text: str, name: list[str]) -> float | None:
    """Return the number in a grade such as "II", "2" or "T2", or None if ``text`` is no grade.

    A letter such as the T must suit the variable, whose name has the words ``name``.
    """
    coded = re.fullmatch(r"(?i)[pc]?([a-z]) ?(\d)", text.strip())
    letters = {
        word[-1] for word in name if re.fullmatch(r"[pc]?[a-z](?:stage)?", word) and len(word) < 3
    }
    letters |= {word[0] for word in name if word == "grade" or re.fullmatch(r"[tnm]stage", word)}
    if coded and coded[1].lower() in (letters or {"t"} if "stage" in name else letters):
        return float(coded[2])
    return spellings.numeral(text)
