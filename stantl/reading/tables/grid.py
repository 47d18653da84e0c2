"""What every format is read into."""

from dataclasses import dataclass, field


@dataclass
class Grid:
    """Rows of cells. A cell keeps its leading spaces, which may mark a factor's level."""

    rows: list[list[str]]
    lines: list[int]  # where each row is in its document
    ragged: bool = False  # a stray separator would give a row more cells than the header
    spaced: bool = False  # cut at spaces, so a blank cell moves the others to the left
    wrapped: range = range(0)  # further lines, where columns went on in a second block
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
        """The document of cells that came ready cut."""
        lines = ["  ".join(filter(None, row)) for row in rows]
        return cls(lines, [Grid(rows, list(range(len(rows))))], name)
