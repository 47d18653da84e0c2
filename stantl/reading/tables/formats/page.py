"""Text that was copied from a page or a PDF, where one space is all that parts two cells."""

import re
from collections.abc import Iterator

from stantl.reading.tables import cells, headers
from stantl.reading.tables.grid import Grid

_MOST_LINES = 500
_NUMBER = r"[-+−–]?(?:\d+(?:[.,·]\d+)?|\.\d+)[*†‡]*"
_RANGE = rf"{_NUMBER}(?: ?[-–—~] ?| to |[,;] ){_NUMBER}"
_CELL = re.compile(
    rf"(?<!\S)(?:(?:[01](?:\.0+)? ?)?[(\[]?(?i:ref(?:eren(?:ce|t))?)\.?[)\]]?"
    rf"|{_NUMBER} ?[(\[](?:{_RANGE}|{_NUMBER})[)\]]\**|[(\[]{_RANGE}[)\]]"
    rf"|{_NUMBER}(?:[-–—~]| [–—] | to |[,;] ){_NUMBER}|(?:[<>] ?)?{_NUMBER}|NS|[-–—])\Z"
)
_LEVEL = r"\d\d ?% ?(?:C\.?I\.?|(?i:confidence (?:interval|limits)))"
_TITLE = re.compile(
    r"(?<!\S)(?:(?i:(?:un)?adjusted|crude) )?(?:(?i:(?:odds|hazard|rate|risk) ratio|coefficient"
    r"|estimate|beta|standard error|wald|p[- ]?value|sig\.)|a?[OH]R|I?RR|SE|[BPpβtz]"
    rf"|\(?{_LEVEL}\)?)(?: ?[(\[](?:{_LEVEL}|SE)[)\]])?[*†]?(?!\S)"
)
_MODEL = re.compile(r"(?i)(?<!\S)(?:(?:uni|multi)-?varia\w+|(?:un)?adjusted|crude|model(?= \d))")
_ALONE = re.compile(r"(?i)univaria|unadjusted|crude")


def grids(lines: list[str]) -> Iterator[Grid]:
    """Yield the text's one table as a grid, if its header is a run of known titles."""
    if len(lines) > _MOST_LINES or any(re.search(r"[\t|]|\S  +\S", t[:400]) for t in lines):
        return
    texts = [cells.clean(line[:400]) for line in lines]
    titled = next((at for at, text in enumerate(texts) if _is_header(text)), None)
    if titled is None:
        return
    end = titled
    while end < len(texts) and (_is_header(texts[end]) or _is_header(" ".join(texts[end:][:2]))):
        end += 1
    start = titled - (titled > 0 and _TITLE.match(" ".join(texts[titled - 1 :][:2])) is not None)
    words = " ".join(" ".join(texts[start:end]).split())
    titles = _TITLE.findall(words)
    count = sum(headers.read(title).estimates for title in titles)
    width = len(titles) // max(count, 1)
    kinds = [headers.read(title).mentions for title in titles]
    if not count or kinds != kinds[:width] * count:
        count, width = 1, len(titles)
    names = _names(texts[start - 1] if start else "", count)
    above = " ".join(texts[start - 1].split()[:2]) if start else ""
    # A row with one model's numbers can be placed only if that must be the univariable one.
    alone = count == 2 and bool(_ALONE.search(f"{names[0] or above} {titles[0]}"))
    rows = [_row(text, len(titles), width if alone else 0) for text in texts[end:]]
    upper = ["", *(name for name in names for _ in range(width))]
    grid = Grid([upper, ["term", *titles], *rows], [max(start - 1, 0), *range(end - 1, len(texts))])
    grid.ragged = grid.spaced = True
    yield grid


def _is_header(text: str) -> bool:
    """Whether a line is a run of known column titles, after at most three other words."""
    rest = _TITLE.split(text.strip())
    return len(rest) > 1 and not "".join(rest[1:]).strip() and len(rest[0].split()) < 4


def _names(text: str, count: int) -> list[str]:
    """Return the names of ``count`` models from the line above the header, or as many blanks."""
    starts = [found.start() for found in _MODEL.finditer(text)]
    if count > 1 and len(starts) == count:
        return [text[a:b].strip() for a, b in zip(starts, [*starts[1:], len(text)], strict=True)]
    words = text.split()
    words = words[bool(words and headers.label_kind(words[0])) :]
    size = len(words) // count
    runs = [words[at * size :][:size] for at in range(count)]
    # "Week 4 Week 12" can be cut only because its parts are alike.
    alike = size == 1 or any(len(set(column)) == 1 for column in zip(*runs, strict=True))
    fits = count > 1 and size * count == len(words) and alike
    return [" ".join(run) * fits for run in runs]


def _row(text: str, full: int, partial: int) -> list[str]:
    """Split a line into its label and up to ``full`` cells, which are taken from the right.

    A row with too few is left short. It is padded with blanks if it is a reference level, or has
    only the first model's ``partial`` cells (0 rules that out).
    """
    taken: list[tuple[str, str]] = []
    while len(taken) < full and (found := _CELL.search(text)) and text[: found.start()].strip():
        text = text[: found.start()].rstrip()
        taken.append((text, found[0]))
    marks = [cell for _, cell in taken if cells.is_reference(cell)]
    if marks and len(taken) < full:
        label = taken[max(at for at, (_, cell) in enumerate(taken) if cell in marks)][0]
        return [label, marks[0], *[""] * (full - 1)]
    if 0 < partial <= len(taken) < min(full, partial + 2):
        taken = taken[:partial]
        return [taken[-1][0], *(cell for _, cell in taken[::-1]), *[""] * (full - partial)]
    if len(taken) == 1 < full and taken[0][1].isdigit():
        return [" ".join(taken[0])]
    return [text, *(cell for _, cell in taken[::-1])]
