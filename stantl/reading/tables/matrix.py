"""Reading a covariance matrix, however its names were saved."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from stantl.errors import InputError, clipped
from stantl.formula.design import is_intercept
from stantl.reading.tables import cells, formats
from stantl.reading.tables.grid import Grid

Row = list[str]


def read_matrix(table: formats.Table, decimal: str | None, terms: Sequence[str]) -> pd.DataFrame:
    """Read a covariance matrix whose columns, and perhaps rows, are named.

    Return a square DataFrame, with names spelled as in ``terms`` where they match. A single
    triangle is mirrored, and other missing cells are NaN.
    """
    where = formats.describe(table).replace("The table", "cov")
    grids = [grid for document in formats.documents(table) for grid in document.grids]
    found = [square for grid in grids for square in _squares(grid, terms)]
    if not found:
        raise InputError(f"{where} is not a square matrix under a header row of term names.")
    columns, names, body = max(found, key=lambda square: len(square[0]))
    body = [list(map(cells.with_minus, row)) for row in body]
    mark = decimal or cells.decimal_mark((cell for row in body for cell in row), where)
    values = np.array(
        [
            [_number(c, mark, f"{where} ({n})") for c in row]
            for n, row in zip(names, body, strict=True)
        ]
    )
    empty = np.array([[not cell.strip() for cell in row] for row in body])
    # Stata prints only the lower triangle.
    for triangle in (np.triu(np.ones_like(empty), 1), np.tril(np.ones_like(empty), -1)):
        if list(map(_key, names)) == list(map(_key, columns)) and (empty == triangle).all():
            values = np.where(empty, values.T, values)
    spelled = _Speller(terms, columns)
    return pd.DataFrame(values, [spelled(n) for n in names], [spelled(c) for c in columns])


def _key(name: str) -> str:
    """Return a name's key for matching, which ignores case and what R's check.names changes."""
    name = name.strip()
    return (
        "(intercept)" if is_intercept(name) else re.sub(r"[\W_]+", ".", name.casefold()).strip(".")
    )


class _Speller:
    """Gives a name the spelling of the one term, or else the one column, that it can mean."""

    def __init__(self, *choices: Sequence[str]) -> None:
        self.exact = set(choices[0])
        self.by_key: dict[str, str] = {}
        for names in choices[::-1]:
            keys = pd.Series([name.strip() for name in names], [_key(name) for name in names])
            unique = keys[~keys.index.duplicated(keep=False)]
            self.by_key.update(zip(unique.index, unique, strict=True))

    def __call__(self, name: str) -> str:
        return (
            name.strip()
            if name.strip() in self.exact
            else self.by_key.get(_key(name), name.strip())
        )


def _squares(grid: Grid, terms: Sequence[str]) -> Iterator[tuple[Row, Row, list[Row]]]:
    """Yield (column names, row names, cells) for the first square matrix in a grid, if any."""
    rows = [row for row in grid.rows if any(map(str.strip, row))]
    for at, header in enumerate(rows[:30]):
        body = [row for row in rows[at + 1 :] if any(map(cells.shape, row))]
        if not body or sum(map(bool, header)) < min(len(terms), 2):
            continue
        # R's write.table gives the row names no header.
        header = [""] * (
            max(map(len, body)) == len(header) + 1 and not cells.shape(body[0][0])
        ) + header
        body = [row[: len(header)] + [""] * (len(header) - len(row)) for row in body]
        if square := _named(header, body) or _unnamed(header, body, terms):
            yield square
            return


def _named(header: Row, body: list[Row]) -> tuple[Row, Row, list[Row]] | None:
    """Return (column names, row names, cells) of a matrix with named rows, or else None.

    The row names are in the column that lists the header's names. Other rows and columns are passed
    over.
    """
    keys = [_key(cell) for cell in header]
    known = set(keys) - {""}
    texts = [k for k, cell in enumerate(body[0]) if _key(cell) in known or not cells.shape(cell)]
    scores = {k: sum(_key(row[k]) in known for row in body) for k in texts}
    if not scores or 2 * max(scores.values()) < max(len(body), 2 - (len(body) == 1)):
        return None
    name = max(scores, key=scores.__getitem__)
    listed = {_key(row[name]) for row in body}
    columns = [k for k, key in enumerate(keys) if key and key in listed and k != name]
    kept = [row for row in body if _key(row[name]) in known]
    if not columns or len(columns) != len(kept):
        return None
    return (
        [header[k] for k in columns],
        [r[name] for r in kept],
        [[r[k] for k in columns] for r in kept],
    )


def _unnamed(
    header: Row, body: list[Row], terms: Sequence[str]
) -> tuple[Row, Row, list[Row]] | None:
    """Return (column names, row names, cells) of a matrix without row names, or else None.

    The rows are taken to be in the order of the columns.
    """
    numeric = [
        k
        for k, cell in enumerate(header)
        if cell.strip() and all(cells.shape(row[k]) or cells.is_missing(row[k]) for row in body)
    ]
    wanted = set(map(_key, terms))
    columns = (
        numeric if len(numeric) == len(body) else [k for k in numeric if _key(header[k]) in wanted]
    )
    worded = any(re.search(r"[^\W\d]", c) and _key(c) in wanted for row in body for c in row[:1])
    if len(columns) != len(body) or worded:
        return None
    names = [header[k] for k in columns]
    return names, names, [[row[k] for k in columns] for row in body]


def _number(cell: str, decimal: str, where: str) -> float:
    parts = cells.parse(cell, decimal)
    if parts and parts.head and not (parts.single or parts.pair):
        return parts.head.value
    if not cells.is_missing(cell):
        raise InputError(f"{where}: cannot read {clipped(cell)} as a number.")
    return np.nan
