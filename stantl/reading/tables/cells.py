"""The numbers in a cell, as journals, software and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from stantl.errors import InputError

_LONGEST = 200  # a longer cell is prose
_MISSING = re.compile(
    r"(?i)[-.…·\s]*|#?n/?a|<na>|n\.a\.|nan|null|none|\((omitted|empty|dropped|aliased)\)"
    r"|0 +\((omitted|empty)\)|1 +\((omitted|empty)\)|\(?na ?(-|,|to) ?na\)?"
)
_REFERENCE = re.compile(
    r"(?i)([01]([.,]0+)? ?)?[(\[]?(ref(eren(ce|t))?|base(line)?)\.?"
    r"( (group|category|cat\.?|level|value))?[)\]]?( [(\[][-a-z/ ]*[)\]]|( ?= ?| \(?)1(\.0+)?\)?)?"
    r"[*†‡]*|1(\.0+)? ?\((n/?a|-+)\)"
)
_ABSENT = re.compile(
    r"(?i)(not (includ|enter|select|retain|us|test|assess|analy[sz]|evaluat|consider)ed|excluded"
    r"|removed|eliminated|not in|not sig\w*\.?|non-? ?significant|not applicable|n\.? ?[si]\.?)"
    r"( (in|into|from))?( the)?( final| multivaria\w+)?( model| analysis)?[*†‡]*"
)
_COUNT = re.compile(r"\d[\d., ]*(/[\d., ]+|%)?( ?[(\[][-–\d.,/% ]+[)\]])?[*†‡]*")
_STRAY_SPACE = re.compile(r"(?<![\d.])(\d*\.) (?=\d)|(?<![\d.])(\d+) (?=\.\d+(?![\d.]))(?<=^\d )")
_BOLD = re.compile(r"( *)(\*\*|__)([^\s*_].{0,500}?)\2")
_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒―", "-")
    | dict.fromkeys("·∙‧", ".")
    | {"[": "(", "]": ")", "∗": "*", "∼": "~"}
)
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_GROUPED = r"[1-9]\d{0,2}(?:%s\d{3})+"
_PLAIN = re.compile(r"-?\d+(?:\.(\d*))?(?:[eE]([-+]?\d{1,3}))?", re.ASCII)
_WORDS = re.compile(
    r"(?i)\d\d(?:[.,]\d)? ?% ?(?:cr?i|c\.i\.|confidence interval)[:,=]?|\b(?:cr?i|a?[oh]r"
    r"|s\.?e\.?)\b[:=]?"
)
# N stands for a number, and P for one marked as a p-value.
_SHAPES = re.compile(
    r"(?P<head>N)?(?:\((?P<single>N)\)|±(?P<plus>N))?(?:[,;]?(?P<open>\()?(?P<pair>N[,;~]?N)"
    r"(?:[,;]?P)?(?(open)\)))?(?:\((?P<late>N)\))?"
    r"(?:[,;]?\(?P\)?|(?<=\))[,;](?P<tail>N))?"
)


class Number(NamedTuple):
    """A printed value, and the range that was rounded to it."""

    value: float
    low: float
    high: float


class Values(NamedTuple):
    """The parts of a cell such as ``1.51** (1.26–1.81, p=0.002)``."""

    head: Number | None = None
    single: Number | None = None  # alone in brackets
    pair: tuple[Number, Number] | None = None
    p: Number | None = None
    starred: bool = False


def clean(cell: str) -> str:
    """Return a cell without odd spaces, colour codes, bold, or a spreadsheet's formula guards."""
    if not (cell.isascii() and cell.isprintable()):
        cell = re.sub("\x1b\\[[\\d;]*m|[\0\u200b\ufeff\ud800-\udfff]", "", cell)
        cell = unicodedata.normalize("NFC", re.sub(r"[^\S ]", " ", cell))
    cell = cell.rstrip()
    if cell.endswith(("**", "__")) and (bold := _BOLD.fullmatch(cell)):
        cell = bold[1] + bold[3]
    if cell.lstrip().startswith(("'", '="')):
        return re.sub(r"^'(?='*[-+=@\d])", "", re.sub(r'^="(.*)"$', r"\1", cell.lstrip()))
    return cell


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that there is no value."""
    return len(cell) < 30 and bool(_MISSING.fullmatch(cell.translate(_SIGNS).strip()))


def is_reference(cell: str) -> bool:
    """Whether a cell marks a factor's reference level, as ``1.00 (ref)`` does."""
    return len(cell) < 40 and bool(_REFERENCE.fullmatch(" ".join(cell.translate(_SIGNS).split())))


def is_absent(cell: str) -> bool:
    """Whether a cell says in words that its term is not in the model."""
    return len(cell) < 60 and bool(_ABSENT.fullmatch(cell.strip()))


def is_count(cell: str) -> bool:
    """Whether a cell is a count or a share, such as ``80/150 (53%)``."""
    return len(cell) < 60 and bool(re.search("[/%]", cell) and _COUNT.fullmatch(cell.strip()))


def is_estimate(cell: str) -> bool:
    """Whether a cell is a number with decimals, inside the interval that follows it."""
    if not (parts := shape(cell)) or not (parts.head and parts.pair):
        return False
    low, high = parts.pair
    return low.low <= parts.head.value <= high.high and parts.head.high - parts.head.low < 0.5


def has_stray_space(cell: str) -> bool:
    """Whether a space has got into a number, as in ``0. 115``."""
    return " " in cell and bool(_STRAY_SPACE.search(cell[:_LONGEST]))


def shape(cell: str) -> Values | None:
    """Parse a cell with a decimal point, or failing that with a decimal comma.

    Return the cell's numbers as `Values`, or None if it is empty or not made of numbers.
    """
    return parse(cell, ".") or parse(cell, ",")


@lru_cache(maxsize=20_000)
def parse(cell: str, decimal: str) -> Values | None:
    """Split a cell into its leading number, bracketed number, interval and p-value.

    ``decimal`` is the decimal mark. Return None if the cell is not made of numbers.
    """
    if not 0 < len(cell := cell.strip()) <= _LONGEST:
        return None
    if decimal == "." and _PLAIN.fullmatch(cell):
        return Values(_number(cell))
    text = _bare(cell)
    group = "," if decimal == "." else r"\."
    digits = rf"(?:{_GROUPED % group}(?!\d)|\d+)(?:[{decimal}]\d+|\.(?!\d))?|[{decimal}]\d+"
    pattern = rf"(p ?[=:]? ?)?([<>≤≥]=? ?)?((?<![\d.])[-+]?(?:(?:{digits})(?:e[-+]?\d+)?|inf))"
    numbers: list[Number] = []
    p_values: list[Number] = []

    def take(match: re.Match[str]) -> str:
        written = re.sub(group, "", match[3]).replace(",", ".")
        (p_values if match[1] else numbers).append(_number(written, (match[2] or " ")[0]))
        return "P" if match[1] else "N"

    skeleton = re.sub(pattern, take, text)
    # Numbers must be apart: "1.2.3" is not two of them, and nor is "1,5" beside decimal points.
    leads = re.match(r"\(?N,N", skeleton) and re.fullmatch(r"\(?-?\d+,\d[^.]*", text)
    split = leads or (decimal == "." and "." not in text and re.search(r"(?<!\d)0,\d{2}", text))
    if re.search(r"[NP][NP]", skeleton) or split:
        return None
    found = _SHAPES.fullmatch(skeleton.replace(" ", ""))
    if not found or not (numbers or p_values):
        return None
    if found["head"] and found["pair"] == "NN" and not found["open"]:
        return None  # three cells, and not an estimate with its interval
    queue = iter(numbers)
    head = next(queue) if found["head"] else None
    single = next(queue) if found["single"] or found["plus"] else None
    pair = (next(queue), next(queue)) if found["pair"] else None
    single = next(queue) if found["late"] else single
    if found["tail"]:
        p_values.append(next(queue))
        if not 0 <= p_values[0].value <= 1:
            return None
    if pair and 0 <= pair[0].value <= -pair[1].value and found["pair"] == "NN":
        pair = pair[0], Number(-pair[1].value, -pair[1].high, -pair[1].low)  # "1.2 -1.8"
    return Values(head, single, pair, next(iter(p_values), None), "*" in cell or "∗" in cell)


def _bare(cell: str) -> str:
    """Return a cell's text in the plain form that `parse` matches.

    It is in lower case, without footnote marks or typography, and has ~ between a range's ends.
    """
    text = re.sub(r"(?<=10)[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: "^" + m[0].translate(_SUPERSCRIPTS), cell)
    text = re.sub("[ᵃᵇᶜᵈᵉᶠ⁰¹²³⁴⁵⁶⁷⁸⁹]", "", text)
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS).lower().replace("+/-", "±")
    text = _STRAY_SPACE.sub(r"\1\2", re.sub(r"^\([a-h]\) ?", "", text))
    text = re.sub(r"^([^()]*\([^()]*\))\)$", r"\1", text)  # a bracket closed twice
    text = re.sub(r" ?[x×*] ?10\^\(?([-+]?\d+)\)?", r"e\1", text)
    text = re.sub(r"10\^(-\d+)", r"1e\1", _WORDS.sub(" ", text))
    text = re.sub(r"[*†‡§¶#¥‖]+|(?<=[\d)]) ?(\^?[a-d]\^?|ns|\++| \.)(?= *$| *\()", "", text)
    text = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))(?!\d{3}\.\d*[-~ ,])", "", text)
    text = re.sub(r"(?<=\d)e([-+]) (?=\d)", r"e\1", text)
    text = re.sub(r"(?<=[\df])(?:-| +- +|- +| *to *| *~ *)(?=[-+.,\di>])", "~", text)
    return re.sub(r"^([\d.,]+)-$", r"-\1", re.sub(r"(?<=[-+]) +", "", text).strip())


def with_minus(cell: str) -> str:
    """Rewrite a spreadsheet's (0.5) as -0.5. Use it only where brackets can mean nothing else."""
    return re.sub(r"^ *\((\d*[.,]?\d+(?:[eE][-+]?\d+)?)\)$", r"-\1", cell)


def _number(text: str, relation: str = "") -> Number:
    """Return a printed number with the range that rounds to it, such as 1.15 to 1.25 for 1.2.

    If ``relation`` is < or >, the range runs from the number down to 0, or up to infinity.
    """
    value = float(text)
    mantissa, _, exponent = text.lower().partition("e")
    places = len(mantissa.partition(".")[2]) - max(-400, min(400, float(exponent or 0)))
    half = 0.5 * 10.0 ** -max(places, -300) if math.isfinite(value) else 0.0
    if relation in ("<", "≤"):
        return Number(value, min(0.0, value), value)
    if relation in (">", "≥"):
        return Number(value, value, math.inf)
    return Number(value, value - half, value + half)


def decimal_mark(cells: Iterable[str], where: str, others: Iterable[str] = ()) -> str:
    """Return the decimal mark that ``cells`` use: "." (the default) or ",".

    ``1,234`` alone could be either, and the cells in ``others`` may then tell. Raise InputError if
    they do not, or if ``cells`` mix the two marks.
    """
    proof, doubtful = _marks(cells)
    if len(proof) == 2:
        raise InputError(f"{where} mixes decimal marks: {proof['.']!r} and {proof[',']!r}.")
    if not proof and "," in doubtful and len(proof := _marks(others)[0]) != 1:
        raise InputError(
            f"{where}: the comma in {doubtful[',']!r} could mark decimals or thousands. "
            "Say which: as_source(table, decimal=',') or decimal='.'."
        )
    return next(iter(proof), ".")


def _marks(cells: Iterable[str]) -> tuple[dict[str, str], dict[str, str]]:
    """Return the decimal marks that some cell proves, and those that may separate thousands.

    Each of the two dicts maps a mark to the first cell that shows it.
    """
    proof: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for cell in cells:
        if "." in proof and "," not in cell:
            continue
        point, comma = parse(cell, "."), parse(cell, ",")
        if point and comma and point != comma:
            runs = re.findall(r"[\d.,]*[.,]\d+", _bare(cell))
            for run in runs:
                mark = re.findall("[.,]", run)[-1]
                grouped = re.fullmatch(_GROUPED % re.escape(mark), run)
                (doubtful if grouped else proof).setdefault(mark, cell.strip())
        elif bool(point) != bool(comma):
            proof.setdefault("." if point else ",", cell.strip())
    return proof, doubtful
