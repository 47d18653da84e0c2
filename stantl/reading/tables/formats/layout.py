"""Making a grid of a table whose format states its layout, as HTML and Word do."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from stantl import checks
from stantl.errors import InputError
from stantl.reading.tables import cells
from stantl.reading.tables.formats import superscripts
from stantl.reading.tables.grid import Document, Grid

WIDEST_SPAN = 100
BREAK = "\ue002"


@dataclass
class Cell:
    """A cell's text, and the columns and rows that it covers.

    Its superscripts are raised, and each break between its lines is `BREAK`.
    """

    text: str
    width: int = 1
    height: int = 1
    bold: bool = False


class Pages:
    """Collects a file's tables, within the limit on cells."""

    def __init__(self) -> None:
        self.documents: list[Document] = []
        self.cells = 0

    def add(
        self, body: Iterable[list[Cell]], caption: str, notes: list[str], head: int = 0
    ) -> None:
        """Append a table, with its caption and notes, to ``documents``.

        Its first ``head`` rows are its header, if the format says.
        """
        rows, spans, bold = self._placed(
            row for at, given in enumerate(body) for row in _unstacked(given, at < head)
        )
        rows = _indented_by_weight(superscripts.resolved(rows, map(one_line, notes)), bold)
        caption, *notes = (superscripts.flat(one_line(text)) for text in (caption, *notes))
        lines = [caption, *("  ".join(filter(None, row)) for row in rows), *filter(None, notes)]
        grid = Grid(rows, list(range(1, len(rows) + 1)), spans=spans, head=range(1, head + 1))
        self.documents.append(Document(lines, [grid], caption))

    def _placed(
        self, body: Iterable[list[Cell]]
    ) -> tuple[list[list[str]], dict[int, dict[int, int]], list[bool]]:
        """Lay cells out on a grid, with the text of one that spans at its top left.

        Return the rows of text; the cells' widths, by line (from 1) and first column; and whether
        each row's label is bold.
        """
        rows: list[list[str]] = []
        spans: dict[int, dict[int, int]] = {}
        bold = []
        covered: dict[int, int] = {}  # for a column, the last line that a cell above it fills
        for line, given in enumerate(body, 1):
            row: list[str] = []
            spans[line] = {}
            for cell in given:
                while covered.get(len(row), 0) >= line:
                    row.append("")
                columns = range(len(row), len(row) + cell.width)
                covered.update(dict.fromkeys(columns, line + cell.height - 1))
                spans[line][len(row)] = cell.width
                row += [cell.text, *[""] * (cell.width - 1)]
                if self.cells + len(row) > checks.MAX_DOCUMENT_CELLS:
                    raise InputError(
                        f"The tables have over {checks.MAX_DOCUMENT_CELLS:,} cells, which is the "
                        "limit."
                    )
            while covered.get(len(row), 0) >= line:
                row.append("")
            self.cells += len(row)
            rows.append(row)
            # A whole row in bold is a significant one, and says nothing of the layout.
            bold.append(bool(given) and given[0].bold and not _bold_estimate(given))
        return rows, spans, bold


def one_line(text: str) -> str:
    """Return text with a space in place of each line break."""
    return re.sub(f" *{BREAK}[{BREAK} ]*", " ", text.lstrip(BREAK)).rstrip()


def _unstacked(row: list[Cell], in_head: bool) -> list[list[Cell]]:
    """Split a row whose cells list a factor's levels and their numbers line by line.

    Return a row for each line. Any other row is returned alone, with each cell on one line.
    """
    joined = [replace(cell, text=one_line(cell.text)) for cell in row]
    lines = [[line for line in cell.text.split(BREAK) if line.strip()] for cell in row]
    count = max((len(own) for own in lines[1:] if all(map(_is_value, own))), default=0)
    if in_head or count < 2 or any(cell.height > 1 for cell in row):
        return [joined]
    # A first line of the label that has no number is the factor's name.
    named = len(lines[0]) == count + 1
    fitting = all(len(own) in (0, 1, count) for own in lines[1:])
    if not fitting or not (named or len(lines[0]) in (1, count)):
        return [joined]
    if len(lines[0]) == 1 and not (
        len(lines) > 1 and len(lines[1]) == count and not all(map(_is_value, lines[1]))
    ):
        return [joined]
    columns = [[""] * (named and len(own) == count) + own for own in lines]
    return [
        [
            Cell(
                "  " * (named and at > 0 and not k) + "".join(own[at : at + 1]).strip(), cell.width
            )
            for k, (cell, own) in enumerate(zip(row, columns, strict=True))
        ]
        for at in range(count + named)
    ]


def _is_value(line: str) -> bool:
    """Whether one line of a cell is a number with a decimal point, a 1, or a reference mark."""
    parts = cells.shape(text := superscripts.resolved([[line]])[0][0])
    return bool(
        parts and parts.head and "." in text + "." * (text.strip() == "1")
    ) or cells.is_reference(text)


def _bold_estimate(row: list[Cell]) -> bool:
    first = next((cell for cell in row[1:] if cells.shape(cell.text)), None)
    return first is not None and first.bold


def _indented_by_weight(rows: list[list[str]], bold: list[bool]) -> list[list[str]]:
    """Return the rows, with labels that are not bold indented if bold type marks the variables.

    Those rows are then levels. A table that already has indents is left as it is.
    """
    labelled = [k for k, row in enumerate(rows) if row and row[0].strip()]
    valued = {k: any(map(cells.shape, rows[k][1:])) for k in labelled}
    body = labelled[max(next((at for at, k in enumerate(labelled) if valued[k]), 0) - 1, 0) :]
    if any(re.match(r"\s", rows[k][0]) for k in labelled) or not (
        any(bold[k] and valued[k] for k in body) and any(bold[k] and not valued[k] for k in body)
    ):
        return rows
    plain = {k for k in body if not bold[k]}
    return [["  " + row[0], *row[1:]] if k in plain else row for k, row in enumerate(rows)]
