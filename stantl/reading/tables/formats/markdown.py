"""Tables whose cells stand between pipes: Markdown, and what easystats and others print."""

import html
import re
from collections.abc import Iterator
from itertools import groupby

from stantl.reading.tables import cells
from stantl.reading.tables.formats import latex, superscripts
from stantl.reading.tables.grid import Grid

_RULE = re.compile(r"[-:=+|─┼├┤ ]*+")
_RAISED = re.compile(r"(?i)<sup>([^<]*)</sup>|\^(-?[a-z\d]{1,2})\^")
_EMPHASIS = re.compile(r"(?<![\w*).])(\*\*|__|\*|_)(?=[^\s*_])(.+?)(?<=\S)\1(?![\w(])")


def grids(lines: list[str]) -> Iterator[Grid]:
    """Yield a grid for each run of lines with pipes."""
    shown = [(at, line.replace("│", "|")) for at, line in enumerate(lines)]
    for piped, run in groupby(shown, lambda item: "|" in item[1] or "--" in item[1]):
        kept = [(at, line) for at, line in run if not _RULE.fullmatch(line)]
        if piped and len(kept) > 1:
            rows = [_cells(line) for _, line in kept]
            notes = map(_plain, lines[kept[-1][0] + 1 :][:12])
            rows = superscripts.resolved(_with_indents(rows), notes)
            yield Grid(rows, [at for at, _ in kept], ragged=True)


def _cells(line: str) -> list[str]:
    """Split a line at its pipes, except those that are escaped or in a title like ``Pr(>|z|)``."""
    line = re.sub(r"(?<=>|;)( ?)\\?\|(\w{1,5})\\?\|", r"\1¦\2¦", line).replace("\\|", "¦")
    if line.lstrip().startswith("|"):
        line = line.strip()[1:].removesuffix("|")
    return [cell.replace("¦", "|") for cell in line.split("|")]


def _with_indents(rows: list[list[str]]) -> list[list[str]]:
    """Return the rows without markup, and with spaces before a label only if it is indented."""
    labels = [row[0] for row in rows[1:] if row[0].strip()]
    if len({len(label.rstrip()) for label in labels}) == 1:  # aligned to the right
        rows = [[row[0].lstrip(" "), *row[1:]] for row in rows]
    # Where variables are in bold, levels are not.
    bold = [row[0].lstrip().startswith(("**", "__")) for row in rows]
    by_weight = any(
        b and re.search(r"\d", "".join(row[1:])) for b, row in zip(bold[1:], rows[1:], strict=True)
    )
    return [
        ["  " * (by_weight and not b) + _plain(row[0]), *(_plain(c).strip() for c in row[1:])]
        for b, row in zip(bold, rows, strict=True)
    ]


def _plain(cell: str) -> str:
    """Return a Markdown cell without emphasis, HTML or LaTeX, and with its superscripts marked."""
    if len(cell) > 500:
        return cells.clean(cell)
    cell = _RAISED.sub(lambda found: superscripts.raised(found[1] or found[2] or ""), cell)
    cell = re.sub(r"(?i)</?(b|i|em|strong|span|sub|sup|code)\b[^<>]*>", "", cell)
    cell = html.unescape(re.sub(r"(?i)<br ?/?>", " ", cell))
    cell = re.sub(r"\$([^$]+)\$", lambda m: latex.plain(m[1]).strip(), cell)
    cell = _EMPHASIS.sub(r"\2", _EMPHASIS.sub(r"\2", cell))
    cell = re.sub(r"^( *)`([\w()\[\].:]+)`(?= *$)", r"\1\2", cell)
    return cells.clean(re.sub(r"\\([*_<>\[\]()^~.#-])", r"\1", cell))
