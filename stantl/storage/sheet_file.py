"""A sheet as a CSV file or a workbook, in which no text can run as a formula."""

import io
import os
import re
from pathlib import Path

import pandas as pd

from stantl.errors import InputError, missing_extra
from stantl.storage import document

_WIDTHS = {"A": 10, "B": 36, "C": 14, "D": 12, "E": 36, "F": 70}
_LONGEST_CELL = 32_767  # Excel's limit


def write(sheet: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a sheet to ``path``, as CSV or as a workbook according to the file's extension."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}.")
    if (suffix := Path(path).suffix.lower()) not in (".csv", ".xlsx"):
        raise InputError(f"Cannot write '{path}': a sheet's name must end in .csv or .xlsx.")
    if suffix == ".xlsx":
        document.write(path, [_workbook(sheet, path)])
    else:
        text = _guarded(sheet, r"'*[-+=@]|'+\d").to_csv(index=False, lineterminator="\n")
        # Without this mark Excel takes the file for Windows-1252.
        document.write(path, ["\ufeff" * (not text.isascii()), text])


def _guarded(sheet: pd.DataFrame, start: str) -> pd.DataFrame:
    """Return the sheet with an apostrophe before each text that begins with the regex ``start``.

    That keeps a spreadsheet from running it as a formula. The sheet's reader takes it off again.
    """

    def guarded(cell: object) -> object:
        if not isinstance(cell, str):
            return cell
        text = re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", cell).strip()
        return "'" + text if re.match(start, text) else text

    return sheet.map(guarded)


def _workbook(sheet: pd.DataFrame, path: str | os.PathLike[str]) -> bytes:
    """Return the bytes of an .xlsx file of the sheet. ``path`` is only for error messages."""
    try:
        import openpyxl
    except ImportError:
        raise missing_extra(f"'{path}' is to be a workbook", "openpyxl", "excel") from None
    book, stream = openpyxl.Workbook(), io.BytesIO()
    page = book.worksheets[0]
    page.title, page.freeze_panes = "model", "A2"
    page.append(list(sheet.columns))
    for row in _guarded(sheet, r"'+[-+=@\d]").itertuples(index=False):
        if len(row[1]) > _LONGEST_CELL:
            raise InputError(f"Cannot write '{path}': a term is too long for a cell. Use .csv.")
        page.append([None if cell == "" or cell != cell else cell for cell in row])
    for cells in page.iter_rows():
        for cell in cells:
            if isinstance(cell.value, str):
                # The text format keeps it text when it is edited, too.
                cell.data_type, cell.number_format = "s", "@"
    for letter, width in _WIDTHS.items():
        page.column_dimensions[letter].width = width
    book.save(stream)
    return stream.getvalue()
