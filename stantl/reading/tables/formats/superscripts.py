"""Telling a superscript that is a power, as in kg/m², from one that marks a footnote.

A format wraps each superscript with `raised`. `resolved` then settles them all at once, since
only the rest of the table and its notes can tell Age² from Age with a second footnote.
"""

import re
from collections.abc import Iterable

from stantl.reading.tables import cells

_OPEN, _CLOSE = "\ue000", "\ue001"
_RAISED = re.compile(f"{_OPEN}([^{_OPEN}{_CLOSE}]*){_CLOSE}")
_SQUARED = re.compile(r"(?:(?<![^\W\d])(?:[ckmdµμ]?m|[RrXχη]|[Cc]hi|[Ee]ta))\Z")
_TEN = re.compile(r"(?<![\d.,·])10\Z")
_NOTE = re.compile(
    rf"(?:^|(?<=[\s.;,]))(?:{_OPEN} *(\w{{1,2}}|[^\w\s]{{1,3}}) *{_CLOSE}|^(\d)\) )"
    rf"([^{_OPEN}]{{0,200}})"
)
# A note such as "Per 10 mmHg" changes what the marked coefficient is for.
_STEP = re.compile(
    r"(?i)\b(?:per|for each|for every) (?:(?!1(?![\d.]))[\d.]*\d|(?:one |1[- ])?"
    r"(?:sd|standard dev|iqr|interquartile|doubling|decade))(?:[^.;,]|\.(?=\d))*"
)


def raised(text: str) -> str:
    """Return text wrapped in the markers by which `resolved` knows a superscript."""
    return _OPEN + text.replace(_OPEN, "").replace(_CLOSE, "") + _CLOSE


def joined(runs: Iterable[str]) -> str:
    """Join runs of text into one string, merging superscripts that touch."""
    return "".join(runs).replace(_CLOSE + _OPEN, "")


def flat(text: str) -> str:
    """Return a caption or note with its superscripts as ordinary text."""
    return re.sub(f"(?<=[^\\W\\d]){_OPEN}|{_CLOSE}", "", text).replace(_OPEN, " ").strip()


def resolved(rows: list[list[str]], notes: Iterable[str] = ()) -> list[list[str]]:
    """Return the rows with each power written as ``^2``, and without their footnote marks.

    If a mark's footnote in ``notes`` gives a step, such as "per 10 mmHg", the label gains that.
    """
    marked = [cell for row in rows for cell in row if _OPEN in cell]
    if not marked:
        return rows
    footnotes = {
        found[1] or found[2]: found[3]
        for text in [*notes, *(cell for cell in marked if cell.lstrip().startswith(_OPEN))]
        for found in _NOTE.finditer(text.strip()[:5000])
    }
    if any(mark.strip() == "1" for cell in marked for mark in _RAISED.findall(cell)):
        footnotes = dict.fromkeys("23", "") | footnotes
    labels = {_stem(cell) for row in rows for cell in row[:3] if _OPEN not in cell}
    return [_row(row, footnotes, labels) for row in rows]


def _stem(label: str) -> str:
    return re.split(r"[(\[,]", label)[0].strip().casefold()


def _row(row: list[str], footnotes: dict[str, str], labels: set[str]) -> list[str]:
    """Return one row with its powers written out, and its footnote marks removed or applied.

    ``footnotes`` maps each mark to its text, whose step ("per 10") is appended to the row's label.
    ``labels`` are the table's labels that have no superscript.
    """
    steps: list[str] = []

    def settle(found: re.Match[str]) -> str:
        mark, start = found[1].strip(), found.start()
        before = _RAISED.sub("", found.string[max(start - 200, 0) : start])
        if (shown := _shown(mark, before, mark in footnotes, _stem(before) in labels)) is not None:
            return shown + " " * found[1].endswith(" ")
        notes = (footnotes.get(part.strip(), "") for part in mark.split(","))
        steps.extend(
            step[0][0].lower() + step[0][1:].rstrip() for step in map(_STEP.search, notes) if step
        )
        apart = found[1].endswith(" ") or (before[-1:] + found.string[found.end() :][:1]).isalpha()
        return "*" * mark.count("*") + " " * apart

    settled = [_RAISED.sub(settle, cell) for cell in row]
    settled = [cell.replace(_OPEN, "").replace(_CLOSE, "").rstrip() for cell in settled]
    label = next((k for k, cell in enumerate(settled) if cell), None)
    if steps and label is not None and any(map(cells.shape, settled[label + 1 :])):
        settled[label] += f" ({steps[0]})"
    return settled


def _shown(mark: str, before: str, is_note: bool, has_twin: bool) -> str | None:
    """Return the text for the superscript ``mark``, such as ``^2``, or None if it marks a note.

    ``before`` is the text that it follows, and ``is_note`` says that a footnote has this mark.
    ``has_twin`` says that the table also has the label without it, as Age is beside Age².
    """
    number = re.fullmatch(r"[-−–+]?\d+(\.\d+)?", mark)
    if number and (not mark[0].isdigit() or _TEN.search(before)):
        return "^" + re.sub("[−–]", "-", mark)
    if mark in ("-", "−", "–") and before.strip()[-1:] in ("", "(", "[", ","):
        return mark  # a number's sign
    if mark in ("st", "nd", "rd", "th") and before[-1:].isdigit():
        return mark
    if not re.search(r"[^\W\d]", before) or cells.shape(before):
        return None
    if number and mark != "1":
        sure = (
            (mark in ("2", "3") and _SQUARED.search(before))
            or number[1]
            or (has_twin and mark in ("2", "3"))
        )
        return "^" + mark if sure or (mark in ("2", "3") and not is_note) else None
    # ER⁺ and ER⁻ are different things, but a sign after a word is a mark.
    signed = mark in ("+", "-", "−", "–") and re.search(r"[A-Z\d]\Z", before) and not is_note
    return mark if signed else None
