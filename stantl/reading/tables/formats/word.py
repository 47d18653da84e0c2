"""Word documents, read by python-docx. Nothing in one is run or fetched."""

import re
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from stantl.errors import InputError
from stantl.reading.tables import cells
from stantl.reading.tables.formats import superscripts, zipped
from stantl.reading.tables.formats.layout import BREAK, WIDEST_SPAN, Cell, Pages, one_line
from stantl.reading.tables.grid import Document

if TYPE_CHECKING:
    from docx.table import Table
    from docx.text.paragraph import Paragraph
    from docx.text.run import Run

# python-docx passes over the text in these, so a cell would be read without a part of itself.
_UNSEEN = {
    rb"<w:(?:ins|moveTo)\b[^>]*(?<!/)>": "tracked changes. Accept them and save it again",
    rb"<w:sym\b": "characters inserted as symbols, such as a minus. Paste the table as text",
    rb"<m:oMath\b|<w:(?:sdt|fldSimple|smartTag)[ >]": "equations or fields. Paste it as text",
}
_UNREAD = "\ufffd"
_SYMBOLS = dict(zip("-*³£±´×Öbm", "−*≥≤±×·√βµ", strict=True))
_SPANS = re.compile(rb"<w:grid(?:Span|Before|After) [^>]*val=[\"'] *\+?(\d{1,18})")


def documents(path: Path, most_rows: int | None = None) -> tuple[list[Document], str]:
    """Read a Word file, and return a document for each table and the text outside the tables.

    Each document includes the paragraphs around its table, as caption and notes.
    """
    with zipped.opened(path, "Word document", "python-docx", "word") as archive:
        import docx
        from docx.table import Table

        for content in zipped.xml_parts(archive):
            _refuse_unreadable(content, path)
        with path.open("rb") as stream:
            parts = list(docx.Document(stream).iter_inner_content())
        texts = [None if isinstance(part, Table) else _text(part) for part in parts]
        pages = Pages()
        for at, part in enumerate(parts):
            if isinstance(part, Table):
                caption = (_paragraphs(texts[max(at - 3, 0) : at][::-1]) or [""])[0]
                pages.add(islice(_rows(part), most_rows), caption, _paragraphs(texts[at + 1 :][:8]))
        lines = superscripts.resolved([[one_line(text)] for text in texts if text])
        return pages.documents, "\n".join(line for (line,) in lines)


def _refuse_unreadable(content: bytes, path: Path) -> None:
    """Raise InputError if a Word file's XML has a table that python-docx would misread.

    A cell that spans over `WIDEST_SPAN` columns is refused too.
    """
    if any(int(span) > WIDEST_SPAN for span in _SPANS.findall(content)):
        raise InputError(f"'{path}' has a cell that spans over {WIDEST_SPAN} columns.")
    tables = b"".join(part.partition(b"</w:tbl>")[0] for part in content.split(b"<w:tbl>")[1:])
    for pattern, problem in _UNSEEN.items():
        if re.search(pattern, tables):
            raise InputError(f"A table in '{path}' has {problem}.")


def _paragraphs(texts: list[str | None]) -> list[str]:
    """Return the paragraphs that have text, up to the next table (a None) or its caption."""
    near = [text for text in takewhile(lambda text: text is not None, texts) if text]
    return near[:1] + list(takewhile(lambda text: not re.match(r"Table \d", text), near[1:]))


def _rows(table: "Table") -> Iterator[list[Cell]]:
    """Yield each row of a Word table as cells, with their spans, indents and bold type.

    A cell that is merged with the one above it would repeat that text, so it is left blank.
    """
    above: dict[int, object] = {}
    for row in table.rows:
        found, given, at = [Cell("") for _ in range(row.grid_cols_before)], row.cells, 0
        while at < len(given):
            cell = given[at]
            text = BREAK.join(filter(None, map(_text, cell.paragraphs)))
            runs = [run for paragraph in cell.paragraphs for run in paragraph.runs if run.text]
            identity = runs[0].element if runs else None
            merged = identity is not None and above.get(at) is identity
            above[at] = identity
            indent = "  " * any(map(_is_indented, cell.paragraphs[:1]))
            bold = bool(runs and runs[0].bold)
            found.append(Cell("" if merged else indent + text, max(cell.grid_span, 1), 1, bold))
            at += max(cell.grid_span, 1)
        yield found


def _is_indented(paragraph: "Paragraph") -> bool:
    layout = paragraph.paragraph_format
    return (layout.left_indent or 0) + (layout.first_line_indent or 0) > 0


def _text(paragraph: "Paragraph") -> str:
    """Return the text that Word shows for a paragraph, with superscripts and line breaks marked.

    What cannot be read becomes `_UNREAD`, so that its cell cannot pass for a number.
    """
    from docx.oxml.ns import qn
    from docx.text.run import Run

    def shown(run: "Run") -> str:
        fonts = [run.font, *([run.style.font] if run.element.style else [])]
        if any(font.hidden for font in fonts):
            return ""
        codes = (f"{symbol.get(qn('w:char')):F>4}" for symbol in run.element.xpath("w:sym"))
        text = "".join(chr(0xF000 | int(code, 16) & 0xFF) for code in codes) + run.text
        is_symbol = run.font.name == "Symbol" or run.element.xpath("w:sym[@w:font='Symbol']")
        text = re.sub("[\uf020-\uf0ff]", lambda c: _symbol(c[0]) if is_symbol else _UNREAD, text)
        lifted = run.element.xpath("w:rPr/w:position[number(@w:val) > 3]")
        return superscripts.raised(text) if lifted or any(f.superscript for f in fonts) else text

    found = paragraph.paragraph_format.element.xpath(
        ".//w:r[not(ancestor::w:del or ancestor::w:moveFrom or ancestor::w:r)] | .//m:oMath"
    )
    texts = (shown(Run(part, paragraph)) if part.tag == qn("w:r") else _UNREAD for part in found)
    return cells.clean(superscripts.joined(texts).replace("\n", BREAK))


def _symbol(character: str) -> str:
    """Return the Unicode character for one in the Symbol font, or `_UNREAD` if it is not known.

    That font's digits and punctuation are ASCII's.
    """
    plain = chr(ord(character) - 0xF000)
    return _SYMBOLS.get(plain, plain if plain in "0123456789 ()[]+,./<=>%:;" else _UNREAD)
