"""Finding a sheet in a file, a text or a DataFrame, and reading its cells."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stantl import checks
from stantl.errors import InputError, clipped, listing
from stantl.reading.tables import formats
from stantl.reading.tables.grid import Grid

COLUMNS = ("kind", "term", "value", "std_error", "label", "reads_as")
_HEADER = list(COLUMNS[:3])
_NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9]\d*)(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")
_MOST_ROWS = 250_000


class Row(NamedTuple):
    """One row's cells, and its number as a spreadsheet shows it."""

    line: int
    kind: str
    term: str
    value: str
    std_error: str
    label: str


@dataclass
class Sheet:
    """A sheet's rows, and the decimal mark of its values if they show one."""

    rows: list[Row]
    decimal: str | None

    def number(self, cell: str, what: str) -> float:
        """Return the finite number in a cell, or raise an InputError that calls the cell ``what``.

        A thousands separator is refused, since it could be a decimal mark.
        """
        text = cell.replace("−", "-")
        if not _NUMBER.fullmatch(text) or ("," in text and self.decimal == "."):
            found = f"is {clipped(cell)}, which is not a plain number" if cell else "is blank"
            raise InputError(f"Its {what} {found}.")
        if not np.isfinite(number := float(text.replace(",", "."))):
            raise InputError(f"Its {what} is too large.")
        return number


def find_sheet(table: formats.Table, text: str, decimal: str | None) -> Sheet | None:
    """Return the model sheet in a file, text or DataFrame, or None if it has no sheet's header.

    ``text`` is the table's `formats.plain_text`, and ``decimal`` the caller's decimal mark, if any.
    Raise InputError for several sheets, or one that is malformed.
    """
    is_all_text = text and not (isinstance(table, Path) and table.suffix.lower() == ".docx")
    if is_all_text and "kind" not in text.lower():
        return None
    if not _headed(table, formats.FIRST_ROWS):
        return None
    where, found = formats.describe(table), _headed(table, None)
    if len(found) != 1:
        raise InputError(f"{where} holds {len(found)} sheets of a model. Keep one in each file.")
    if found[0].spaced:
        raise InputError(
            f"{where} is a sheet with only spaces between its cells, so a blank cell cannot be "
            "seen. Put commas, semicolons or tabs between them."
        )
    rows = _rows(found[0], where)
    checks.within_limit(len(rows), _MOST_ROWS, f"Rows in {where}")
    cells = "".join(row.value + row.std_error for row in rows if row.kind != "note")
    marks = {mark for mark in ".," if mark in cells} | ({decimal} if decimal else set())
    if len(marks) > 1:
        odd = "." if decimal == "," else ","
        row = next(row for row in rows if odd in row.value + row.std_error)
        raise InputError(
            f"{where} mixes decimal points and commas, as in row {row.line}. Use one of them, and "
            "no separator of thousands."
        )
    return Sheet(rows, next(iter(marks), None))


def _headed(table: formats.Table, most_rows: int | None) -> list[Grid]:
    """Return a grid, from the header down, for each document with the header kind, term, value."""
    found: list[Grid] = []
    for document in formats.documents(table, most_rows, exact=True):
        headed = (
            Grid(grid.rows[at:], grid.lines[at:], spaced=grid.spaced)
            for grid in document.grids
            for at, row in enumerate(grid.rows[: formats.FIRST_ROWS])
            if _is_header([word for word in map(_word, row[:40]) if word])
        )
        found += filter(None, [next(headed, None)])
    return found


def _is_header(titles: list[str]) -> bool:
    """Whether the titles start as a sheet's do, or are only a sheet's in another order."""
    return titles[:3] == _HEADER or set(_HEADER) <= set(titles) <= set(COLUMNS)


def _word(cell: str) -> str:
    """Return a title or a kind in lower case, with an underscore for spaces, dots and hyphens."""
    return re.sub(r"[\s.-]+", "_", cell[:40].strip().casefold())


def _rows(grid: Grid, where: str) -> list[Row]:
    """Return the rows under a sheet's header, less the blank ones, with their cells by column.

    Raise InputError for a repeated column, a misnamed std_error, or a cell under no column.
    """
    titles = list(map(_word, grid.rows[0]))
    if twice := [title for title in COLUMNS if titles.count(title) > 1]:
        raise InputError(f"{where} has the column {listing(twice)} twice.")
    unknown = [t for t in titles if re.fullmatch(r"se|s_e_?|st\w*_?err\w*", t) and t not in COLUMNS]
    if unknown:
        raise InputError(f"{where} has the column {listing(unknown)}. Head it std_error.")
    rows, first = [], min(titles.index(title) for title in _HEADER)
    for line, cells in zip(grid.lines[1:], grid.rows[1:], strict=True):
        cells = [cell.strip() for cell in cells]
        under = dict(zip(titles, cells, strict=False))
        untitled = (c for at, c in enumerate(cells) if at > first and not any(titles[at : at + 1]))
        if stray := next(filter(None, untitled), None):
            raise InputError(
                f"{where}, row {line + 1}: {clipped(stray)} is under no column. A cell that holds "
                "a comma needs quotes around it."
            )
        kind, *rest = (under.get(title, "") for title in COLUMNS[:5])
        if kind or any(rest[:3]):
            rows.append(Row(line + 1, _word(kind), *rest))
    return rows
