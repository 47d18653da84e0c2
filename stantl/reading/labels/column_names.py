"""Which column a paper's name for a variable means."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from stantl.reading.labels import spellings

# Words that a paper adds to a variable's name, and a column's name leaves out or the reverse.
_NEUTRAL = {
    *[
        "of",
        "the",
        "at",
        "on",
        "has",
        "is",
        "patient",
        "baseline",
        "admission",
        "presence",
        "history",
        "use",
        "status",
    ],
    *[
        "tumor",
        "clinical",
        "pathological",
        "pathologic",
        "histological",
        "histologic",
        "lymph",
        "mellitus",
    ],
    *["serum", "plasma", "disease"],
}
# These words say that a variable is a quantity, which a yes/no column is not.
_QUANTITY = {*["score", "level", "count", "number", "num", "n", "value", "concentration"]}
# These say that a variable was cut into groups, so that a slope would be for each group.
_GROUPING = {*["group", "category", "band", "class", "cat", "grp"]}
# Adding one of these words to a name makes it another variable, or only one level of the same.
_TELLING = re.compile(
    r"no|non|not|un\w+|without|absen\w+|free|vs|versus|ref|referen\w+|or|x|by|interaction|per|each|log\d*|ln"
    r"|sqrt|squared?|sq|cub\w+|quadratic|spline|inverse|cent(er|re)\w*|standardi\w+|z|sd|iqr|\w+tile"
    r"|ratio|change|delta|diff\w*|gain|loss|increased?|decreased?|duration|time|since|length|year"
    r"|age|onset|frequency|rate|dose|type|site|family|(grand)?(m|f)[oa]ther|[mp]aternal|parental"
    r"|partner|spouse|child|donor|recipient|household|passive|previous|prior|recurrent|post\w*"
    r"|follow|elevated|raised|reduced|large|small|big|old\w*|young\w*|long|short|advanced|heavy"
    r"|poorly|well|over\w*|hyp(o|er)\w+|max\w*|min\w*|peak|any|multiple|only|missing|group|category"
    r"|reciprocal|root|exp\w*|power|abs\w*|δ|percent\w*|normali\w+|transform\w*|scaled|doubling|fold"
    r"|logit|logarithm\w*|log[e]|negative|minus|plus|half|twice|double|times|rank\w*|cumulative"
    r"|capped|truncated|winsori\w+|band|class|[ivx]+[a-c]|.*\W|(?!\d+(st|nd|rd|th)).*\d.*"
)
_AT_ENTRY = r"(?i)\bat[ _](diagnosis|dx|surgery|entry|enrol\w+|inclusion|presentation|randomi\w+)"
_SPELLINGS = {
    "gender": "sex",
    "smoker": "smoking",
    "smoke": "smoking",
    "diabetic": "diabete",
    "hypertensive": "hypertension",
    "aged": "age",
    "categorie": "category",
    "tumour": "tumor",
}


class Match(NamedTuple):
    """A column that a name may mean."""

    column: str
    unit: str = ""  # the unit that the column's name ends in, and the paper's name lacks
    only_levels: bool = False  # the name matches only if a level or a band follows it
    quantity: bool = False  # the name has a word such as "score" that the column's lacks


def words_of(name: str) -> list[str]:
    """Split a name into lower-case words, with one spelling for plurals and common variants."""
    text = unicodedata.normalize("NFKC", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name))
    text = re.sub("[−–]", "-", text)
    text = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    text = re.sub(r"\bno\.? of\b", "number", text.casefold().replace("haem", "hem"))
    words = re.findall(
        rf"[^\W_]+|['×*·:#^]|^%|-$|{spellings.SYMBOL}",
        spellings.with_primes(text.replace("blood pressure", "bp")),
    )
    singular = (re.sub(r"(?<=\w{3}[^su])s$", "", word) for word in words)
    return [_SPELLINGS.get(word, word) for word in singular]


def _core(words: list[str], dropped: set[str]) -> str:
    """Return the words run together, less the ``dropped`` ones unless no others are left."""
    return "".join([word for word in words if word not in dropped] or words)


def _telling_words(name: str) -> set[str]:
    """Return the words that identify a variable, so not "serum", "score" or "at diagnosis".

    A name that has only such words keeps them.
    """
    words = set(words_of(re.sub(_AT_ENTRY, "", name.replace("_", " "))))
    return words - _NEUTRAL - _QUANTITY or words


def _is_idle(word: str) -> bool:
    """Whether a word could be added to a variable's name without making it another's."""
    level = spellings.is_common(word) or spellings.sex_of(word) is not None
    unit = spellings.step_of(word) is not None
    return not (level or unit or spellings.numeral(word) is not None or _TELLING.fullmatch(word))


def are_related(name: str, column: str) -> bool:
    """Whether a label's name and a column's share a word, or the first five letters of one."""
    return bool({word[:5] for word in words_of(name)} & {word[:5] for word in words_of(column)})


class ColumnNames:
    """An index of column names, in which a paper's name for a variable is looked up."""

    def __init__(self, columns: Iterable[str]) -> None:
        self._tiers: list[dict[str, list[Match]]] = [defaultdict(list) for _ in range(6)]
        self._words: dict[Match, set[str]] = {}
        for column in columns:
            stem, unit = spellings.split_unit(column)
            words = words_of(stem)
            self._words[Match(column, unit)] = _telling_words(stem)
            self._tiers[0][spellings.folded(column)].append(Match(column))
            keys = (
                spellings.folded(stem),
                " ".join(sorted(words)),
                _core(words, _NEUTRAL | _QUANTITY),
                _core(words, _NEUTRAL | _QUANTITY | _GROUPING),
            )
            for tier, key in zip(self._tiers[1:], keys, strict=False):
                tier[key].append(Match(column, unit))
            if spellings.sex_of(_core(words, {"is", "sex"})) is not None and len(stem) > 1:
                self._tiers[5]["sex"].append(Match(column))

    def exactly(self, name: str) -> list[Match]:
        """Return the columns called ``name``, whatever the case and punctuation.

        Failing those, return the columns that add only a unit to it, as ``age_years`` does.
        """
        word = spellings.folded(name)
        return self._tiers[0].get(word) or self._tiers[1].get(word, [])

    def loosely(self, name: str) -> list[Match]:
        """Return the columns that match ``name`` but for word order, spelling or neutral words.

        A column may also be named by the initials. Only the closest kind of match is returned.
        """
        if not (words := words_of(name)):
            return []
        core = _core(words, _NEUTRAL | _QUANTITY)
        initials = "".join(word[0] for word in re.findall(r"[^\W_]+", name.casefold()))
        found = self.exactly(name) or self._tiers[2].get(" ".join(sorted(words)))
        found = found or self._tiers[3].get(core)
        if not found and len(initials) > 2 and re.fullmatch(r"[-A-Za-z ]+", name):
            return self.exactly(initials)
        if found:
            said = _QUANTITY.intersection(words)
            return [m._replace(quantity=bool(said - set(words_of(m.column)))) for m in found]
        ungrouped = _core(words, _NEUTRAL | _QUANTITY | _GROUPING)
        found = self._tiers[4].get(ungrouped) or self._tiers[5].get(core, [])
        return [match._replace(only_levels=True) for match in found]

    def partly(self, name: str) -> list[Match]:
        """Return, as guesses, the columns whose words are a subset or a superset of ``name``'s.

        The extra words must not be ones that would make it another variable, such as "previous".
        """
        words, found = _telling_words(name), []
        for match, own in self._words.items():
            nested = bool(words and own) and (words <= own or own <= words)
            # "Gestational age" and "Donor sex" are not the patient's.
            personal = words != own and words & own <= {"age", "sex", "time"}
            if nested and not personal and all(map(_is_idle, words ^ own)):
                said = _QUANTITY.intersection(words_of(name)) - set(words_of(match.column))
                found.append(match._replace(quantity=bool(said)))
        return found
