"""A file, a pasted text or a DataFrame becomes grids of cells."""

import os
import re
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from stantl import checks
from stantl.errors import InputError
from stantl.reading.tables import cells
from stantl.reading.tables.formats import (
    console,
    delimited,
    equation,
    html,
    latex,
    markdown,
    page,
    word,
    workbook,
)
from stantl.reading.tables.grid import Document
from stantl.text import read_text

Table: TypeAlias = Path | str | pd.DataFrame
_OTHER_FORMATS = ".xls .xlsb .ods .doc .odt .pdf .dta .sav .rds .rdata .pkl .parquet"
FIRST_ROWS = 300
_SMALL, _FIRST_BYTES = 10_000, 2**21


def describe(table: Table) -> str:
    """Return what to call a table in a message: its quoted path, or "The table"."""
    return f"'{table}'" if isinstance(table, Path) else "The table"


def documents(table: Table, most_rows: int | None = None, exact: bool = False) -> list[Document]:
    """Read a file, text or DataFrame into documents, each with its grids of cells.

    There is one for each worksheet or marked-up table, or one for the whole of any other text. With
    ``most_rows``, only the start of each is read. With ``exact``, a workbook's numbers are those
    that it stores, and not those that it shows.
    """
    if isinstance(table, pd.DataFrame):
        return [Document.of(_frame_rows(table.iloc[:most_rows]))]
    name = describe(table)
    if isinstance(table, Path):
        suffix = table.suffix.lower()
        if suffix in _OTHER_FORMATS.split():
            raise InputError(
                f"{name} is in a format that stantl does not read. Save it as CSV, .xlsx or .docx, "
                "paste its text, or pass it as a DataFrame."
            )
        if suffix in (".xlsx", ".xlsm"):
            return workbook.documents(table, most_rows, exact)
        if suffix == ".docx":
            tables, text = word.documents(table, most_rows)
            return tables or _text_documents(text, name, most_rows)
        text = read_text(table, checks.MAX_TABLE_BYTES, most_rows and _FIRST_BYTES)
        size = int(len(text) * (max(table.stat().st_size / _FIRST_BYTES, 1) if most_rows else 1))
    else:
        text, size = table[: most_rows and _FIRST_BYTES], len(table)
    text = re.sub(r"\r+\n?", "\n", text)
    if size > checks.MAX_DOCUMENT_BYTES:
        return [_large_csv(text, size, name, most_rows)]
    return _text_documents(text, name, most_rows)


def plain_text(table: Table) -> str:
    """Return the start of a text, or a Word file's paragraphs, or "" for any other format."""
    if not isinstance(table, Path):
        return table[:_FIRST_BYTES] if isinstance(table, str) else ""
    if (suffix := table.suffix.lower()) == ".docx":
        return word.documents(table, FIRST_ROWS)[1]
    if suffix in (".xlsx", ".xlsm", *_OTHER_FORMATS.split()):
        return ""
    return read_text(table, checks.MAX_TABLE_BYTES, _FIRST_BYTES)


def _large_csv(text: str, size: int, name: str, most_rows: int | None) -> Document:
    """Return a text over the size limit for documents as one CSV document, or refuse it."""
    first = text[:_FIRST_BYTES].split("\n")[:FIRST_ROWS]
    marked_up = re.search(r"(?im)<t[dr]\b|^ *\|.*\| *$|^[-: ]*\|[-:| ]*$|\\\\$", "\n".join(first))
    if marked_up or not delimited.regular_grids(first):
        checks.within_limit(size, checks.MAX_DOCUMENT_BYTES, f"{name} is no CSV. Its size")
    lines = text.split("\n")[:most_rows]
    return Document(lines, delimited.regular_grids(lines))


def is_large(table: Table) -> bool:
    """Whether a table is so large that its start should be checked before all of it is read."""
    if isinstance(table, Path):
        return os.path.isfile(table) and table.stat().st_size > _SMALL
    return len(table) > (_SMALL if isinstance(table, str) else FIRST_ROWS)


def _text_documents(text: str, name: str, most_rows: int | None) -> list[Document]:
    """Return a text's HTML tables as documents, and its plain text as one more.

    The plain text has a grid for each way that a format would cut its lines into cells. Of a whole
    web page or article, only the tables are returned.
    """
    if re.search(r"(?i)<table\b", text):
        plain = re.sub(r"(?is)<table\b.*?(?:</table>|\Z)", "", text)
        has_own = not re.search(r"(?i)<(html|body|table-wrap)\b", text) and plain.strip()
        own = _text_documents(plain, name, most_rows) if has_own else []
        return html.documents(text, name, most_rows) + own
    lines = _without_margin(re.sub("\x1b\\[[\\d;]*m", "", text).split("\n")[:most_rows])
    if len(lines) > 2000 and (grids := delimited.regular_grids(lines)):
        return [Document(lines, grids)]
    # Of two that understand as much, the earlier is taken.
    grids = [g for form in (markdown, latex, delimited, page, console) for g in form.grids(lines)]
    return [Document(lines, [*grids, *delimited.spaced_grids(lines)])]


def equations(found: list[Document], name: str) -> list[Document]:
    """Return each equation in the documents ``found`` as a table of terms and coefficients."""
    return [model for document in found for model in equation.documents(document.lines, name)]


def _without_margin(lines: list[str]) -> list[str]:
    """Return the lines without code fences, or the marks of knitr, reprex and scripts (##, #>)."""
    marked = [re.match(r" *(?:##|#>|#)(?: |$|(?=[\w(]))", line) for line in lines]
    # A lone "# note" above a CSV is no margin, and stays out of the way as it is.
    runs = {at + k for at in range(len(lines) - 2) if all(marked[at : at + 3]) for k in range(3)}
    kept = [
        line[mark.end() :] if mark and (at in runs or mark[0].strip() != "#") else line
        for at, (line, mark) in enumerate(zip(lines, marked, strict=True))
    ]
    return ["" if line.lstrip().startswith(("```", "~~~")) else line for line in kept]


def _frame_rows(frame: pd.DataFrame) -> list[list[str]]:
    """Return a DataFrame as rows of text, header first. An index that is not numeric is kept."""

    def text(value: object) -> str:
        missing = pd.api.types.is_scalar(value) and pd.isna(value)
        return "" if missing else cells.clean(re.sub(r"^Unnamed: \d+\w*$", "", str(value)))

    def exact(value: object) -> str:
        return repr(float(value)) if isinstance(value, float) and value == value else text(value)

    index, columns = frame.index, frame.columns
    named = index.dtype.kind not in "iuf"
    names = [text(name) for name in index.names] * named
    header = [
        [*(names if at == columns.nlevels - 1 else [""] * len(names)), *map(text, level)]
        for at, level in enumerate(map(columns.get_level_values, range(columns.nlevels)))
    ]
    labels = index.to_frame().itertuples(False, None) if named else [()] * len(frame)
    body = zip(labels, frame.itertuples(False, None), strict=True)
    return [*header, *([*map(text, label), *map(exact, row)] for label, row in body)]
