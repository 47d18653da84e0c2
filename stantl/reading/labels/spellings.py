"""The words that papers put around a variable's name, and the ways that they spell levels."""

import re
import unicodedata
from collections.abc import Iterable

from stantl.reading.events import polarity

_UNIT = (
    r"y(?:ea)?rs?|y|months?|mos?|w(?:ee)?ks?|w|days?|d|h(?:ou)?rs?|h|min(?:ute)?s?|sec(?:ond)?s?|s"
    r"|ms|[kmcµμundp]?(?:m|g|l|mol|eq|pa|iu|u)|gm|gr(?:ams?)?|lit(?:er|re)s?|mm ?hg|cm ?h2o"
    r"|lbs?|ft|in|inch(?:es)?|bpm|beats|breaths|cells|units?|points?|score|percent|pct|%"
    r"|°? ?[cf]|°|degrees?|[$€£]|usd|eur|dollars?|gy|kcal|count"
)
_POWERED = rf"(?:[x×*]? ?10\^?\d+ ?)?(?:{_UNIT})\^?[23]?"
_UNITS = rf"(?:{_POWERED}|[x×*]? ?10\^?\d+|(?=/))(?: ?/ ?(?:1\.73 ?)?{_POWERED})*"
_SIZE = r"\d{1,3}(?:,\d{3})+|\d*\.?\d+"
_FALL = r"decrease|decrement|reduction|decline|drop|fall|lower|younger|less"
_RISE = rf"increase|increment|rise|higher|older|added|change|more|{_FALL}"
_STEP = re.compile(
    rf"(?:(?:continuous|linear)[,;]? ?)?(?:(?:in )?{_UNITS}(?: old)?[,;]? ?)??"
    r"(?:(?:per|each|for each|for every)(?: an?| one| each| additional| (?:in|de)crease of)?"
    rf"(?: (?P<size>{_SIZE}))?[- ]?(?:{_UNITS})?(?: (?:{_RISE}|of age))?"
    rf"|(?:\+ ?|units? ?= ?)(?P<plus>{_SIZE}) ?(?:{_UNITS})?"
    rf"|(?:one|(?P<rise>{_SIZE}))[- ]?(?:{_UNITS}) (?:{_RISE})s?)?"
)
# Units that a column's name may end in, and that are not the same as one another.
_SAME_UNITS = (
    r"y(ea)?rs?|y",
    r"months?|mos?",
    r"w(ee)?ks?",
    r"days?|d",
    r"h(ou)?rs?|h",
    r"min(ute)?s?",
    *["mm", "cm", "m", "kg", "g", "mg", "ml", "lbs?", "in(ch(es)?)?"],
)
_SEXES = (
    {"m", "male", "males", "man", "men", "boy", "boys"},
    {"f", "female", "females", "woman", "women", "girl", "girls"},
)
_SYNONYMS = (
    {"former", "ex", "past", "previous"},
    {"l", "left"},
    {"r", "right"},
    {"medium", "middle", "intermediate"},
    {"missing", "unknown"},
)
_NUMERALS = (
    ["0", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x"],
    ["none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"],
)
_COMMON = re.compile(
    r"[^a-z]*|[a-z]\d*|[ivx]+|low(er)?|medium|middle|intermediate|high(er)?|mild|moderate|severe"
    r"|(ab)?normal|others?|none|unknown|missing|never|ever|former|current|poor|good|early|late"
)
# Any character but those of words and plain punctuation may change what a label means.
SYMBOL = r"[^\w\s.,;:()\[\]{}/\\'\"`´‘’“”\-‐‑–—−%#*†‡§¶?°$€£&®™^×·•\u0300-\u036f\u00ad]"
NO_VALUE = re.compile(
    r"(?i)(data )?(missing|unknown|not (known|recorded|available|stated|reported))( data)?"
    r"|n/?a|nan|null|unk|[?.]"
)


def folded(text: str) -> str:
    """Return text in a form for comparing, without its case, spacing or punctuation.

    Symbols such as ``>=`` stay, and so do the decimal points, signs and ranges of numbers.
    """
    text = unicodedata.normalize("NFKC", text).casefold()
    text = re.sub("[≥⩾]", ">=", re.sub("[≤⩽]", "<=", text))
    text = re.sub(r"(?<=\d) ?(?:[-–—∼]|to) ?(?=\d)", "~", text.replace("−", "-"))
    kept = rf"[^\W_]+|[<>=+~']|(?<=\d)\.(?=\d)|^[-%]|-$|{SYMBOL}"
    return "".join(re.findall(kept, with_primes(text.strip())))


def with_primes(text: str) -> str:
    """Return text with the primes of a spline's term, as in "age″", written as apostrophes.

    An apostrophe inside a word is dropped.
    """
    text = text.replace("″", "''").replace("‴", "'''")
    return (
        re.sub(r"['’′](?=\w)", "", re.sub("[’′]", "'", text)) if re.search("['’′]", text) else text
    )


def step_of(qualifier: str) -> float | None:
    """Return the number of units that a coefficient is for, so 10 for "per 10 mmHg".

    It is negative for a fall, and 1 for a bare unit or empty text. It is None for any other words,
    since "per SD" or "log" changes the coefficient by an unknown amount.
    """
    words = " ".join(unicodedata.normalize("NFKC", qualifier).casefold().split())
    words = re.sub(r"^(in |per )?decades?\b", "per 10 years", words)
    # A rate such as "mL per feed/kg" is one unit, and no step.
    if re.fullmatch(
        rf"(?:{_POWERED})(?:(?: per |/)(?!sd|iqr|decade)[a-z]+)+", words[:60]
    ) and not re.match(r"(y\w*|units?|points?) ", words):
        return 1.0
    if not (found := len(words) < 60 and _STEP.fullmatch(words)):
        return None
    size = float((found["size"] or found["plus"] or found["rise"] or "1").replace(",", ""))
    return (-size if re.search(_FALL, words) else size) or None


def split_unit(column: str) -> tuple[str, str]:
    """Split a column's name such as ``age_years`` into its stem and its unit, which may be ""."""
    unit = rf"(?:{_UNIT}|kg_?m2|[mu]?(?:g|mol)_?[dm]?l)"
    parts = re.fullmatch(rf"(?i)(.+?)[_. ]\(?(?:in[_. ])?({unit})\)?", column)
    return (parts[1], parts[2]) if parts else (column, "")


def units_in(words: str) -> list[str]:
    """The units that ``words`` state."""
    text = unicodedata.normalize("NFKC", words).casefold().replace("decade", "year")
    return re.findall(
        rf"(?<![^\W\d])(?!in |units?|points?)(?:{_POWERED})(?: ?/ ?{_POWERED})*(?![^\W\d])", text
    )


def allows_unit(words: str, unit: str) -> bool:
    """Whether a label's ``words`` agree with the ``unit`` that a column's name ends in.

    They also agree if either states no unit.
    """
    stated = units_in(words)
    same = next((p for p in _SAME_UNITS if re.fullmatch(p, unit.lower())), re.escape(folded(unit)))
    return not unit or all(re.fullmatch(same, folded(word) or "pct") for word in stated)


def sex_of(text: str) -> int | None:
    """0 for a word that means male, 1 for female, and None for any other."""
    return next((at for at, words in enumerate(_SEXES) if folded(text) in words), None)


def sign_of(text: str) -> int | None:
    """Return 1 for a level such as "yes" or "+", 0 for "no" or "-", and None for any other."""
    word = folded(text.replace("–", "-"))
    return {"+": 1, "+ve": 1, "-": 0, "-ve": 0, "any": 1, "none": 0}.get(word, polarity(text))


def numeral(text: str) -> float | None:
    """Return the number that "2", "II" or "two" stands for, or None for other text."""
    word = text.strip().casefold()
    if re.fullmatch(r"-?\d+(\.\d+)?", word):
        return float(word)
    return next((float(words.index(word)) for words in _NUMERALS if word in words), None)


def is_common(level: str) -> bool:
    """Whether a level, such as "yes" or "high", is too common to identify its variable."""
    return sign_of(level) is not None or bool(_COMMON.fullmatch(folded(level)))


def other_spelling(level: str, others: Iterable[str]) -> str | None:
    """Return the first of ``others`` that is ``level`` spelled in another way, or None.

    The two may differ in case or spacing, or be words for the same sex, or for yes or for no.
    """

    def plain(text: str) -> str:
        return "".join(text.casefold().split())

    def meanings(text: str) -> set[tuple[str, object]]:
        is_word = text.strip().isalpha() and text.strip().casefold() not in ("any", "none")
        found = {"text": plain(text), "sex": sex_of(text), "sign": sign_of(text)}
        return {(k, v) for k, v in found.items() if v is not None and (is_word or k == "text")}

    own = meanings(level)
    return next((other for other in others if own & meanings(other)), None)


def same_level(text: str, levels: Iterable[str]) -> str | None:
    """Return the one of ``levels`` that ``text`` means, or None if none or several do.

    The spelling is compared first, and then words for a sex, for yes and no, numerals and synonyms.
    """
    levels, word = list(levels), folded(text)
    if text in levels or len(levels) > 1000:
        return text if text in levels else None
    words = {level: folded(level) for level in levels}
    sex, sign, number = sex_of(text), sign_of(text), numeral(text)
    sexes = sex is not None and all(
        sex_of(v) is not None or len(v) > 2 or v.upper() in "UOX" for v in levels
    )
    yes_no = sign is not None and len(levels) < 3 and all(sign_of(v) is not None for v in levels)
    synonyms = next((group for group in _SYNONYMS if word in group), set())
    for matching in (
        [level for level in levels if word and words[level] == word],
        [level for level in levels if sexes and sex_of(level) == sex],
        [level for level in levels if yes_no and sign_of(level) == sign],
        [level for level in levels if number is not None and numeral(level) == number],
        [level for level in levels if words[level] in synonyms],
    ):
        if len(matching) == 1:
            return matching[0]
    return None
