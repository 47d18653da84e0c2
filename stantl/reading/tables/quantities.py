"""A model's terms as arrays of what was printed, each number with its rounding."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from stantl.checks import Array
from stantl.errors import InputError, clipped, listing, warn
from stantl.reading.tables import cells
from stantl.reading.tables.cells import Number, Values
from stantl.reading.tables.columns import Model
from stantl.reading.tables.roles import Column

_NOTHING = Number(np.nan, np.nan, np.nan)
_ESSENTIAL = ("estimate", "ratio", "se", "variance")


@dataclass
class Printed:
    """A column of numbers, each with the range that was rounded to it."""

    title: str
    value: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, title: str, numbers: Iterable[Number | None]) -> "Printed":
        """Return a column of the given numbers, with NaN for each None."""
        return cls(title, *np.array([number or _NOTHING for number in numbers]).reshape(-1, 3).T)

    @property
    def known(self) -> Array:
        """A boolean mask of the rows that have a number."""
        return ~np.isnan(self.value)


@dataclass
class Interval:
    """The lower and upper limits of each term, and their confidence level if it is stated."""

    lower: Printed
    upper: Printed
    conf_level: float | None
    says_ratio: bool


@dataclass
class Quantities:
    """The numbers that a model's columns print, as arrays with one entry for each term."""

    names: list[str]
    numbers: dict[str, Printed] = field(default_factory=dict)  # by role; also "bracket"
    intervals: list[Interval] = field(default_factory=list)
    starred: Array = field(default_factory=lambda: np.zeros(0, bool))
    columns: list[Column] = field(default_factory=list)

    def row(self, at: int) -> str:
        """Return the name of term ``at`` with its printed cells, for a message."""
        texts = (cell[at] for c in self.columns for cell in (c.cells, c.highs) if cell)
        return f"{clipped(self.names[at])} ({listing(filter(None, texts))})"


def quantities(model: Model, names: list[str], decimal: str | None, where: str) -> Quantities:
    """Parse the cells of a model whose rows are all terms, and return them as arrays by role.

    The numbers stay on their printed scale. With ``decimal`` None, the decimal mark is inferred. A
    column of intervals that yields none is added to ``model.unused``.
    """
    _read_accounting(model)
    essential = [c for c in model.columns if c.role in (*_ESSENTIAL, "interval")]
    mark = decimal or cells.decimal_mark(
        (cell for c in essential for cell in c.cells + (c.highs or [])),
        where,
        (cell for c in model.columns if c.role == "p" for cell in c.cells),
    )
    found = Quantities(names, starred=np.zeros(len(names), bool), columns=essential)
    stated = model.column("confidence")
    conf_level = (
        next((p.head.value for p in map(cells.shape, stated.cells) if p and p.head), None)
        if stated
        else None
    )
    for column in model.columns:
        parts = _parsed(column, column.cells, mark, model, where)
        if column.role in ("estimate", "ratio"):
            _add(found, column.role, column.title, [part.head for part in parts])
            _add(found, "bracket", f"the brackets in {column.title}", [p.single for p in parts])
            _add(found, "p", column.title, [part.p for part in parts])
            found.starred |= [part.starred for part in parts]
        elif column.role not in ("interval", "confidence", "n"):
            _add(found, column.role, column.title, [p.head or p.single or p.p for p in parts])
        pairs: list[tuple[Number | None, Number | None]] = [p.pair or (None, None) for p in parts]
        if column.highs:
            highs = _parsed(column, column.highs, mark, model, where)
            pairs = [
                part.pair or (part.head or part.single, high.head or high.single)
                for part, high in zip(parts, highs, strict=True)
            ]
        if any(low and high for low, high in pairs):
            ends = (Printed.of(column.title, end) for end in zip(*pairs, strict=True))
            ratio = "ratio" in column.header.mentions
            found.intervals.append(
                Interval(next(ends), next(ends), column.header.conf_level or conf_level, ratio)
            )
        elif column.role == "interval":
            model.unused.append(column.title)
    return found


def _read_accounting(model: Model) -> None:
    """Rewrite estimates and limits such as (0.5) as -0.5, in place, as accountants mean them.

    This is done only if the standard errors or intervals have a column of their own, since the
    brackets could otherwise hold those.
    """
    main = model.column("estimate")
    if (
        main
        and model.column("se", "interval")
        and [*map(cells.with_minus, main.cells)] != main.cells
    ):
        for column in model.columns:
            if column is main or column.highs:
                column.cells = list(map(cells.with_minus, column.cells))
                column.highs = column.highs and list(map(cells.with_minus, column.highs))


def _add(found: Quantities, role: str, title: str, numbers: list[Number | None]) -> None:
    if any(numbers):
        found.numbers.setdefault(role, Printed.of(title, numbers))


def _parsed(column: Column, texts: list[str], mark: str, model: Model, where: str) -> list[Values]:
    """Return the parsed `Values` of each of a column's ``texts``, with decimal mark ``mark``.

    A cell without numbers gives empty `Values`. Raise InputError, naming the row, for an estimate,
    standard error or interval that cannot be read, or where the print leaves out rows.
    """
    found = []
    for cell, label in zip(texts, model.labels, strict=True):
        if column.highs:  # an interval's brackets may be split over its two cells
            cell = (
                cell.strip("[(,; ")
                if cell.count("(") + cell.count("[") > cell.count(")") + cell.count("]")
                else re.sub(r"^([^(\[]*)[)\]]$", r"\1", cell)
            )
        parts = cells.parse(cell, mark)
        if column.role in ("estimate", "ratio"):
            # "1.5 (NA, NA)" has an estimate all the same.
            parts = parts or cells.parse(
                re.sub(r"\((NA|[-—–.]|, ?| ?to ?)*\)$", "", cell[:200]), mark
            )
            readable = bool(parts and parts.head)
        else:
            parts = parts or (None if column.role in _ESSENTIAL else cells.shape(cell))
            damaged = column.role == "interval" and re.search(r"\d[.,·]\d", cell)
            readable = bool(parts) or not (damaged or column.role in _ESSENTIAL)
        cut_short = re.fullmatch(r"\.{2,}|…|⋮", label.name)
        if cut_short:
            raise InputError(f"{where}, row {label.line + 1}: the print leaves out rows here.")
        if not readable and not cells.is_missing(cell) and not cells.is_reference(cell):
            raise InputError(
                f"{where}, row {label.line + 1} ({label.name or label.level}): cannot read "
                f"{clipped(cell)} as a number."
            )
        if parts and column.role != "p" and cells.has_stray_space(cell):
            warn(
                f"{where}, row {label.line + 1} ({label.name or label.level}): {clipped(cell)} is "
                "read without the space inside its number."
            )
        found.append(parts or Values())
    return found
