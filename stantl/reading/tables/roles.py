"""What each column of numbers holds: an estimate, its error, an interval, a test or a count."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest

from stantl.reading.tables import cells, headers
from stantl.reading.tables.blocks import Block
from stantl.reading.tables.headers import Header
from stantl.reading.tables.labels import SAMPLE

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
_TEST = re.compile(r"(?i)p[- ]?value")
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


def value_columns(block: Block, texts: list[int]) -> list[Column]:
    """Return the columns of numbers, each with its role, such as "estimate", "se" or "p".

    ``texts`` are the positions of the columns of labels, which are left out.
    """
    return _joined_intervals(list(_value_columns(block, texts)))


def _value_columns(block: Block, texts: list[int]) -> Iterator[Column]:
    """Yield each column not in ``texts`` with its role, before intervals' ends are paired."""
    every_title = " ".join(title for titles in block.titles for title in titles)
    posterior = bool(_POSTERIOR.search(every_title))
    has_low = any("low" in headers.read(t).mentions for ts in block.titles for t in ts)
    previous = None
    for k, titles in enumerate(block.titles):
        if k in texts:
            continue
        values = [row[k].strip() for row in block.rows]
        header, group = _header(titles)
        tests = [
            any(_TEST.fullmatch(row[at].strip()) for at in texts) for row in block.rows[:SAMPLE]
        ]
        role = _role(
            header,
            titles,
            [v for v, test in zip(values, tests, strict=False) if not test],
            previous,
        )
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
    """Read a column's titles, given from the top down, as one header.

    Return the `Header` of the lowest title that names a quantity, and the words in all the titles
    that may name a model.
    """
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
    """Return a column's role, such as "estimate", "se" or "p", from its header and its cells.

    It is "empty" if no cell has a number, and "unknown" if nothing tells. ``previous`` is the
    column of values to the left, if any.
    """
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
        others = [part for part in parts if part.pair or not part.head or part.head.value != 1]
        whole = len(parts) > 1 and sum(map(cells.is_estimate, values)) > 0.7 * len(others)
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
    """Whether a column under a model's name holds counts or summaries, and not estimates."""
    return headers.is_summary(title) or not any(re.search(r"\d*[.,·]\d", cell) for cell in values)


def _joined_intervals(columns: list[Column]) -> list[Column]:
    """Return the columns, with each pair of lower and upper limits joined as one interval.

    A column of bracketed numbers is joined to the estimates before it. A column that was absorbed
    gets the role "empty", and a limit without a partner gets "unknown".
    """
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
