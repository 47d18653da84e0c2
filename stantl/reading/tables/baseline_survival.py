"""The baseline survival that a Cox model's table prints in a row or a note.

A value is taken only where its time is plain. Anything else gets a warning, and never a guess.
"""

import math
import re
from collections.abc import Iterator

from stantl.errors import InputError, clipped, warn
from stantl.reading.tables.row_kinds import BASELINE_SURVIVAL, CENTRE
from stantl.sources.baseline import HOW_TO_GIVE, Baseline, checked_baseline

_NUMBER = r"\d*[.,]?\d+"
_UNIT = r"(?:year|yr|y|month|mo|week|wk|day|d)s?\b"
_WORDS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_TIME = re.compile(
    rf"(?P<a>{_NUMBER})[- ]?(?P<unit>{_UNIT})|[shλ]_?[0o] ?\((?:t ?= ?)?(?P<b>{_NUMBER})\)"
    rf"|\b(?:t ?=|at time|at year) ?(?P<c>{_NUMBER})|[s]_?[0o] at (?P<d>{_NUMBER})(?= ?[=:])"
)
_VALUE = re.compile(r"(?<![\w.,])(\d*[.,]\d+(?:e[-+]?\d+)?|\d+(?= ?%))( ?%)?")
_INTERVAL = re.compile(r"[(\[](?:9\d ?%|s\.?e\b|[\d.,]+ ?%? ?(?:-|to|,) ?\d)[^)\]]*[)\]]")
_CENTRED = re.compile(
    r"(?<![a-z])(?<!not )(?<!non-)(cent(e?r|er)(ed|ing)|means?\b|average|median)|exp ?\([^)]*-"
)


def read_baseline(
    rows: list[tuple[str, str]], notes: list[str], titles: list[str], where: str, quiet: bool
) -> Baseline | None:
    """Return the baseline survival and centre that a table states, or None for neither.

    They come from the (label, cell) pairs in ``rows``, or else from the ``notes`` around the table.
    If the survival is absent or unreadable, the result holds only the centre.

    ``titles`` are those of the columns that were not used. ``quiet`` says that the caller gives the
    baseline, so only the centre is of use and nothing is warned of.
    """
    said = [_plain(f"{label.strip()} = {cell}") for label, cell in rows]
    said = [
        t if BASELINE_SURVIVAL.search(t) or CENTRE.match(t) else f"baseline survival {t}"
        for t in said
    ]
    sentences = [part for line in notes for part in re.split(r"(?<=\.) (?=[A-Z])", line[:2000])]
    around = list(map(_plain, sentences))
    stated = [text for text in said if BASELINE_SURVIVAL.search(text)] or [
        text for text in around if BASELINE_SURVIVAL.search(text) and _VALUE.search(text)
    ]
    centre = _centre([*said, *(t for t in around if stated or not re.search(r"\bpi\b", t))], stated)
    if centre == 0 and any(_CENTRED.search(_plain(title)) for title in titles if "(" not in title):
        centre = None
    if not stated:
        return Baseline((), (), centre) if centre or (quiet and centre is None) else None
    try:
        found = [entry for text in stated for entry in _entries(text)]
        survival = {time: value for time, _, value in found}
        if len({unit for _, unit, _ in found} - {""}) > 1 or any(
            survival[time] != value for time, _, value in found
        ):
            raise InputError("its times are in several units, or one has several values.")
        return checked_baseline(survival, centre)
    except InputError as error:
        if not quiet:
            warn(f"{where} has a baseline survival that was not taken: {error} {HOW_TO_GIVE}")
        return Baseline((), (), centre)


def _plain(text: str) -> str:
    """Return text in lower case, with ASCII signs, and with "one" to "ten" as digits."""
    text = text.lower().translate(str.maketrans("₀−–—·", "0---."))
    text = re.sub(r"\bso(?= ?\()", "s0", text)
    return re.sub(rf"\b({'|'.join(_WORDS)})\b", lambda w: str(_WORDS.index(w[1]) + 1), text)


def _number(text: str) -> float:
    return float(text.replace(",", "" if re.fullmatch(r"[1-9]\d?,\d{3}", text) else "."))


def _statement(text: str) -> str:
    """Return a statement of baseline survival without its intervals and its centre.

    Each time in a list gets the unit, so "5 and 10 years" becomes "5 years and 10 years".
    """
    text = _INTERVAL.sub("", CENTRE.split(text)[0] or text)
    listed = rf"\b(\d+)-?(?=(?:,? and |, )(?:\d+-?(?:,? and |, ))*\d+[- ]({_UNIT}))"
    return re.sub(listed, r"\1 \2", text)


def _entries(text: str) -> Iterator[tuple[float, str, float]]:
    """Yield (time, first letter of its unit or "", S₀) for each time in a statement.

    A cumulative hazard or incidence is turned into a survival. Raise InputError if times and values
    do not pair up, or if a hazard is not said to be cumulative.
    """
    shown, text = clipped(text, 120), _statement(text)
    times = {_number(m["a"] or m["b"] or m["c"] or m["d"]): "" for m in _TIME.finditer(text)}
    times |= {_number(m["a"]): m["unit"][0] for m in _TIME.finditer(text) if m["a"]}
    values = [_number(v) / (100 if sign else 1) for v, sign in _VALUE.findall(_TIME.sub("", text))]
    if not times or len(values) != len(times):
        raise InputError(f"{shown} does not give one time for each value.")
    if re.search(r"incidence|\bcif\b", text):
        if re.search(r"surviv|s_?0|hazard|\b1 ?(-|minus|less)", text):
            raise InputError(f"{shown} may be an incidence, or 1 less that.")
        values = [1 - value for value in values]
    elif re.search(r"hazard|[hλ]_?0", text) and not re.search(r"surviv|s_?0", text):
        if "cumulative" not in text:
            raise InputError(f"{shown} may be a rate, a cumulative hazard or a survival.")
        values = [math.exp(-value) for value in values]
    yield from zip(times, times.values(), values, strict=True)


def _centre(texts: list[str], stated: list[str]) -> float | None:
    """Return the linear predictor at which the baseline survival holds, as ``texts`` print it.

    Return 0 if nothing speaks of a centre, and None if one is implied but has no single value.
    ``stated`` are the texts that give the baseline survival.
    """
    tails = (text[found.end() :] for text in texts if (found := CENTRE.search(text)))
    numbers = (
        re.match(r"(?:[^\d.;-]|\([^)]*\)){0,40}?(-? ?\d*[.,]?\d+)(?![\d.,]* ?[a-z×*])", t)
        for t in tails
    )
    if len(printed := {float(n[1].replace(" ", "").replace(",", ".")) for n in numbers if n}) == 1:
        return printed.pop()
    spoken = any(_CENTRED.search(text) for text in stated) or any(
        CENTRE.search(text) or re.search(r"(?<![a-z])(?<!not )cent(e?r|er)ed|\^ ?\(?exp.*-", text)
        for text in texts
    )
    # Any other number, as in "for age 60", may describe the patient whom the baseline is for.
    rests = (_VALUE.sub("", _TIME.sub("", _statement(text))) for text in stated)
    described = any(re.search(r"(?<![s_])\d|-old|reference|\bfor an?\b", rest) for rest in rests)
    return None if spoken or described else 0.0
