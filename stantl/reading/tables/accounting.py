"""Checks that every number in a table has been given a meaning.

Layouts have no end, so a reading is not trusted because it was possible. A number that it leaves
in a label, outside the header, in a column of another kind or in a row that was passed over shows
that the table was cut wrongly. Each check returns its problem in words, or empty text.
"""

import re
from collections import Counter

from stantl.errors import clipped, listing
from stantl.formula.design import is_intercept
from stantl.reading.tables import cells
from stantl.reading.tables.columns import Model
from stantl.reading.tables.labels import SAMPLE
from stantl.reading.tables.roles import Column
from stantl.reading.tables.rows import Terms

_DECIMAL = r"[-−–]?\d*[.·]\d+\**"
_ESTIMATE = re.compile(
    rf"(?<!\S)(?:{_DECIMAL} ?[(\[]{_DECIMAL}[-–—,;~ to]+{_DECIMAL}[)\]]"
    rf"|{_DECIMAL} +<?{_DECIMAL}(?!\S)|{_DECIMAL} \({_DECIMAL}\)|-?[\d.]+  +-?[\d.]+(?!\S))"
)


def in_labels(model: Model) -> str:
    """Describe the first row whose label holds what looks like an estimate, or return ""."""
    for label in model.labels[:SAMPLE]:
        text = f"{label.name} {label.level}".strip()[:300]
        if (
            label.shows == "estimate"
            and _ESTIMATE.search(text)
            and not re.search(r"(?i)median|mean", text)
        ):
            return f"row {label.line + 1} has numbers in its label, {clipped(text)}."
    return ""


def unexplained(model: Model, terms: Terms) -> str:
    """Describe the first sign that reading ``model`` as ``terms`` is wrong, or return ""."""
    kept = model.rows(terms.rows)
    return (
        _repeated(kept, terms)
        or _rows_of_data(kept)
        or _passed_over(model, terms)
        or next(filter(None, (_misplaced(kept, column) for column in kept.columns)), "")
        or _short(kept, terms)
    )


def _repeated(model: Model, terms: Terms) -> str:
    """Describe the term names that occur more than once, or return "" if there are none."""
    if len(set(terms.names)) == len(terms.names):
        return ""
    repeated = [name for name, count in Counter(terms.names).items() if count > 1]
    lines = [a.line + 1 for a, n in zip(model.labels, terms.names, strict=True) if n == repeated[0]]
    return (
        f"it repeats {listing(repeated)}, first in rows {lines[0]} and {lines[1]}. It may hold "
        "several models with no heading between them. For rows of data, use fit_source."
    )


def _rows_of_data(model: Model) -> str:
    """Describe the problem if the table looks like rows of data and not a model, or return "".

    In data, one column among many may be called B or HR, but none beside it gives its error.
    """
    first = model.columns[0]
    bare = len(model.columns) == 1 and not any(map(cells.is_estimate, first.cells[:SAMPLE]))
    vague = len(first.title) < 3 or not first.header.estimates or len(model.labels) > 30
    if bare and vague and len(model.unused) > 1:
        return (
            f"nothing shows that {first.title!r} holds a model's estimates, among the columns "
            f"{listing(model.unused)}. For rows of data, use fit_source."
        )
    return ""


def _passed_over(model: Model, terms: Terms) -> str:
    """Describe the first row whose numbers the reading would lose, or return "".

    Such a row has an estimate but no name, or numbers beside an empty or unreadable estimate.
    """
    main = model.column("estimate", "ratio")
    assert main is not None
    for at in terms.unnamed:
        if (parts := cells.shape(main.cells[at])) and parts.head:
            line = model.labels[at].line + 1
            return f"row {line} has the estimate {clipped(main.cells[at])} but no term name."
    absent = {at: model.labels[at].name for at in terms.absent}
    for at, name in (dict(zip(terms.rows, terms.names, strict=True)) | absent).items():
        idle = ("n", "p", "wald") if at in absent else ("n",)
        given = [c for c in model.columns if c.role not in idle and cells.shape(c.cells[at])]
        if given and not main.cells[at]:
            return f"there is no estimate for {name!r}, but a number under {given[0].title!r}."
    for at in set(range(len(model.labels))).difference(terms.rows):
        cell, label = main.cells[at], model.labels[at]
        beside = [c.cells[at] for c in model.columns if cells.shape(c.cells[at])]
        plain = cells.shape(cell) or cells.is_reference(cell) or cells.is_absent(cell)
        worded = not (plain or cells.is_missing(cell) or label.name or label.level)
        if beside and (worded or (not plain and any(map(cells.is_estimate, beside)))):
            return f"row {label.line + 1} has {clipped(beside[0])} outside the column of estimates."
    return ""


def _form(cell: str) -> tuple[bool, bool] | None:
    """Return whether a cell has a leading number and whether an interval; None if no numbers."""
    parts = cells.shape(cell)
    return (bool(parts.head), bool(parts.pair)) if parts else None


def _misplaced(model: Model, column: Column) -> str:
    """Describe a column's first single number among intervals, or the reverse, or return ""."""
    if column.role in ("estimate", "ratio", "n", "confidence"):
        return ""
    forms = [_form(cell) for cell in column.cells[:SAMPLE]]
    counts = Counter(form[1] for form in forms if form)
    usual = column.role == "interval" and not column.highs and counts[True] > 0
    for label, cell, form in zip(model.labels, column.cells, forms, strict=False):
        if form and form[1] != usual and not (column.highs and form[1]):
            return (
                f"row {label.line + 1} ({label.name or label.level}) has {clipped(cell)} under "
                f"{column.title!r}, where {'an interval' if usual else 'one number'} belongs."
            )
    return ""


def _short(model: Model, terms: Terms) -> str:
    """Describe a row that alone has an empty cell in some column, or return "".

    In a table of bare numbers, the other cells of such a row may have shifted.
    """
    if len(model.columns) < 3 or model.column("interval") or not 2 < len(terms.rows) <= SAMPLE:
        return ""
    for column in model.columns[1:]:
        blank = [at for at, cell in enumerate(column.cells) if not cell]
        if len(blank) != 1 or column.role == "n" or is_intercept(name := terms.names[blank[0]]):
            continue
        # A factor may have one test for all its levels, and a statistic checks the others.
        checked = column.role in ("p", "ratio") and model.column("z", "wald", "statistic")
        if not (checked or (column.role == "p" and name in terms.parts)):
            return (
                f"row {model.labels[blank[0]].line + 1} ({name}) alone has nothing under "
                f"{column.title!r}, so its cells may have moved. Write NA there if they have not."
            )
    return ""
