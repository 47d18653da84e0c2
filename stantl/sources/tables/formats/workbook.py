"""Excel workbooks, read by openpyxl. A formula counts as the value that was saved with it."""

import warnings
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

from stantl import checks
from stantl.errors import InputError, StantlError, missing_extra
from stantl.sources.tables import cells
from stantl.sources.tables.grid import Document

if TYPE_CHECKING:
    from openpyxl.cell.cell import Cell, MergedCell


def documents(path: Path) -> list[Document]:
    """Each sheet."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        checks.within_limit(size, 5 * checks.MAX_DOCUMENT_BYTES, f"Bytes in '{path}', unpacked")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of features that openpyxl passes over
            saved, written = _sheets(path, values=True), _sheets(path, values=False)
    except ImportError:
        raise missing_extra(f"'{path}' is a workbook", "openpyxl", "excel") from None
    except StantlError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror or error}.") from None
    except Exception as error:  # a damaged workbook fails in any of a dozen ways
        raise InputError(f"'{path}' is not a workbook that can be read: {error}") from None
    # A formula that was never calculated must not pass for an empty cell.
    return [
        Document.of(
            [
                [value or formula for value, formula in zip(*pair, strict=True)]
                for pair in zip(rows, written[name], strict=True)
            ],
            name,
        )
        for name, rows in saved.items()
    ]


def _sheets(path: Path, values: bool) -> dict[str, list[list[str]]]:
    import openpyxl

    found: dict[str, list[list[str]]] = {}
    count = 0
    with path.open("rb") as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=values, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            rows = found[sheet.title] = []
            for row in sheet.iter_rows():
                count += len(row) + 1
                checks.within_limit(count, checks.MAX_DOCUMENT_CELLS, f"Cells in '{path}'")
                rows.append([_text(cell, values) for cell in row])
    return found


def _text(cell: "Cell | MergedCell", values: bool) -> str:
    if cell.value is None:
        return "" if not (values and cell.data_type in ("str", "s")) else " "
    indent = int(cell.alignment.indent) if isinstance(cell.value, str) else 0
    return "  " * indent + cells.clean(str(cell.value))
