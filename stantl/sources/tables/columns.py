"""Step two: a table's columns get roles, and are grouped into models."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from stantl.errors import listing
from stantl.sources.tables import cells, headers, panels
from stantl.sources.tables.blocks import Block
from stantl.sources.tables.headers import Header
from stantl.sources.tables.labels import SAMPLE, Label, read_labels, text_columns

# For a column of single numbers, the first of these that its header mentions.
_PRECEDENCE = [
    "other",
    "standardized",
    "low",
    "high",
    "se",
    "interval",
    "p",
    "z",
    "wald",
    "statistic",
    "variance",
]
_POSTERIOR = re.compile(r"(?i)r_?hat|mcse|hdi|eti|n_?eff|mad_sd|se_mean|ess\b|naive|97\.5|\bq95\b")


@dataclass
class Column:
    """A column of values. An interval in two columns has its upper ends in ``highs``."""

    role: str
    title: str
    header: Header
    group: str  # the words above and in its header that may name a model
    cells: list[str]
    highs: list[str] | None = None


@dataclass
class Model:
    """One model's rows and columns."""

    name: str
    labels: list[Label]
    columns: list[Column]
    start: int
    unused: list[str] = field(default_factory=list)  # columns of numbers that have no role
    problem: str = ""  # raised only if this model is chosen
    among_others: bool = False  # so a blank means that a term is not in it
    about: str = ""  # words around it, by which it can be chosen too
    over_labels: str = ""  # the titles of its columns of words
    unnamed: bool = False  # only a caption can say that its numbers are a model's

    def column(self, *roles: str) -> Column | None:
        """The first column with one of these roles, in the order given."""
        return next((c for role in roles for c in self.columns if c.role == role), None)

    def rows(self, kept: list[int]) -> "Model":
        """The same with only these rows."""
        columns = [
            replace(
                c, cells=[c.cells[k] for k in kept], highs=c.highs and [c.highs[k] for k in kept]
            )
            for c in self.columns
        ]
        return replace(self, labels=[self.labels[k] for k in kept], columns=columns)


def models(block: Block) -> list[Model]:
    """The models that stand side by side in a table, or one under another."""
    texts = text_columns(block)
    _join_stacked(block, texts)
    columns = _joined_intervals(list(_value_columns(block, texts)))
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
    stacked = panels.split(
        labels, any(headers.label_kind(t) == "level" for k in texts for t in block.titles[k])
    )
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
    """Note in each label whether any model has an estimate in its row, or its reference."""
    mains = [column for column in columns if column.role in ("estimate", "ratio")]
    for at, label in enumerate(labels):
        shown = [column.cells[at] for column in mains]
        unit = [bool(re.fullmatch(r"1([.,·]0+)?", cell)) for cell in shown]
        bare = not any(c.role in ("interval", "se") and cells.shape(c.cells[at]) for c in columns)
        if any(cells.shape(c) and not (one and bare) for c, one in zip(shown, unit, strict=True)):
            label.shows = "estimate"
        elif any(unit) or any(cells.is_reference(column.cells[at]) for column in columns):
            label.shows = "reference"
        elif any(re.search(r"\d", cell) and not headers.opens_model(cell) for cell in shown):
            label.shows = "estimate"  # which cannot be read, and will be refused


def _join_stacked(block: Block, texts: list[int]) -> None:
    """Move what is printed under an estimate into that estimate's cell."""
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


def _value_columns(block: Block, texts: list[int]) -> Iterator[Column]:
    every_title = " ".join(title for titles in block.titles for title in titles)
    posterior = bool(_POSTERIOR.search(every_title))
    has_low = any("low" in headers.read(t).mentions for ts in block.titles for t in ts)
    previous = None
    for k, titles in enumerate(block.titles):
        if k in texts:
            continue
        values = [row[k].strip() for row in block.rows]
        header, group = _header(titles)
        role = _role(header, titles, values[:SAMPLE], previous)
        if "quantile" in header.mentions and has_low:
            role = "high"
        if role in ("mean", "sd"):
            role = {"mean": "estimate", "sd": "se"}[role] if posterior else "unknown"
            # A posterior's summary may give both its mean and its median.
            if (
                role == "estimate"
                and re.search(r"(?i)\bmean\b", every_title)
                and "med" in titles[-1].lower()
            ):
                role = "other"
        title = " ".join(title for title in titles if title != "value" or len(titles) == 1)
        yield (previous := Column(role, title, header, group, values))


def _header(titles: list[str]) -> tuple[Header, str]:
    """The lowest title that names a quantity, and the words that may name a model."""
    read = [headers.read(title) for title in titles]
    named = [k for k, header in enumerate(read) if header.mentions]
    whole = headers.read(" ".join(titles))
    if (
        len(titles) > 1
        and (not named or {"se"} <= whole.mentions - read[named[-1]].mentions)
        and whole.mentions
    ):
        return whole, whole.rest
    header = read[named[-1]] if named else Header()
    above = [read[k] for k in named[:-1]]
    if any("standardized" in upper.mentions for upper in above):
        header = replace(header, mentions=header.mentions | {"standardized"})
    if titles[-1:] == ["value"] and above and above[-1].estimates:
        header = above[-1]
    conf_level = header.conf_level or next(
        (upper.conf_level for upper in above if upper.conf_level), None
    )
    words = [h.rest if h.mentions else title for h, title in zip(read, titles, strict=True)]
    return replace(header, conf_level=conf_level), " ".join(filter(None, words))


def _role(header: Header, titles: list[str], values: list[str], previous: Column | None) -> str:
    mentions, title = header.mentions, titles[-1] if titles else ""
    parts = [part for part in map(cells.shape, values) if part]
    scale = "ratio" if "ratio" in mentions else "estimate"
    if not parts:
        return "empty"
    if mentions & {"other", "standardized"}:
        return "other" if "other" in mentions else "standardized"
    if any(part.head and (part.pair or part.single) for part in parts):
        with_interval = "interval" in mentions and any(part.pair for part in parts)
        named = not mentions and any(map(headers.names_model, titles))
        # Estimates with intervals are a model's, whatever the title, unless it says otherwise.
        whole = len(parts) > 1 and sum(map(cells.is_estimate, values)) > 0.7 * len(parts)
        if header.estimates or (
            (with_interval or named or whole) and not headers.is_summary(title)
        ):
            return scale
    elif any(part.pair for part in parts):
        return "interval" if mentions or not titles else "unknown"
    if (
        "interval" in mentions
        and {part.head and part.head.value for part in parts}
        <= {
            0.8,
            0.89,
            0.9,
            0.95,
            0.99,
        }
        and len({part.head for part in parts}) == 1
        and title == "CI"
    ):
        return "confidence"
    # "Estimate (SE)" over single numbers is the estimate, unless it spans to the next column.
    leads = re.match(r"(.+?) *[(\[±/]", title)
    spanned = previous and previous.title == " ".join(titles)
    if leads and headers.read(leads[1]).estimates and not (spanned or mentions & {"low", "high"}):
        return scale
    if not titles and previous and previous.role in ("estimate", "ratio") and not parts[0].head:
        return "bracket"
    role = next((role for role in _PRECEDENCE if role in mentions), None)
    if role or header.estimates:
        return role or scale
    if not mentions and any(map(headers.names_model, titles)) and not _is_tally(title, values):
        return "estimate"
    return next(iter(mentions & {"mean", "sd", "n"}), "unknown")


def _is_tally(title: str, values: list[str]) -> bool:
    """Whether a column under a model's name counts or describes its rows."""
    return headers.is_summary(title) or not any(re.search(r"\d*[.,·]\d", cell) for cell in values)


def _joined_intervals(columns: list[Column]) -> list[Column]:
    """Each interval as one column, and a column of brackets joined to its estimates."""
    highs = [column for column in columns if column.role == "high"]
    # The dash between an interval's ends may have a column of its own.
    shown = [c for c in columns if c.role != "empty" or not any(c.cells)]
    for column, following in zip_longest(shown, shown[1:]):
        other = None
        if column.role == "low" and highs:
            other = highs.pop(0)
        elif column.role == "interval" and following and _is_other_end(column, following):
            other = following
        elif following and following.role == "bracket":
            column.cells = [
                f"{a} {b}".strip() for a, b in zip(column.cells, following.cells, strict=True)
            ]
            following.role = "empty"
        if other:
            column.role, column.highs, other.role = "interval", other.cells, "empty"
            column.title = " and ".join(dict.fromkeys(filter(None, (column.title, other.title))))
    return [replace(c, role="unknown") if c.role in ("low", "high") else c for c in columns]


def _is_other_end(column: Column, following: Column) -> bool:
    untitled = following.title.lower() in ("", column.title.lower(), "limits", "interval")
    return untitled and following.role in ("unknown", "interval", "empty")


def _side_by_side(columns: list[Column], labels: list[Label], start: int) -> list[Model]:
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
    """SPSS prints B, its standard error, and then the standardised Beta."""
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
    """Beside a whole model, a lone column such as "true beta" or SPSS's "Beta" is no other."""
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
