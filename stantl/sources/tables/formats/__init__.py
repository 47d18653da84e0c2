"""Step one: a file, a pasted text or a DataFrame becomes grids of cells."""

import re
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from stantl import checks
from stantl.errors import InputError
from stantl.sources.tables import cells
from stantl.sources.tables.formats import console, delimited, html, latex, markdown, workbook
from stantl.sources.tables.grid import Document
from stantl.text import read_text

Table: TypeAlias = Path | str | pd.DataFrame
_OTHER_FORMATS = ".xls .xlsb .ods .doc .docx .pdf .dta .sav .rds .rdata .pkl .parquet"


def describe(table: Table) -> str:
    """What to call a table in a message."""
    return f"'{table}'" if isinstance(table, Path) else "The table"


def documents(table: Table) -> list[Document]:
    """Each sheet or HTML table, or the whole of any other text."""
    if isinstance(table, pd.DataFrame):
        return [Document.of(_frame_rows(table))]
    name = describe(table)
    if isinstance(table, Path):
        if table.suffix.lower() in _OTHER_FORMATS.split():
            raise InputError(
                f"{name} is in a format that stantl does not read. Save it as CSV or .xlsx, paste "
                "its text, or pass it as a DataFrame."
            )
        if table.suffix.lower() in (".xlsx", ".xlsm"):
            return workbook.documents(table)
        table = read_text(table, checks.MAX_TABLE_BYTES)
    return _text_documents(re.sub(r"\r+\n?", "\n", table), name)


def _text_documents(text: str, name: str) -> list[Document]:
    if len(text) > checks.MAX_DOCUMENT_BYTES:
        lines = text.split("\n")
        if not (grids := delimited.regular_grids(lines)):
            checks.within_limit(len(text), checks.MAX_DOCUMENT_BYTES, f"{name} is no CSV. Its size")
        return [Document(lines, grids)]
    lines = _without_margin(re.sub("\x1b\\[[\\d;]*m", "", text).split("\n"))
    if len(lines) > 2000 and (grids := delimited.regular_grids(lines)):
        return [Document(lines, grids)]
    if re.search(r"(?i)<table\b", text):
        plain = re.sub(r"(?is)<table\b.*?(?:</table>|\Z)", "", text)
        has_own = not re.search(r"(?i)<(html|body)\b", text) and plain.strip()
        return html.documents(text, name) + (_text_documents(plain, name) if has_own else [])
    # Of two that understand as much, the earlier is taken.
    readers = markdown.grids, latex.grids, delimited.grids, console.grids, delimited.spaced_grids
    return [Document(lines, [grid for read in readers for grid in read(lines)])]


def _without_margin(lines: list[str]) -> list[str]:
    """Take off code fences, and the marks that knitr, reprex and scripts put before output."""
    marked = [re.match(r" *(?:##|#>|#)(?: |$|(?=[\w(]))", line) for line in lines]
    # A lone "# note" above a CSV is no margin, and stays out of the way as it is.
    runs = {at + k for at in range(len(lines) - 2) if all(marked[at : at + 3]) for k in range(3)}
    kept = [
        line[mark.end() :] if mark and (at in runs or mark[0].strip() != "#") else line
        for at, (line, mark) in enumerate(zip(lines, marked, strict=True))
    ]
    return ["" if line.lstrip().startswith(("```", "~~~")) else line for line in kept]


def _frame_rows(frame: pd.DataFrame) -> list[list[str]]:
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
