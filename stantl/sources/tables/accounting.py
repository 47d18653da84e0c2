"""Checks that every number in a table has been given a meaning.

Layouts have no end, so a reading is not trusted because it was possible. A number that it leaves
in a label, outside the header, in a column of another kind or in a row that was passed over shows
that the table was cut wrongly. Each check returns its problem in words, or empty text.
"""

import re
from collections import Counter

from stantl.errors import clipped, listing
from stantl.formula.design import is_intercept
from stantl.sources.tables import cells
from stantl.sources.tables.columns import Column, Model
from stantl.sources.tables.labels import SAMPLE
from stantl.sources.tables.rows import Terms

WAY_OUT = "It always works to paste only the label, estimate and interval columns of one model."
_DECIMAL = r"[-−–]?\d*[.·]\d+\**"
_ESTIMATE = re.compile(
    rf"(?<!\S)(?:{_DECIMAL} ?[(\[]{_DECIMAL}[-–—,;~ to]+{_DECIMAL}[)\]]"
    rf"|{_DECIMAL} +<?{_DECIMAL}(?!\S)|{_DECIMAL} \({_DECIMAL}\)|-?[\d.]+  +-?[\d.]+(?!\S))"
)


def in_labels(model: Model) -> str:
    """A label that holds what looks like an estimate."""
    for label in model.labels[:SAMPLE]:
        text = f"{label.name} {label.level}".strip()[:300]
        if label.shows == "estimate" and _ESTIMATE.search(text):
            return f"row {label.line + 1} has numbers in its label, {clipped(text)}."
    return ""


def unexplained(model: Model, terms: Terms) -> str:
    """The first thing that reading ``model`` as ``terms`` leaves unexplained."""
    kept = model.rows(terms.rows)
    return (
        _repeated(kept, terms)
        or _rows_of_data(kept)
        or _passed_over(model, terms)
        or next(filter(None, (_misplaced(kept, column) for column in kept.columns)), "")
        or _short(kept, terms)
    )


def _repeated(model: Model, terms: Terms) -> str:
    if len(set(terms.names)) == len(terms.names):
        return ""
    repeated = [name for name, count in Counter(terms.names).items() if count > 1]
    lines = [a.line + 1 for a, n in zip(model.labels, terms.names, strict=True) if n == repeated[0]]
    return (
        f"it repeats {listing(repeated)}, first in rows {lines[0]} and {lines[1]}. It may hold "
        "several models with no heading between them. For rows of data, use fit_source."
    )


def _rows_of_data(model: Model) -> str:
    """One column of a study's rows may be called HR, but none beside it gives its error."""
    if len(model.labels) > 30 and len(model.columns) == 1 and len(model.unused) > 1:
        return (
            f"it looks like rows of data, with the columns {listing(model.unused)}. For those, use "
            "fit_source."
        )
    return ""


def _passed_over(model: Model, terms: Terms) -> str:
    """A row that is no term, though it has an estimate and an interval."""
    main = model.column("estimate", "ratio")
    assert main is not None
    for at in terms.unnamed:
        if (parts := cells.shape(main.cells[at])) and parts.head:
            line = model.labels[at].line + 1
            return f"row {line} has the estimate {clipped(main.cells[at])} but no term name."
    return ""


def _form(cell: str) -> tuple[bool, bool] | None:
    parts = cells.shape(cell)
    return (bool(parts.head), bool(parts.pair)) if parts else None


def _misplaced(model: Model, column: Column) -> str:
    """A single number among intervals, or an interval among single numbers."""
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
    """Among bare numbers, a row that lacks only its last one may have lost any of them."""
    last = model.columns[-1]
    if len(model.columns) < 3 or model.column("interval") or len(terms.rows) > SAMPLE:
        return ""
    blank = [at for at, cell in enumerate(last.cells) if not cell]
    if len(blank) != 1 or len(last.cells) < 3 or is_intercept(name := terms.names[blank[0]]):
        return ""
    if last.role == "n" or not all(cells.shape(c.cells[blank[0]]) for c in model.columns[:-1]):
        return ""
    if name in terms.parts or model.column("z", "wald", "statistic") not in (None, last):
        return ""  # a factor may have one test for all its levels; a statistic checks the others
    return (
        f"row {model.labels[blank[0]].line + 1} ({name}) alone has nothing under {last.title!r}, "
        "so its cells may have moved left. Write NA there if they have not."
    )
