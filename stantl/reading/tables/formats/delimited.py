"""Cells between commas, semicolons, tabs or spaces."""

import csv
import re
from collections.abc import Iterator

from stantl.reading.tables import cells
from stantl.reading.tables.formats.spans import has_separators, is_rule
from stantl.reading.tables.grid import Grid

_SEPARATORS = "\t;,| "


def grids(lines: list[str]) -> Iterator[Grid]:
    """Yield a grid for each of tab, semicolon and comma that occurs in the lines, split at it."""
    for separator in _SEPARATORS.strip("| "):
        if any(separator in line for line in lines) and (grid := _split(lines, separator)):
            yield grid


def spaced_grids(lines: list[str]) -> Iterator[Grid]:
    """Yield two grids: one cut at runs of two or more spaces, and one cut at every space.

    The first lets a cell hold single spaces.
    """
    lines = ["" if is_rule(t) or has_separators(t) or t.lstrip()[:1] == "|" else t for t in lines]
    rows = [re.split(r"(?<=\S) {2,}+", cells.clean(line)) for line in lines]
    yield Grid(rows, list(range(len(lines))), ragged=True, spaced=True)
    yield from filter(None, [_split([line.rstrip() for line in lines], " ")])


def regular_grids(lines: list[str]) -> list[Grid]:
    """Split a long file at the first separator that gives most early rows the same length.

    Return a list of that one grid, or an empty list if no separator does.
    """
    for separator in _SEPARATORS:
        sample = _split(lines[20:120] or lines[:120], separator)
        widths = [len(row) for row in sample.rows if any(row)] if sample else []
        if widths and min(widths) > 1 and widths.count(widths[0]) > 0.9 * len(widths):
            return list(filter(None, [_split(lines, separator)]))
    return []


def _split(lines: list[str], separator: str) -> Grid | None:
    """Return the lines as a grid, read as CSV with this separator, or None if that fails."""

    def indented(line: str) -> str:
        # The reader skips spaces before a cell, but those that begin a line may mean a level.
        rest = line.lstrip(" ")
        plain = separator == " " or rest.startswith('"')
        return ("" if plain else "\xa0" * (len(line) - len(rest))) + rest + "\n"

    reader = csv.reader(map(indented, lines), delimiter=separator, skipinitialspace=True)
    grid, start = Grid([], [], ragged=True, spaced=separator == " "), 0
    try:
        for row in reader:
            grid.rows.append([cells.clean(cell) for cell in row])
            grid.lines.append(start)
            start = reader.line_num
    except csv.Error:
        return None
    return grid
