"""The words that papers put around a variable's name, and the ways that they spell levels."""

import re
import unicodedata
from collections.abc import Iterable

from stantl.sources.events import polarity

_UNIT = (
    r"y(?:ea)?rs?|y|months?|mos?|w(?:ee)?ks?|days?|d|h(?:ou)?rs?|h|min(?:ute)?s?|sec(?:ond)?s?|s|ms"
    r"|[kmcµμund]?(?:m|g|l|mol|eq|pa|iu|u)|mm ?hg|lbs?|ft|in|inch(?:es)?|bpm|beats|breaths|cells"
    r"|units?|points?|score|percent|pct|%|°? ?[cf]|degrees?|[$€£]|usd|eur|dollars?|gy|kcal|count"
)
_POWERED = rf"(?:[x×*]? ?10\^?\d+ ?)?(?:{_UNIT})\^?[23]?"
_UNITS = rf"(?:{_POWERED}|[x×*]? ?10\^?\d+)(?: ?/ ?(?:1\.73 ?)?{_POWERED})*"
_STEP = re.compile(
    rf"(?:continuous[,;]? ?)?(?:(?:in )?{_UNITS}[,;]? ?)??"
    r"(?:(?:per|each|for each|for every)(?: an?| one| each| additional)?"
    rf"(?: (?P<size>\d{{1,3}}(?:,\d{{3}})+|\d*\.?\d+))?[- ]?(?:{_UNITS})?"
    r"(?: (?:increase|increment|rise|higher|older))?)?"
)
_SEXES = ({"m", "male", "males", "man", "men"}, {"f", "female", "females", "woman", "women"})


def folded(text: str) -> str:
    """Text without its case, spacing or punctuation, but for what tells numbers apart."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("≥", ">=").replace("≤", "<=")
    text = re.sub(r"(?<=\d) ?(?:[-–—]|to) ?(?=\d)", "~", text.replace("−", "-"))
    return "".join(re.findall(r"[^\W_]+|[<>=+~]|(?<=\d)\.(?=\d)|^-|-$", text.strip()))


def step_of(qualifier: str) -> float | None:
    """How many units "years" or "per 10 mmHg" says that a coefficient is for.

    None for any other words. "per SD" or "log" changes the coefficient by an unknown amount.
    """
    words = " ".join(unicodedata.normalize("NFKC", qualifier).casefold().split())
    if not (found := len(words) < 60 and _STEP.fullmatch(words)):
        return None
    return float((found["size"] or "1").replace(",", "")) or None


def without_unit(column: str) -> str:
    """A column's name, less an ending such as _years."""
    parts = re.fullmatch(rf"(?i)(.+?)[_. ]\(?(?:in[_. ])?(?:{_UNIT})\)?", column)
    return parts[1] if parts else column


def same_level(text: str, levels: Iterable[str]) -> str | None:
    """The one level that ``text`` spells, if there is one."""
    levels, word = list(levels), folded(text)
    sex = next((words for words in _SEXES if word in words), set())
    sexes = all(any(folded(level) in words for words in _SEXES) for level in levels)
    yes_no = len(levels) < 3 and all(polarity(level) is not None for level in levels)
    for matching in (
        [level for level in levels if level == text],
        [level for level in levels if word and folded(level) == word],
        [level for level in levels if sexes and folded(level) in sex],
        [level for level in levels if yes_no and polarity(level) == polarity(text)],
    ):
        if len(matching) == 1:
            return matching[0]
    return None
