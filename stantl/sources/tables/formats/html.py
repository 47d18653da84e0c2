"""HTML tables, parsed by lxml. Nothing in the page is run or fetched."""

import re
from typing import TYPE_CHECKING

from stantl import checks
from stantl.errors import InputError, missing_extra
from stantl.sources.tables import cells
from stantl.sources.tables.grid import Document

if TYPE_CHECKING:
    from lxml.etree import _Element

_WIDEST_SPAN = 100


def documents(text: str, name: str) -> list[Document]:
    """Each table, between its caption and the words that follow it."""
    try:
        from lxml import etree
    except ImportError:
        raise missing_extra(f"{name} is HTML", "lxml", "html") from None
    parser = etree.HTMLParser(encoding="utf-8", no_network=True, remove_comments=True)
    try:
        page = etree.fromstring(text.encode("utf-8", "replace"), parser)
    except etree.LxmlError as error:
        raise InputError(f"{name} is not HTML that can be read: {error}") from None
    if page is None:
        return []
    etree.strip_elements(page, "script", "style", with_tail=False)
    found, budget = [], checks.MAX_DOCUMENT_CELLS
    for table in page.iter("table"):
        if table.find(".//table") is None:
            rows = _rows(table, budget)
            budget -= sum(map(len, rows))
            caption = _text(table.find("caption")).strip()
            before, after = (_note(e) for e in (table.getprevious(), table.getnext()))
            found.append(Document.of([[caption or before], *rows, [after]], caption))
    return found


def _rows(table: "_Element", budget: int) -> list[list[str]]:
    """A cell that spans is written once, at its top left, as a spreadsheet would hold it."""
    rows: list[list[str]] = []
    covered: dict[int, int] = {}  # for a column, the row at which it is free again
    for at, line in enumerate(table.iter("tr")):
        row: list[str] = []
        for cell in line.iterchildren("td", "th"):
            while covered.get(len(row), 0) > at:
                row.append("")
            width, height = (_span(cell.get(name)) for name in ("colspan", "rowspan"))
            covered.update(dict.fromkeys(range(len(row), len(row) + width), at + height))
            row += [_indent(cell) + _text(cell), *[""] * (width - 1)]
            if len(row) > budget:
                limit = checks.MAX_DOCUMENT_CELLS
                raise InputError(
                    f"The page's tables have over {limit:,} cells, which is the limit."
                )
        budget -= len(row)
        rows.append(row)
    return rows


def _span(value: str | None) -> int:
    return (
        min(max(int(value), 1), _WIDEST_SPAN) if value and re.fullmatch("[0-9]{1,9}", value) else 1
    )


def _indent(cell: "_Element") -> str:
    style = " ".join(f"{e.get('style', '')} {e.get('class', '')}" for e in cell.iter())
    return "  " * bool(
        re.search(r"(text-indent|padding-left): ?0*\.?[1-9]|indent[-_]?[1-9]", style)
    )


def _text(element: "_Element | None") -> str:
    if element is None:
        return ""
    for mark in element.iter("sup", "br"):
        inner = "".join(map(str, mark.itertext())).strip() if mark.tag == "sup" else " "
        exponent = re.fullmatch(r"[-−]\d+", inner)
        del mark[:]
        mark.text = "^" + inner if exponent else inner if re.fullmatch(r"[* ]+", inner) else ""
    shown = re.sub(r"[ \t\n]+", " ", "".join(map(str, element.itertext()))).strip(" ")
    return cells.clean(shown)


def _note(element: "_Element | None") -> str:
    plain = element is not None and next(element.iter("table"), None) is None
    return _text(element)[:500] if plain else ""
