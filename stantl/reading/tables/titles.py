"""Which titles of a header of several rows stand over each column."""

from stantl.errors import listing
from stantl.reading.tables import headers

Row = list[str]


def column_titles(
    header: list[Row], spans: list[dict[int, int] | None], width: int
) -> tuple[list[Row], str]:
    """Return each column's titles from the top down, and a message if they do not line up.

    The message is "" otherwise. ``spans`` has, for each row of the header, the width of the cell
    that starts in a column, if that is known.
    """
    rows = [[cell.strip() for cell in row] + [""] * (width - len(row)) for row in header]
    problem = ""
    for depth, (row, widths) in enumerate(zip(rows, spans, strict=True)):
        stated = {k: size for k, size in (widths or {}).items() if size > 1 and k < width}
        for k, size in stated.items():
            row[k : k + size] = [row[k]] * len(row[k : k + size])
        if depth + 1 < len(rows) and not any(k and row[k] for k in stated):
            problem = _spread(row, rows[depth + 1 :]) or problem
            _fill(rows, depth)
    titles = [list(dict.fromkeys(row[k] for row in rows if row[k])) for k in range(width)]
    return titles, problem


def _fill(rows: list[Row], depth: int) -> None:
    """Copy each title in header row ``depth`` into the blank cells that it spans, in place.

    A title over several columns is written above the first of them.
    """
    row, above, below = rows[depth], rows[:depth], rows[depth + 1 :]
    for k in range(2, len(row)):
        spans_on = not any(upper[k] and upper[k] != upper[k - 1] for upper in above)
        if not row[k] and spans_on and all(any(r[j] for r in below) for j in (k - 1, k)):
            row[k] = row[k - 1]


def _spread(row: Row, below: list[Row]) -> str:
    """Move models' names that were written side by side to stand over their estimates.

    ``row`` is changed in place, and ``below`` has the header's lower rows. Return a message if the
    names cannot be lined up, and otherwise "".
    """
    places = [k for k in range(1, len(row)) if row[k]]
    read = [headers.read(" ".join(lower[k] for lower in below)) for k in range(len(row))]
    kinds = [(k, "ratio" in header.mentions) for k, header in enumerate(read) if header.estimates]
    starts = [k for k, ratio in kinds if ratio == kinds[0][1]]
    owners = [max((at for at in places if at <= k), default=0) for k in starts]
    if len(places) < 2 or len(set(owners)) == len(starts) or set(owners) == set(places):
        return ""
    names = [row[k] for k in places]
    if len(places) == len(starts) and places[-1] - places[0] < len(places):
        size = (len(row) - 1) // len(names)
        even = [(k - 1) // size for k in starts] == list(range(len(names)))
        row[1:] = [""] * (len(row) - 1)
        for number, name in enumerate(names):
            row[1 + number * size if even else starts[number]] = name
    elif any(headers.opens_model(row[k]) and k not in owners for k in places):
        return f"its headings {listing(names)} do not line up with its columns of estimates."
    return ""
