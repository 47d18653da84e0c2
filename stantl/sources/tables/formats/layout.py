"""A table whose format states its layout, as HTML and Word do, as a grid."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from stantl import checks
from stantl.errors import InputError
from stantl.sources.tables import cells
from stantl.sources.tables.formats import superscripts
from stantl.sources.tables.grid import Document, Grid

WIDEST_SPAN = 100


@dataclass
class Cell:
    """A cell's text, with its superscripts raised, and the columns and rows that it covers."""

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
        """Add a table. Its first ``head`` rows are its header, if the format says."""
        rows, spans, bold = self._placed(body)
        rows = _indented_by_weight(superscripts.resolved(rows, notes), bold)
        caption, notes = superscripts.flat(caption), list(map(superscripts.flat, notes))
        lines = [caption, *("  ".join(filter(None, row)) for row in rows), *filter(None, notes)]
        grid = Grid(rows, list(range(1, len(rows) + 1)), spans=spans, head=range(1, head + 1))
        self.documents.append(Document(lines, [grid], caption))

    def _placed(
        self, body: Iterable[list[Cell]]
    ) -> tuple[list[list[str]], dict[int, dict[int, int]], list[bool]]:
        """The rows, with a cell that spans written at its top left; its spans; the bold labels."""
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


def _bold_estimate(row: list[Cell]) -> bool:
    first = next((cell for cell in row[1:] if cells.shape(cell.text)), None)
    return first is not None and first.bold


def _indented_by_weight(rows: list[list[str]], bold: list[bool]) -> list[list[str]]:
    """Where variables are in bold and nothing is indented, the other rows are their levels."""
    labelled = [k for k, row in enumerate(rows) if row and row[0].strip()]
    valued = {k: any(map(cells.shape, rows[k][1:])) for k in labelled}
    body = labelled[next((at for at, k in enumerate(labelled) if valued[k]), 1) - 1 :]
    if any(re.match(r"\s", rows[k][0]) for k in labelled) or not (
        any(bold[k] and valued[k] for k in body) and any(bold[k] and not valued[k] for k in body)
    ):
        return rows
    plain = {k for k in body if not bold[k]}
    return [["  " + row[0], *row[1:]] if k in plain else row for k, row in enumerate(rows)]
