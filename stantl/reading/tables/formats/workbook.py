"""Excel workbooks, read by openpyxl. A formula counts as the value that was saved with it."""

import re
import warnings
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from stantl import checks
from stantl.reading.tables import cells
from stantl.reading.tables.formats import superscripts, zipped
from stantl.reading.tables.grid import Document

if TYPE_CHECKING:
    from openpyxl.cell.cell import Cell, MergedCell

Sheets = dict[str, list[list[str]]]


def documents(path: Path, most_rows: int | None = None, exact: bool = False) -> list[Document]:
    """Read an Excel workbook, and return a document for each worksheet.

    A number keeps the trailing zeros that its cell shows, unless it must be ``exact``.
    """
    with zipped.opened(path, "workbook", "openpyxl", "excel") as archive, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of features that openpyxl passes over
        # openpyxl's quick mode loses the superscripts of text that is stored in its cell.
        quick = most_rows or not any(b"superscript" in part for part in zipped.xml_parts(archive))
        saved, written = (
            _sheets(path, kept, bool(quick), most_rows, exact) for kept in (True, False)
        )
    # A formula that was never calculated must not pass for an empty cell.
    return [
        Document.of(
            superscripts.resolved(
                [
                    [value or formula for value, formula in zip(*pair, strict=True)]
                    for pair in zip(rows, written[name], strict=True)
                ]
            ),
            name,
        )
        for name, rows in saved.items()
    ]


def _sheets(path: Path, values: bool, quick: bool, most_rows: int | None, exact: bool) -> Sheets:
    """Return each worksheet's rows of text, keyed by the worksheet's name.

    A formula gives its saved value if ``values`` is true, and otherwise its own text. ``quick``
    uses openpyxl's read-only mode, which loses superscripts.
    """
    import openpyxl

    found: Sheets = {}
    count, what = 0, f"Cells in '{path}'"
    with path.open("rb") as stream:
        book = openpyxl.load_workbook(
            stream, read_only=quick, data_only=values, keep_links=False, rich_text=not quick
        )
        for sheet in book.worksheets:
            if quick:
                sheet.reset_dimensions()  # some writers state them wrongly
            rows = found[sheet.title] = []
            for row in islice(sheet.iter_rows(), most_rows):
                count += len(row) + 1
                checks.within_limit(count, checks.MAX_DOCUMENT_CELLS, what)
                rows.append([_text(cell, values, exact) for cell in row])
    return found


def _text(cell: "Cell | MergedCell", values: bool, exact: bool) -> str:
    """Return a workbook cell as text, with its indent and with its superscripts marked.

    Unless ``exact``, a number keeps the trailing zeros that it shows. With ``values``, a formula
    whose result is empty text gives a space, to tell it from one that was never calculated.
    """
    from openpyxl.cell.rich_text import CellRichText, TextBlock

    value = cell.value
    if value is None:
        return "" if not (values and cell.data_type in ("str", "s")) else " "
    if isinstance(value, CellRichText):
        value = superscripts.joined(
            superscripts.raised(part.text)
            if isinstance(part, TextBlock) and part.font.vertAlign == "superscript"
            else str(part)
            for part in value
        )
    if isinstance(value, int | float) and not exact:
        shown = re.fullmatch(r"[#,]*0\.(0+)(;.*|_.)?", cell.number_format or "")
        # A cell that stores more digits than it shows is read with all of them.
        if shown and float(padded := f"{value:.{len(shown[1])}f}") == value:
            return padded
    indent = int(cell.alignment.indent) if isinstance(value, str) else 0
    return "  " * indent + cells.clean(str(value))
