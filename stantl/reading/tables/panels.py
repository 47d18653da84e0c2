"""Models that stand one under another, each below a heading.

A heading may as well be a factor's name or a section's. It begins a model if its words say so, or
if the rows under it repeat those above in a way that a factor's levels would not.
"""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest

from stantl.formula.design import is_intercept
from stantl.reading.tables import headers
from stantl.reading.tables.labels import COMMON_LEVEL, Label

_MOST_ROWS = 2000
# Any of these could be a variable, so it takes two to show that they head models.
_OUTCOME_OR_GROUP = re.compile(
    r"(?i)\b(survival|mortality|deaths?|recurrence|relapse|end ?point|outcome|per[- ]protocol)\b"
    r"|^(wo)?men\b|^((fe)?males?|boys|girls|overall|os|pfs|dfs|rfs|css|itt)( ?\(.*\))?:?$"
    r"|^(all|among|in) \w+|\b(patients|participants|subjects|cohort)( ?\(n ?=.*)?$"
)
_VARIABLE = re.compile(r"(?i)(age|sex|gender|bmi)\b.*")


@dataclass(eq=False)
class _Line:
    """A heading or a row of the table's outline."""

    at: int
    text: str
    indent: int
    shows: str = ""  # empty for a heading
    rows: list["_Line"] = field(default_factory=list)  # those right under a heading

    @property
    def is_factor(self) -> bool:
        """Whether it is a heading with levels under it."""
        first = self.rows[0].text if self.rows else ""
        has_reference = any(row.shows == "reference" for row in self.rows)
        return has_reference or bool(COMMON_LEVEL.fullmatch(first) or "(ref" in self.text)

    @property
    def rank(self) -> tuple[int, bool]:
        """The indent, and whether no rows stand under it. Headings of one kind share both."""
        return self.indent, not self.rows


def split(
    labels: list[Label], has_levels: bool, title: str
) -> list[tuple[str, list[int], list[Label]]]:
    """Split a table's rows into the models that stand one under another.

    Return each model's name, its rows' positions, and their labels without the heading that named
    it. ``has_levels`` says that a column is titled as levels, so that they may repeat as they like.
    ``title`` is the text above the table, which may name the models' outcomes.
    """
    found = []
    groups: dict[str, list[int]] = {}
    for at, label in enumerate(labels):
        groups.setdefault(label.group, []).append(at)
    for group, rows in groups.items() if len(groups) <= 1000 else [("", [*range(len(labels))])]:
        own = [labels[at] for at in rows]
        starts = _starts(own, has_levels, title) if len(rows) <= _MOST_ROWS else {}
        edges = sorted({0, *starts, len(rows)})
        for first, last in pairwise(edges):
            name = starts.get(first, "")
            kept = [
                at for at in rows[first:last] if not name or at != rows[first] or labels[at].shows
            ]
            own = [labels[at] for at in kept]
            if name and all(label.name == "" or name.endswith(label.name) for label in own):
                # Its name stands where a factor's would, and its variables are the levels.
                own = [replace(label, name=label.level, level="") for label in own]
            if any(label.shows == "estimate" for label in own):
                found.append((f"{group} {name}".strip(), kept, own))
    return found


def _outline(labels: list[Label], has_levels: bool) -> list[_Line]:
    """Return the labels as a flat list of headings and rows. Each heading also lists its rows."""
    lines: list[_Line] = []
    variable = ""
    for at, label in enumerate(labels):
        if label.level:
            if label.name not in ("", variable):
                lines.append(_Line(at, label.name, label.indent))
            level = f"0 {label.level}" if has_levels else label.level  # so that it is level-like
            lines.append(_Line(at, level, label.indent + 1, label.shows or "reference"))
            variable = label.name or variable
        elif not label.shows and headers.opens_model(label.remark):
            lines.append(_Line(at, f"{label.remark} {label.name}".strip(), label.indent))
        elif label.name:
            shows = label.shows or "estimate" * label.counted
            lines.append(_Line(at, label.name, label.indent, shows))
    heading, marked = None, any(label.shows == "reference" for label in labels)
    for line, below in zip_longest(lines, lines[1:]):
        # A level without numbers is its factor's reference, unless the table marks those.
        nested = heading and line.indent > heading.indent and not marked
        nested = nested and not (_VARIABLE.fullmatch(line.text[:300]) or " vs" in line.text)
        if not line.shows and nested and not (below and below.indent > line.indent):
            line.shows = "reference"
        if not line.shows:
            heading = line
        elif heading:
            heading.rows.append(line)
    return lines


def _starts(labels: list[Label], has_levels: bool, title: str) -> dict[int, str]:
    """Return the name of each model that a heading begins, keyed by that heading's row."""
    lines = _outline(labels, has_levels)
    headings = [line for line in lines if not line.shows]
    starts = [line for line in headings if headers.opens_model(line.text[:300])]
    outcomes = re.search(r"(?i)(?:predict\w*|factors?)(?: of| for)? (.*)", title)
    likely = [
        line
        for line in headings
        if (_OUTCOME_OR_GROUP.search(line.text[:300]) and not _has_yes_and_no(line))
        or (outcomes and line.text.casefold() in outcomes[1].casefold() and not line.is_factor)
    ]
    starts += likely * (
        len(likely) > 1 and likely[0] is next((a for a in lines if a not in starts), None)
    )
    edges = sorted({0, len(lines), *(k for k, line in enumerate(lines) if line in starts)})
    for first, last in pairwise(edges):
        starts += _by_repeats([line for line in lines[first:last] if line not in starts], lines)
    return _named(sorted(set(starts), key=lambda line: line.at), lines)


def _has_yes_and_no(heading: _Line) -> bool:
    return bool(heading.rows) and heading.rows[0].text.lower() in ("yes", "no")


def _by_repeats(lines: list[_Line], whole: list[_Line]) -> list[_Line]:
    """Return the headings in ``lines`` that begin models, as shown by variables that repeat.

    The list is empty if the rows look like one model. ``whole`` is the outline that ``lines`` is a
    part of.
    """
    headings = [line for line in lines if not line.shows]
    if sum(is_intercept(line.text) for line in lines) == 1 or not headings:
        return []
    alike = {tuple(row.text for row in heading.rows) for heading in headings}
    if len(headings) > 1 == len(alike) and lines[0] is headings[0]:
        worded = not all(COMMON_LEVEL.fullmatch(text) for text in alike.pop())
        if worded:
            return headings
    if (repeat := _first_repeat(lines)) is None:
        return []
    first, second = repeat
    between = [line for line in lines[first + 1 : second] if not line.shows]
    counts = Counter(line.text.casefold() for line in whole)
    between = [line for line in between if counts[line.text.casefold()] == 1] or between
    start = next((line for line in between[::-1] if not line.is_factor), None)
    start = start or (between[-1] if between and lines[second].shows else None)
    # Sections within one model begin after some of its terms.
    if start is None or (lines[0].shows and any(not line.shows for line in lines[:first])):
        opener = next((line for line in lines[:first][::-1] if not line.shows), None)
        if start is None or (opener and opener.rank == start.rank and not opener.is_factor):
            return []
    starts = [
        line
        for line in headings
        if (line.rank == start.rank or line is lines[0])
        and counts[line.text.casefold()] == counts[start.text.casefold()]
        and line.is_factor <= start.is_factor
    ]
    # Many headings with a row or two each, few of them repeated, are variables with their levels.
    repeated = sum(counts[row.text.casefold()] > 1 for line in starts for row in line.rows[:1])
    return starts if len(starts) < 4 or 2 * repeated > len(starts) or not start.rows else []


def _first_repeat(lines: list[_Line]) -> tuple[int, int] | None:
    """Return the two positions of the first variable that occurs twice, or None if none does."""
    seen: dict[str, int] = {}
    in_factor = False
    for at, line in enumerate(lines):
        text = line.text[:300]
        in_factor = in_factor if line.shows else line.is_factor
        is_level = line.shows and (in_factor or COMMON_LEVEL.fullmatch(text))
        if is_level and not (_VARIABLE.fullmatch(text) or is_intercept(text)):
            continue
        if (first := seen.setdefault(text.casefold(), at)) != at:
            return first, at
    return None


def _named(starts: list[_Line], lines: list[_Line]) -> dict[int, str]:
    """Return the name of each model in ``starts``, keyed by its heading's row.

    A heading that has only other models' headings under it is a part of their names.
    """
    names, outer = {}, ""
    for line in starts:
        following = next((other for other in lines if other.at > line.at), None)
        if not line.rows and following in starts:
            names[line.at] = outer = line.text
        else:
            names[line.at] = f"{outer} {line.text}".strip()
    return names
