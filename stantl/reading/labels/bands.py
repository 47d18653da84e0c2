"""Bands of a number, such as "<60", "60–79" and "≥80", and where they meet."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from stantl.checks import Array
from stantl.formula.syntax import level_text
from stantl.reading.labels import spellings

_PHRASES = {
    r"⩾|≧|> ?=|=>|\bat least\b|\bfrom\b": "≥",
    r"⩽|≦|< ?=|=<|\bat most\b|\bup to\b": "≤",
    r"\b(?:or|and) (?:more|older|over|above|greater|higher|up|longer|later)\b": "+",
    r"\b(?:or|and) (?:less|younger|under|below|fewer|lower)\b": "↓",
    r"\b(?:(?:more|older|greater|higher|longer|larger) than|over|above|after)\b": ">",
    r"\b(?:(?:less|younger|fewer|lower|shorter|smaller) than|under|below|before)\b": "<",
    r"[$€£]|(?<=\d)[, ](?=\d{3}(?!\d)(?![\])]))": "",
    r"[–—‐~∼〜]|,? \bto\b|\bto\b": "~",
    "−": "-",
    "·": ".",
}
_N = r"(-?\d*\.?\d+|-?inf|\b(?:[ivx]+|one|two|three|four|five)\b)"
_UNIT = r"(?: ?([^-~<>≤≥+↓\d\s(),][^-~<>≤≥+↓(),]*?|[x×]? ?10\^?\d+ ?/ ?\w+))?"
_ONE_SIDED = re.compile(rf"([<>≤≥]) ?{_N}{_UNIT}|{_N}{_UNIT} ?([+↓~-]){_UNIT}")
_TWO_SIDED = re.compile(
    rf"([>≥])? ?{_N}{_UNIT} ?(?:[-~]|(?:and|&|,) ?(?=[<≤])) ?([<≤])? ?{_N}{_UNIT}"
)
_BRACKETED = re.compile(rf"([(\[]){_N}, ?{_N}([)\]])")
_BETWEEN = re.compile(rf"{_N} ?([<≤]) ?[^\W\d][\w ]*? ?([<≤]) ?{_N}{_UNIT}")
_RELATIVE = re.compile(r"sd|.*(tile|median|mean|uln|normal|times|fold).*|x|st|nd|rd|th")


@dataclass(frozen=True, order=True)
class Band:
    """An interval of a numeric variable, from ``low`` to ``high``.

    ``has_low`` and ``has_high`` say whether each end belongs to the band. They are None if the
    label has no sign that says so, and the end then counts as inside.
    """

    low: float = -math.inf
    high: float = math.inf
    has_low: bool | None = None
    has_high: bool | None = None
    to_next: bool = False  # as in "30~", it reaches to the next band

    def holds(self, values: Array) -> Array:
        """Return a boolean mask of the ``values`` that lie in the band."""
        above = values > self.low if self.has_low is False else values >= self.low
        return above & (values < self.high if self.has_high is False else values <= self.high)

    def condition(self, key: str) -> str:
        """Return the condition that ``key`` is in the band, such as ``60 <= age < 80``."""
        low, high = level_text(self.low), level_text(self.high)
        key = key if re.fullmatch(r"[\w.]+(\(.*\))?|`.*`", key) else f"({key})"
        if self.low == self.high:
            return f"{key} == {low}"
        if math.isinf(self.high):
            return f"{key} {'>' if self.has_low is False else '>='} {low}"
        upper = f"{key} {'<' if self.has_high is False else '<='} {high}"
        return (
            upper
            if math.isinf(self.low)
            else f"{low} {'<' if self.has_low is False else '<='} {upper}"
        )


def read_band(text: str) -> Band | None:
    """Return the band that a label such as "60–79 years" states.

    The result is None if the label is no band, or states anything else but a unit.
    """
    text = " ".join(unicodedata.normalize("NFKC", text[:80]).casefold().split())
    for pattern, symbol in _PHRASES.items():
        text = re.sub(pattern, symbol, text)
    text = text.strip()
    if found := _BRACKETED.fullmatch(text):
        return _band(found[2], found[3], found[1] == "[", found[4] == "]")
    if found := _BETWEEN.fullmatch(text):
        return _band(found[1], found[4], found[2] == "≤", found[3] == "≤", found[5])
    if found := _TWO_SIDED.fullmatch(text):
        ends = (found[1] and found[1] == "≥", found[4] and found[4] == "≤")
        return _band(found[2], found[5], *ends, found[3], found[6])  # type: ignore[arg-type]
    if not (found := _ONE_SIDED.fullmatch(text)):
        return None
    sign, number, units = found[1] or found[6], found[2] or found[4], found.group(3, 5, 7)
    if sign in "<≤↓":
        return _band("-inf", number, None, sign != "<", *units)
    band = _band(number, "inf", sign != ">", None, *units)
    return band and replace(band, to_next=sign in "~-")


def _band(
    low: str, high: str, has_low: bool | None, has_high: bool | None, *units: str | None
) -> Band | None:
    """Return the band between two printed ends, such as "60", "iv" or "inf".

    The result is None if the ends are not increasing numbers, or if one of the ``units`` printed
    beside them is no plain unit, as "SD" and "percentile" are not.
    """
    ends = [
        spellings.numeral(end) if end.isalpha() and end != "inf" else float(end)
        for end in (low, high)
    ]
    for unit in filter(None, units):
        counted = re.fullmatch(r"% ?[a-z]*|[a-z]{3,}( ?/ ?[a-z]+)?", unit := unit.strip())
        if _RELATIVE.fullmatch(unit) or not (counted or spellings.step_of(unit) == 1):
            return None
    if ends[0] is None or ends[1] is None or not ends[0] < ends[1]:
        return None
    return Band(ends[0], ends[1], has_low, has_high)


def overlap(bands: list[Band]) -> bool:
    """Whether any two of the bands share more than an end point."""
    ordered = sorted(bands, key=lambda band: (band.low, band.high))
    return any(a.high > b.low and not a.to_next for a, b in pairwise(ordered))


def joined(bands: list[Band], whole: bool) -> tuple[list[Band], list[float]]:
    """Close the cracks between one variable's bands, so that "60–79" beside "≥80" reaches to 80.

    Return the new bands, in the order given, and the end points whose band had to be guessed. A
    shared end goes to the band that its sign names, or else follows the other bands' signs. If
    ``whole``, the bands are all the levels of a factor, and the outer two extend to infinity.
    """
    order = sorted(range(len(bands)), key=lambda at: (bands[at].low, bands[at].high))
    found, guessed = [bands[at] for at in order], []
    upward = any(b.has_low is False or b.has_high for b in found)
    upward &= not any(b.has_high is False or b.has_low for b in found)
    # Do the bands share their ends? "21–50" beside ">50" starts just after a round number.
    touching = [b for a, b in pairwise(found) if a.high == b.low]
    shared = any(b.has_low is None or found[0].low % 5 != 1 for b in touching)
    for at in range(len(found) - 1):
        a, b = found[at : at + 2]
        if meeting := _meeting(a, b, upward):
            point, below, sure = meeting
            guessed += [point] * (not sure)
            found[at] = a if a.low == a.high else replace(a, high=point, has_high=below)
            found[at + 1] = b if b.low == b.high else replace(b, low=point, has_low=not below)
    first, last = found[0], found[-1]
    if whole and first.low < first.high:
        found[0] = replace(first, low=-math.inf)
    elif shared and first.has_low is None and -math.inf < first.low < first.high:
        found[0], guessed = replace(first, has_low=not upward), [*guessed, first.low]
    if whole and last.low < last.high:
        found[-1] = replace(found[-1], high=math.inf)
    return [found[order.index(at)] for at in range(len(bands))], guessed


def _meeting(a: Band, b: Band, upward: bool) -> tuple[float, bool, bool] | None:
    """Find the cut point between band ``a`` and the next band up, ``b``.

    Return the point, whether it belongs to ``a``, and whether that is sure. Return None if a real
    gap lies between them. Where no sign decides, ``upward`` says that bands hold their upper ends.
    """
    if a.to_next:
        return b.low, b.has_low is False, True
    if a.high == b.low:
        claims = [True if x.low == x.high else has for x, has in ((a, a.has_high), (b, b.has_low))]
        if claims[0] == claims[1]:
            return b.low, upward, False
        return b.low, not claims[1] if claims[0] is None else claims[0], True
    digits = max(len(level_text(end).partition(".")[2]) for end in (a.high, b.low))
    if b.low - a.high > 1.001 * 10.0**-digits or a.low == a.high or b.low == b.high:
        return None
    if a.has_high is not None:
        return a.high, a.has_high, True
    if b.has_low is None and upward:
        return a.high, True, True
    return b.low, b.has_low is False, True


def outside(bands: list[Band], values: Array) -> Array:
    """Return a boolean mask of the ``values`` that lie in none of the bands."""
    return ~np.any([band.holds(values) for band in bands], axis=0)
