"""A table's columns and rows, grouped into models."""

import re
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from stantl.errors import listing
from stantl.reading.tables import cells, headers, panels
from stantl.reading.tables.blocks import Block
from stantl.reading.tables.labels import COMMON_LEVEL, SAMPLE, Label, read_labels, text_columns
from stantl.reading.tables.roles import Column, value_columns


@dataclass
class Model:
    """One model's rows and columns."""

    name: str
    labels: list[Label]
    columns: list[Column]
    start: int  # the header's line
    unused: list[str] = field(default_factory=list)  # columns of numbers that have no role
    problem: str = ""  # raised only if this model is chosen
    among_others: bool = False  # it shares its rows with other models, so a blank term is absent
    about: str = ""  # words around it, by which it can be chosen too
    over_labels: str = ""  # the titles of its columns of labels
    unnamed: bool = False  # only a caption can say that its numbers are a model's

    def column(self, *roles: str) -> Column | None:
        """Return the first column with one of these roles, tried in the order given, or None."""
        return next((c for role in roles for c in self.columns if c.role == role), None)

    def rows(self, kept: list[int]) -> "Model":
        """Return a copy of the model that has only the rows at the positions ``kept``."""
        columns = [
            replace(
                c, cells=[c.cells[k] for k in kept], highs=c.highs and [c.highs[k] for k in kept]
            )
            for c in self.columns
        ]
        return replace(self, labels=[self.labels[k] for k in kept], columns=columns)


def models(block: Block, title: str) -> list[Model]:
    """Return the models in a table, whether they stand side by side or one under another.

    ``title`` is the text above the table. The list is empty if the table lacks labels or estimates.
    """
    texts = text_columns(block)
    _join_stacked(block, texts)
    columns = value_columns(block, texts)
    if not texts or not any(column.role in ("estimate", "ratio") for column in columns):
        return []
    labels, problem = read_labels(block, texts)
    _mark_shown(labels, columns)
    beside = _side_by_side(columns, labels, block.start)
    for model in beside:
        model.over_labels = " ".join(title for k in texts for title in block.titles[k])
        model.problem = block.problem or problem or model.problem
        model.among_others = len(beside) > 1 or block.turned
        model.about, model.unnamed = block.about, block.unnamed
    has_levels = any(headers.label_kind(t) == "level" for k in texts for t in block.titles[k])
    stacked = panels.split(labels, has_levels, title)
    return [
        replace(
            model.rows(rows),
            labels=own,
            name=f"{name} {model.name}".strip() if len(stacked) > 1 else model.name,
            about=model.about if len(stacked) > 1 else f"{model.about} {name}".strip(),
        )
        for name, rows, own in stacked
        for model in beside
    ]


def _mark_shown(labels: list[Label], columns: list[Column]) -> None:
    """Set each label's ``shows`` to "estimate" or "reference", if any model has one in its row."""
    mains = [column for column in columns if column.role in ("estimate", "ratio")]
    for at, label in enumerate(labels):
        shown = [column.cells[at] for column in mains]
        unit = [bool(re.fullmatch(r"1([.,·]0+)?", cell)) for cell in shown]
        bare = not any(c.role in ("interval", "se") and cells.shape(c.cells[at]) for c in columns)
        if any(cells.shape(c) and not (one and bare) for c, one in zip(shown, unit, strict=True)):
            label.shows = "estimate"
        elif (
            any(unit)
            or any(cells.is_reference(column.cells[at]) for column in columns)
            or (COMMON_LEVEL.fullmatch(label.name[:300]) and all(c in ("—", "–") for c in shown))
        ):
            label.shows = "reference"
        elif any(re.search(r"\d", cell) and not headers.opens_model(cell) for cell in shown):
            label.shows = "estimate"  # which cannot be read, and will be refused


def _join_stacked(block: Block, texts: list[int]) -> None:
    """Merge each row of bracketed numbers into the row of estimates above it, in place.

    ``texts`` are the positions of the columns of labels.
    """
    bare = any(re.fullmatch(r"b/(se|t|z|p)", title) for titles in block.titles for title in titles)
    rows: list[list[str]] = []
    lines = []
    for row, line in zip(block.rows, block.lines, strict=True):
        label = "".join(row[k] for k in texts).strip()
        if rows and (not label or label.startswith("(")) and not _is_term(label):
            given = {k: cell for k, cell in enumerate(row) if k not in texts and cell.strip()}
            given = {
                k: f"({c.strip()})" if bare and cells.shape(c) and "(" not in c else c
                for k, c in given.items()
            }
            parts = [
                cells.shape(cell)
                for cell in given.values()
                if not cells.is_missing(cell.strip("() "))
            ]
            if parts and all(part and not part.head for part in parts):
                for k, cell in given.items():
                    if cells.shape(cell):
                        rows[-1][k] = f"{rows[-1][k]} {cell.strip()}"
                continue
        rows.append(row)
        lines.append(line)
    block.rows, block.lines = rows, lines


def _is_term(label: str) -> bool:
    """Whether a label such as "(Intercept)" names a term, unlike "(SE)"."""
    return bool(label) and not headers.read(label).mentions


def _side_by_side(columns: list[Column], labels: list[Label], start: int) -> list[Model]:
    """Group a table's columns into the models that stand side by side, and return those.

    Each column of estimates begins a model, unless it restates the last one on the other scale. Any
    other column joins the model that its header names, or else the nearest to its left.
    """
    found: list[Model] = []
    owners: list[int] = []
    for column, following in zip_longest(columns, columns[1:]):
        last = found[-1] if found else None
        if last and _is_standardized(column, last, following):
            column.role = "standardized"
        if column.role in ("estimate", "ratio"):
            # A coefficient and its ratio are one model, which the identities then check.
            both = last and last.name and column.group and last.name != column.group
            if not last or last.column(column.role) or both:
                found.append(Model(column.group, labels, [], start))
            found[-1].columns.append(column)
            found[-1].name = found[-1].name or column.group
        owners.append(max(len(found) - 1, 0))
    for column, owner in zip(columns, owners, strict=True):
        words = set(column.group.lower().split())
        same = [model for model in found if model.name.lower() == column.group.lower()]
        same = same or [
            model for model in found if words and words <= set(model.name.lower().split())
        ]
        free = len(same) == 1 and not same[0].column(column.role)
        # A univariable p-value is no part of the multivariable model beside it.
        foreign = not same and found[owner].name and headers.opens_model(column.group)
        if not (foreign and column.role in ("p", "z", "wald", "statistic")):
            _add(same[0] if free else found[owner], column)
    return _without_extras(found)


def _is_standardized(column: Column, model: Model, following: Column | None) -> bool:
    """Whether ``column`` holds the standardised form of the estimates that ``model`` has.

    SPSS prints B, its standard error, and then the standardised Beta.
    """
    first = model.column("estimate")
    if not first or column.role != "estimate" or column.group != first.group:
        return False
    words = [c.title.lower().split()[-1:] for c in (first, column)]
    has_se = following is not None and following.role == "se"
    return (
        words[1] in (["beta"], ["β"])
        and words[0] in (["b"], ["β"])
        and words[0] != words[1]
        and not has_se
    )


def _add(model: Model, column: Column) -> None:
    """Add a column other than the estimates to a model, or note it as unused or as a problem.

    Of two columns of standard errors, the robust one is kept.
    """
    earlier = model.column(column.role)
    if column.role in ("unknown", "standardized"):
        model.unused += [column.title] * bool(column.title)
        decimals = [cell for cell in column.cells[:SAMPLE] if re.search(r"\d[.,]\d\d", cell)]
        checked = model.column("interval") or any(map(cells.is_estimate, model.columns[0].cells))
        if len(decimals) > 1 and not (column.title or checked):
            model.problem = f"the column that holds {decimals[0]!r} has no heading."
    elif column.role == "se" and earlier:
        if column.header.robust == earlier.header.robust:
            titles = listing([earlier.title, column.title])
            model.problem = f"there are several columns of standard errors, {titles}. Keep one."
        elif column.header.robust:
            model.columns[model.columns.index(earlier)] = column
    elif column.role not in ("estimate", "ratio", "other", "empty"):
        model.columns.append(column)


def _without_extras(found: list[Model]) -> list[Model]:
    """Return the models, less those that are only an extra column of the one complete model.

    Such a column, like "true beta" or SPSS's "Beta", has no standard errors or intervals. Its title
    is added to the complete model's unused columns.
    """
    whole = [model for model in found if model.column("se", "interval")]
    if len(whole) != 1 or whole[0].name:
        return found
    kept = []
    for model in found:
        title = model.columns[0].title
        complete = any(map(cells.is_estimate, model.columns[0].cells[:SAMPLE]))
        if model is whole[0] or complete or not model.name or headers.names_model(model.name):
            kept.append(model)
        else:
            whole[0].unused.append(title)
            whole[0].columns += model.columns[1:]
    return kept
