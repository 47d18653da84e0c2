"""HTML tables, and those of journals' XML (JATS), parsed by lxml. Nothing is run or fetched."""

import re
from collections.abc import Iterator
from html import unescape
from itertools import islice
from typing import TYPE_CHECKING

from stantl.errors import InputError, missing_extra
from stantl.reading.tables import cells
from stantl.reading.tables.formats import superscripts
from stantl.reading.tables.formats.layout import BREAK, WIDEST_SPAN, Cell, Pages
from stantl.reading.tables.grid import Document

if TYPE_CHECKING:
    from lxml.etree import _Element

_BOLD = ("b", "bold", "strong")
_BREAKS = ("br", "break", "p", "div", "li", "hr")


def documents(text: str, name: str, most_rows: int | None = None) -> list[Document]:
    """Return a document for each table in HTML or JATS text, with its caption and its notes."""
    try:
        from lxml import etree
    except ImportError:
        raise missing_extra(f"{name} is HTML", "lxml", "html") from None
    parser = etree.HTMLParser(encoding="utf-8", no_network=True, remove_comments=True)
    # In HTML a title is raw text, and a caption outside its table is out of place.
    if "<table-wrap" in text:
        text = re.sub(r"(?<=[</])(title|caption)(?=[ >])", r"jats-\1", text)
        # Some publishers show a picture of the table, and keep the table itself in a comment.
        text = re.sub(r"<!-- *(?=<table[ >])|(?<=</table>)\s*-->", "", text)
    try:
        page = etree.fromstring(text.encode("utf-8", "replace"), parser)
    except etree.LxmlError as error:
        raise InputError(f"{name} is not HTML that can be read: {error}") from None
    if page is None:
        return []
    etree.strip_elements(page, "script", "style", with_tail=False)
    pages = Pages()
    for table in page.iter("table"):
        if table.find(".//table") is None:
            caption, notes = _around(table)
            rows = (line for line in table.iter("tr") if not _in_foot(line))
            head = len(table.findall("thead/tr"))
            pages.add(map(_cells, islice(rows, most_rows)), caption, notes, head)
    return pages.documents


def _in_foot(line: "_Element") -> bool:
    """Whether a row is a note, unlike a footer's statistic, which has a cell for its value."""
    return len(line) < 2 and next(line.iterancestors("tfoot"), None) is not None


def _around(table: "_Element") -> tuple[str, list[str]]:
    """Return a table's caption and a list of its notes, from its markup or the text beside it."""
    notes = [_text(line) for line in table.iterfind("tfoot/tr") if _in_foot(line)]
    if (wrap := next(table.iterancestors("table-wrap"), None)) is not None:
        for part in wrap.iterfind("table-wrap-foot/*"):
            notes += map(_text, part.findall("fn") or [part])
        return _text(wrap.find("jats-caption")), notes
    before, after = (
        _text(e)[:2000] if e is not None and next(e.iter("table"), None) is None else ""
        for e in (table.getprevious(), table.getnext())
    )
    return _text(table.find("caption")).strip() or before, [*notes, after]


def _cells(line: "_Element") -> list[Cell]:
    found = []
    for cell in line.iterchildren("td", "th"):
        width, height = (_span(cell.get(name)) for name in ("colspan", "rowspan"))
        first = cell[0] if len(cell) and not (cell.text or "").strip() else None
        bold = first is not None and next(first.iter(*_BOLD), None) is not None
        found.append(Cell(_indent(cell) + _text(cell), width, height, bold))
    return found


def _span(value: str | None) -> int:
    plain = value and re.fullmatch("[0-9]{1,9}", value)
    return min(max(int(value), 1), WIDEST_SPAN) if value and plain else 1


def _indent(cell: "_Element") -> str:
    style = " ".join(f"{e.get('style', '')} {e.get('class', '')}" for e in cell.iter())
    pattern = r"(text-indent|(padding|margin)-left): ?0*\.?[1-9]|indent[-_]?[1-9]"
    return "  " * bool(re.search(pattern, style))


def _text(element: "_Element | None") -> str:
    if element is None:
        return ""
    return cells.clean(re.sub(r"[ \t\n]+", " ", unescape("".join(_pieces(element)))).strip(" "))


def _pieces(element: "_Element") -> Iterator[str]:
    """Yield an element's text piece by piece, with its superscripts and line breaks marked."""
    yield element.text or ""
    for child in element:
        if child.tag in ("sup", "xref", "label"):
            inner = "".join(map(str, child.itertext()))
            # A link is never a power, and the comma tells that it is a mark.
            linked = next(child.iter("xref", "a"), None) is not None
            yield superscripts.raised(inner + "," * linked)
        elif child.tag == "underline" and (child.text or "") in ("<", ">") and not len(child):
            yield "≤" if child.text == "<" else "≥"
        elif isinstance(child.tag, str):
            yield BREAK * (child.tag in _BREAKS)
            yield from _pieces(child)
        yield child.tail or ""
