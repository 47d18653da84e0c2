"""Grids of cells, and the documents that hold them. Every file format is read into these."""

from dataclasses import dataclass, field


@dataclass
class Grid:
    """Rows of cells. A cell keeps its leading spaces, which may mark a factor's level."""

    rows: list[list[str]]
    lines: list[int]  # each row's line in the document, from 0
    ragged: bool = False  # a stray separator would give a row more cells than the header
    spaced: bool = False  # cut at spaces, so a blank cell moves the others to the left
    wrapped: range = range(0)  # the lines of any columns that wrapped to a second block
    # Where the format states its layout: for a line, the width of the cell that starts in each
    # column; and the lines of the header.
    spans: dict[int, dict[int, int]] = field(default_factory=dict)
    head: range = range(0)


@dataclass
class Document:
    """A text, a sheet or a marked-up table: its lines, and the ways to cut them into cells."""

    lines: list[str]
    grids: list[Grid] = field(default_factory=list)
    name: str = ""

    @classmethod
    def of(cls, rows: list[list[str]], name: str = "") -> "Document":
        """Return a document with one grid, from rows that are already split into cells."""
        lines = ["  ".join(filter(None, row)) for row in rows]
        return cls(lines, [Grid(rows, list(range(len(rows))))], name)
