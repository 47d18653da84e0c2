"""Tables that software prints to a console or a log, in columns set by position."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median

from stantl.reading.tables import cells, headers
from stantl.reading.tables.formats import printouts
from stantl.reading.tables.formats.spans import Line, Span, has_separators, header_spans, is_rule
from stantl.reading.tables.grid import Grid

_MOST_LINES = 100_000
_HEADER_WORDS = re.compile(
    r"(?i)standard|error|wald|chi-square|robust|parameter|hazard|ratio|point|odds|[\d.]+%|oim|eim"
    r"|cis?|confidence|limits|linearized|bootstrap|observed|normal-based|jackknife|std\.?err|lower|upper"
)


@dataclass
class _Table:
    """A console table as it is gathered: its titles, and each row's (name, level) and values."""

    header: list[str]
    at: int
    labels: list[tuple[str, str]] = field(default_factory=list)
    values: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    wrapped: range = range(0)

    def grid(self) -> Grid:
        rows = [[*label, *row] for label, row in zip(self.labels, self.values, strict=True)]
        header = ["term", "level", *self.header]
        return Grid([header, *rows], [self.at, *self.lines], True, True, self.wrapped)


def grids(texts: list[str]) -> Iterator[Grid]:
    """Yield a grid for each table in lines of console output.

    Columns that wrapped to a second block are joined to the first.
    """
    if len(texts) > _MOST_LINES:
        return
    lines = [Line(text) for text in _unwrapped(texts)]
    tables: list[_Table] = []
    at = 0
    while at < len(lines):
        if table := _headed(lines, at):
            previous = tables[-1] if tables else None
            if previous and _continues(previous, table):
                previous.header += table.header
                previous.wrapped = range(previous.lines[-1], table.lines[-1] + 1)
                previous.values = [
                    a + b for a, b in zip(previous.values, table.values, strict=True)
                ]
            else:
                tables.append(table)
            at = table.lines[-1]
        at += 1
    yield from printouts.ruled(lines)
    yield from (table.grid() for table in tables)
    yield from printouts.stacked(lines)
    yield from printouts.named_vector(lines)
    yield from printouts.crr(lines)
    yield from printouts.sparse_matrix(lines)


def _unwrapped(texts: list[str]) -> list[str]:
    """Return the lines, with those that Stata broke and continued after "> " joined again.

    A NUL stands in for each continuation, to keep the numbering. Very long lines, and rows of
    Markdown or LaTeX, become blank.
    """
    lines = ["" if len(t) > 2000 or has_separators(t) else t for t in texts]
    if any("-+-" in line for line in lines):
        for at in range(len(lines) - 1, 0, -1):
            if lines[at].startswith("> ") and len(lines[at - 1]) > 70:
                lines[at - 1], lines[at] = lines[at - 1] + lines[at][2:], "\0"
    return lines


def _continues(previous: _Table, table: _Table) -> bool:
    """Whether ``table`` holds further columns of ``previous``: the same rows, just below it."""
    same_rows = [[p.strip() for p in label] for label in previous.labels] == [
        [p.strip() for p in label] for label in table.labels
    ]
    near = table.at - max(previous.lines[-1], previous.wrapped.stop) <= 5
    return same_rows and near and not set(previous.header) & set(table.header) - {""}


def _headed(lines: list[Line], at: int) -> _Table | None:
    """Return the table whose header has line ``at`` as its main line, or None if there is none."""
    if not lines[at].may_be_header:
        return None
    others = [k for k in (at - 1, at + 1) if 0 <= k < len(lines) and _is_header_part(lines[k])]
    if at + 1 in others and len(lines[at + 1].chunks) > len(lines[at].chunks):
        return None
    start = max([at, *others]) + 1
    ahead = [line for line in lines[start : start + 8] if line.values and not line.may_be_header]
    if not ahead:
        return None
    counts = Counter(len(line.values) for line in ahead[:5])
    first = max(len(line.values) for line in ahead[:3])
    columns = header_spans(lines[at], [(k < at, lines[k]) for k in others], {first, *counts})
    body = _body(lines, start, len(columns))
    full = [line.values[-len(columns) :] for _, line in body if len(line.values) >= len(columns)]
    if not columns or not (full or len(columns) - first <= 2) or not body:
        return None
    places = [
        Span("", int(median(s.start for s in column)), int(median(s.end for s in column)))
        for column in zip(*full, strict=True)
    ] or columns
    table = _Table([column.text for column in columns], at)
    # SAS puts a class variable's level after its name.
    by_word = bool(re.search(r"\b(DF|Point)\b", " ".join(table.header)))
    estimates = [headers.read(title) for title in table.header if headers.read(title).estimates]
    several = len(estimates) > len({"ratio" in header.mentions for header in estimates})
    labels = []
    for number, line in body:
        label, values = _placed(line, places, several)
        labels.append(label)
        table.values.append(values)
        table.lines.append(number)
    table.labels = _split_labels(labels, by_word)
    return table


def _is_header_part(line: Line) -> bool:
    words = line.text.replace("|", " ").split()
    return bool(words) and all(_HEADER_WORDS.fullmatch(word) for word in words)


def _body(lines: list[Line], start: int, width: int) -> list[tuple[int, Line]]:
    """Return (line number, line) for each row of a table of ``width`` values, from ``start``.

    The rows run up to the last line that looks like one, without a long gap.
    """
    body: list[tuple[int, Line]] = []
    waiting: list[tuple[int, Line]] = []
    gap = 0
    for at in range(start, len(lines)):
        line = lines[at]
        if line.text == "\0" or re.fullmatch(r"(\s*<\w+>)+\s*", line.text):
            continue
        if line.text.endswith(("1  (exposure)", "1  (offset)")):  # Stata lists it like a term
            continue
        if is_rule(line.text) or not line.text.strip():
            gap += 1
            if (body and is_rule(line.text)) or gap > 1 + 2 * (not body):
                break
            continue
        if line.may_be_header or len(waiting) > 3:
            break
        whole = len(line.values) >= width or line.is_reference
        if line.is_remark and not (whole and width > 2 and not gap):
            break
        if whole and (not gap or not body or _lines_up(line, body[-1][1])):
            body += [*waiting, (at, line)]
            waiting = []
        elif line.values and (not body or _lines_up(line, body[-1][1]) or line.bar is not None):
            if not body and (gap > 2 or len(line.values) < width - 2):
                waiting.append((at, line))
            else:
                body += [*waiting, (at, line)]
                waiting = []
        elif gap and body and line.values:
            break
        elif line.values and body and not gap and len(line.values) > 1:
            body.append((at, line))  # kept, so that a row is never lost in silence
        elif body or not headers.label_kind(line.text.replace("\\", "")):
            waiting.append((at, line))
        gap = 0
    return body


def _lines_up(line: Line, other: Line) -> bool:
    """Whether the values of two lines stand in the same columns, or nearly all do."""
    hits = sum(any(a.distance(b) == 0 for b in other.values) for a in line.values)
    return hits >= max(1, min(len(line.values), len(other.values)) - (len(line.values) > 3))


def _placed(line: Line, places: list[Span], several: bool) -> tuple[Span, list[str]]:
    """Return a row's label, and the text of its value for each of the columns ``places``.

    Values are placed by position if they line up, and otherwise the last ones are taken in order.
    Among ``several`` models, too few values that do not line up could be any model's, so the list
    is left short.
    """
    spans = [span for span in line.values if span.end > places[0].start - 3] or line.values[-1:]
    nearest = [min(range(len(places)), key=lambda k: span.distance(places[k])) for span in spans]
    lined_up = len(set(nearest)) == len(spans) and all(
        span.distance(places[k]) < 3 for span, k in zip(spans, nearest, strict=True)
    )
    lined_up &= not (line.has_tabs and len(line.values) >= len(places))
    if line.is_reference and len(line.values) < len(places) and not lined_up:
        spans = [span for span in line.values if span.end > places[0].start - 3] or line.values
        nearest = list(range(len(spans)))
    elif not lined_up:
        spans = line.values[-len(places) :]
        nearest = list(range(len(spans)))
    values = [""] * (len(spans) if several and not (lined_up or line.is_reference) else len(places))
    for span, k in zip(spans, nearest, strict=True):
        values[k] = span.text
    return line.label_before(spans[0].start if spans else len(line.text)), values


def _split_labels(labels: list[Span], by_word: bool) -> list[tuple[str, str]]:
    """Split each row's label into (name, level), either of which may be "".

    The cut is at the first run of spaces, or with ``by_word`` at the first space. Row numbers are
    dropped, and an indent is kept only where names start at the left.
    """
    numbers = [re.match(r"(\d+):? +(?=\S)", label.text) for label in labels]
    if all(numbers) and len({match[1] for match in numbers if match}) == len(labels):
        labels = [  # a data frame's row numbers
            Span(label.text[match.end() :], label.start + match.end(), label.end)
            for label, match in zip(labels, numbers, strict=True)
            if match
        ]
    named = [label for label in labels if label.text]
    to_the_right = len({label.end for label in named}) == 1
    parts = [re.split(r" +" if by_word else r" {2,}", label.text, maxsplit=1) for label in labels]
    seconds = [s.end - len(p[1]) for s, p in zip(labels, parts, strict=True) if len(p) > 1]
    found = []
    for label, part in zip(labels, parts, strict=True):
        if len(part) == 1 and seconds and label.start >= min(seconds) and not to_the_right:
            found.append(("", label.text))
        else:
            indent = " " * (0 if to_the_right else label.start)
            found.append((cells.clean(indent + part[0]), cells.clean("".join(part[1:]))))
    return found
