"""Finding the tables in a grid: where each header is, and which rows belong to it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile, zip_longest

from stantl.formula.design import is_intercept
from stantl.reading.tables import cells, headers
from stantl.reading.tables.grid import Grid
from stantl.reading.tables.titles import column_titles

Row = list[str]
_WIDEST = 20_000


@dataclass
class Block:
    """A table. Each column has its header's texts, from the top down."""

    titles: list[list[str]]
    rows: list[Row]
    lines: list[int]
    start: int  # the header's line
    problem: str = ""  # why its cells cannot be put under the header, if they cannot
    turned: bool = False  # it was printed with a term in each column
    unnamed: bool = False  # no title says that its numbers are a model's
    about: str = ""  # words in or above its header that may say which model it is


def blocks(grid: Grid) -> list[Block]:
    """Return the tables in a grid, each as a header and the rows under it.

    Headers that name an estimate are looked for first, and other layouts only if those fail.
    """
    kept = [at for at, row in enumerate(grid.rows) if any(map(str.strip, row))]
    grid = replace(grid, rows=[grid.rows[at] for at in kept], lines=[grid.lines[at] for at in kept])
    if not kept or max(map(len, grid.rows)) > _WIDEST:
        return []
    found: list[Block] = []
    for layout in (_headed, _with_brackets, _with_intervals, _turned):
        if all(block.problem for block in found):
            found += layout(grid) if not found or layout is _turned else []
    return found


def has_values(row: Row) -> bool:
    """Whether a row holds numbers, other than those that a header may."""
    if any(
        cells.shape(cell) and not (headers.names_model(cell) or _is_quantile(cell, row))
        for cell in reversed(row)
    ):
        return True
    # "Ref (n)" or "Reference" may be the title of a column.
    return any(map(cells.is_reference, row)) and not any(
        headers.read(cell).estimates or headers.opens_model(cell) for cell in row[1:]
    )


def _is_quantile(cell: str, row: Row) -> bool:
    return cell.strip() in ("0.025", "0.975") and {"0.025", "0.975"} <= set(map(str.strip, row))


def _names_estimate(cell: str) -> bool:
    if re.fullmatch(r"[^(\[]*=.*", cell):  # a statement, such as SAS's "BETA=0"
        return False
    header = headers.read(cell)
    return header.estimates or "mean" in header.mentions or headers.names_model(cell)


def _is_header(grid: Grid, at: int) -> bool:
    """Whether row ``at`` is a table's main header: it names an estimate, with numbers below."""
    row = grid.rows[at]
    if (has_values(row) and at >= _head_rows(grid)) or any(map(is_intercept, map(str.strip, row))):
        return False
    if 2 * sum(cell.endswith(":") for cell in row) >= min(
        sum(map(bool, row)), 4
    ):  # facts about the fit, each after its name
        return False
    below = [r for r in grid.rows[at + 1 : at + 12] if has_values(r)]
    shift = _shift(row, below)
    return any(
        (k or sum(map(bool, row)) > 1)
        and _names_estimate(cell)
        and any(k < len(r) and cells.shape(r[k]) for r in below)
        for k, cell in enumerate(row, shift)
    )


def _shift(header: Row, body: list[Row]) -> int:
    """Return 1 if the header must move one column right to match the body, and otherwise 0.

    R gives row names no header.
    """
    first = header[0].strip()
    titled = headers.read(first).mentions or headers.names_model(first) or not first[:1].isupper()
    unnamed = first and titled and not headers.label_kind(first)
    longer = body and len(body[0]) == len(header) + 1 and not cells.shape(body[0][0])
    return int(bool(unnamed and longer))


def _headed(grid: Grid) -> Iterator[Block]:
    """Yield a table for each header that names an estimate, with the rows up to the next one."""
    rows = grid.rows
    spans: list[tuple[int, int, int]] = []
    at = 0
    while at < len(rows):
        if _is_header(grid, at):
            first, last = at, at
            while at - first < 2 and first and _is_upper_header(rows[first - 1], rows[at]):
                first -= 1
            if at < _head_rows(grid):
                first, last = 0, _head_rows(grid) - 1
            while last - at < 3 and last + 1 < len(rows) and _is_lower_header(rows[last + 1]):
                last += 1
            # A header that is printed again, as on a new page, starts nothing new.
            again = spans and rows[at] == rows[spans[-1][1]]
            if not again or _repeats_terms(rows[spans[-1][2] + 1 : at], rows[last + 1 : last + 4]):
                spans.append((first, at, last))
            at = last
        at += 1
    for (first, main, last), following in zip_longest(spans, spans[1:]):
        body = range(last + 1, following[0] if following else len(rows))
        body_rows = [at for at in body if rows[at] not in rows[first : last + 1]]
        block = _block(grid, range(first, last + 1), body_rows, grid.lines[main])
        above = rows[first - 1] if first else []
        block.about = block.about or "".join(above[:1]).strip() * (not any(above[1:]))
        yield block


def _head_rows(grid: Grid) -> int:
    """Return how many rows the format marks as the header, up to the first with decimals."""
    rows = takewhile(lambda at: grid.lines[at] in grid.head, range(len(grid.rows)))
    return len(list(takewhile(lambda at: not any(map(_has_decimals, grid.rows[at])), rows)))


def _has_decimals(cell: str) -> bool:
    return bool(cells.shape(cell) and re.search(r"\d[.,·]\d", cell) and "%" not in cell)


def _repeats_terms(before: list[Row], after: list[Row]) -> bool:
    """Whether a row with numbers in ``after`` has the label of a row in ``before``."""

    def label(row: Row) -> tuple[str, ...]:
        return tuple(cell.strip() for cell in row[:3] if cell.strip() and not cells.shape(cell))

    return bool({label(r) for r in before} & {label(r) for r in after if has_values(r)})


def _is_upper_header(row: Row, main: Row) -> bool:
    """Whether ``row``, which stands above the main header row ``main``, is part of the header."""
    beyond = [cell for cell in row[1:] if cell.strip()]
    named = len(beyond) > 1 and all(map(headers.names_model, beyond))
    fits = len(row) <= len(main) + 1 and (len(row) > len(main) / 2 or named)
    fact = row[0].strip().endswith(":")
    return bool(beyond) and fits and not fact and not has_values(row)


def _is_lower_header(row: Row) -> bool:
    """Whether a row just under the main header row is still part of the header."""
    beyond = [cell for cell in row[1:] if not cells.is_missing(cell)]
    if not beyond or has_values(row):
        # pandas prints the name of its index on a row of its own.
        return not beyond and headers.label_kind(row[0]) in ("term", "variable")
    labelled = row[0].strip() and not headers.label_kind(row[0]) and row[0].strip()[0] not in "(["
    return not labelled or any(headers.read(cell).estimates for cell in beyond)


def _block(grid: Grid, header: Sequence[int], body: list[int], start: int) -> Block:
    """Return the table made of the grid's rows ``header`` and ``body``, all of one width.

    ``start`` is the header's line. Cells that do not fit the header are noted in ``problem``.
    """
    rows = [grid.rows[at] for at in body]
    valued = [row for row in rows[:12] if has_values(row)]
    given = [[""] * _shift(grid.rows[at], valued) + grid.rows[at] for at in header]
    width = max(map(len, given), default=0) or max(map(len, rows))
    titles, problem = column_titles(given, [grid.spans.get(grid.lines[at]) for at in header], width)
    if ["ubar"] in titles:  # mice's variances: within imputations, between them, and in total
        titles = [[{"b": "between", "t": "variance"}.get(t, t) for t in own] for own in titles]
    about = [title for title in titles[0] if not headers.label_kind(title)]
    return Block(
        titles,
        [row[:width] + [""] * (width - len(row)) for row in rows],
        [grid.lines[at] for at in body],
        start,
        _misfit(grid, body, width) or problem,
        about=" ".join(about),
    )


def _misfit(grid: Grid, body: list[int], width: int) -> str:
    """Describe the first ``body`` row that does not fit the header's ``width``, or return ""."""
    for at in body:
        row, where = grid.rows[at], f"row {grid.lines[at] + 1}"
        if extra := [cell for cell in row[width:] if cells.shape(cell)]:
            cause = " A comma inside a name or a number needs quotes around it." * grid.ragged
            return f"{where} has more cells than the header, such as {extra[0].strip()!r}.{cause}"
        if grid.spaced and len(row) < width and _is_cut_short(row):
            return f"{where} has fewer cells than the header. Put tabs or commas between them."
    return ""


def _is_cut_short(row: Row) -> bool:
    parts = [part for part in map(cells.shape, row[1:]) if part]
    return len(parts) > 1 or any(part.head and part.pair for part in parts)


def _with_brackets(grid: Grid) -> Iterator[Block]:
    """Yield the table, if any, that is known by the bracketed numbers with its estimates.

    Its columns are headed by an outcome or by nothing. The brackets stand under the estimates, or
    beside them if there is an intercept.
    """
    rows = grid.rows

    def bracketed(cell: str, alone: bool) -> bool:
        parts = cells.shape(cell)
        return bool(parts and (parts.single or parts.pair) and bool(parts.head) != alone)

    starts = [
        at
        for at, (row, below) in enumerate(zip(rows, [*rows[1:], [""]], strict=True))
        if row[0].strip()
        and has_values(row[1:])
        and (
            (not below[0].strip() and any(bracketed(cell, True) for cell in below[1:]))
            or (is_intercept(row[0].strip()) and any(bracketed(cell, False) for cell in row[1:]))
        )
    ]
    if starts:
        first = starts[0]
        while first and rows[first - 1][0].strip() and has_values(rows[first - 1][1:]):
            first -= 1
        header = [at for at in range(max(first - 3, 0), first) if any(rows[at][1:])]
        block = _block(grid, header, list(range(first, len(rows))), grid.lines[max(first - 1, 0)])
        for k, titles in enumerate(block.titles[1:], 1):
            if any(bracketed(row[k], alone) for row in block.rows[:200] for alone in (True, False)):
                titles.append("value")
        yield block


def _with_intervals(grid: Grid) -> Iterator[Block]:
    """Yield the table, if any, that is known by cells that hold an estimate and its interval.

    Its columns are headed by an outcome or a group, so the table is marked ``unnamed``.
    """
    rows = grid.rows
    first = next((at for at, row in enumerate(rows[:12]) if any(map(cells.is_estimate, row))), 0)
    while first and not (any(rows[first - 1][1:]) and not has_values(rows[first - 1][1:])):
        first -= 1
    if first:
        header = [at for at in range(max(first - 3, 0), first) if any(rows[at][1:])]
        body = list(range(first, len(rows)))
        yield replace(_block(grid, header, body, grid.lines[first - 1]), unnamed=True)


def _turned(grid: Grid) -> Iterator[Block]:
    """Yield a table that is printed with a term in each column, transposed to one in each row.

    Each printed row is a model or a quantity. If the intercept labels a row instead, and the titles
    name no quantity, the table is yielded as it stands, with a model in each column.
    """
    first = next((at for at, row in enumerate(grid.rows) if has_values(row)), 0)
    body = [row for row in grid.rows[first:] if has_values(row)]
    if not first or len(body) > 1000:
        return
    names = grid.rows[first - 1]
    if len(names) + 1 == len(body[0]) and body[0][0].strip() == "1":  # a data frame's row number
        body = [row[1:] for row in body]
    names = [""] * (len(names) + 1 == len(body[0]) and not cells.shape(body[0][0])) + names
    if any(is_intercept(row[0].strip()) for row in body):
        are_models = len(names) > 2 and not any(headers.read(name).mentions for name in names)
        if are_models and all(len(row) == len(names) for row in body):
            titles = [["term"], *([name, "value"] for name in names[1:])]
            lines = [at for at, row in zip(grid.lines, grid.rows, strict=True) if has_values(row)]
            yield Block(titles, body, lines, grid.lines[first - 1])
        return
    labelled = not cells.shape(body[0][0]) or headers.label_kind(names[0]) == "model"
    labelled = labelled or not names[0].strip()
    quantities = labelled and any(headers.read(row[0]).estimates for row in body)
    # Rows of data look the same, so there must be some sign that these are coefficients.
    sign = quantities or any(is_intercept(name.strip()) for name in names)
    sign = sign or headers.label_kind(names[0]) == "model" or (len(body) == 1 and len(names) > 1)
    numeric = all(cells.shape(c) or cells.is_missing(c) for row in body for c in row[labelled:])
    described = any(headers.label_kind(name) == "term" for name in names[labelled:])
    if sign and numeric and not described and all(len(row) == len(names) for row in body):
        titles = [[row[0].strip()] * labelled + ["value"] * (not quantities) for row in body]
        columns = list(zip(names, *body, strict=True))[labelled:]
        rows = [[re.sub("^ +", "", cell) for cell in column] for column in columns]
        lines = [grid.lines[first]] * len(rows)
        yield Block([["term"], *titles], rows, lines, grid.lines[first - 1], turned=True)
