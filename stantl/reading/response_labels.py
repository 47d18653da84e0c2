"""Whether a logistic source models the target's event, or the other label."""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import pandas as pd

from stantl.errors import InputError, listing, warn
from stantl.formula import frames, syntax
from stantl.formula.terms import Formula
from stantl.reading.events import polarity
from stantl.reading.labels.spellings import folded
from stantl.sources.details import Event
from stantl.sources.record import SourceRecord

_SYNONYMS = r"dead|died|death|deceased", r"alive|survived|survival|survivor|living"


@dataclass
class _Labels:
    column: str
    event: list[str]
    other: list[str]


def with_stated_event(
    formula: Formula, data: pd.DataFrame, sources: Iterable[SourceRecord]
) -> Formula:
    """Return the formula, with a response of two labels made a test for a source's ``event=``.

    For a column of "alive" and "dead", status becomes status == 'dead'.
    """
    column = syntax.unquote(formula.response)
    if column not in data.columns:
        return formula
    levels = frames.levels_present(frames.column(data, column))
    if len(levels) > 2 or all(
        re.fullmatch(r"(?i) *(y|yes|no?|true|false|[01]) *", v) for v in levels
    ):
        return formula
    for source in sources:
        if (event := source.details.event) and event.stated and event.label in levels:
            return replace(formula, response=f"{formula.response} == {event.label!r}")
    return formula


def _comparison(response: str) -> tuple[str, list[str], bool] | None:
    """Parse a response such as ``status == 'dead'``, or return None if it is no comparison.

    Returns the column, the labels, and whether the response is true for those labels (False for
    !=).
    """
    try:
        tree = syntax.parse(response)
    except InputError:
        return None
    match tree:
        case ast.Compare(ast.Name(name), [ast.Eq() | ast.NotEq() | ast.In() as op], [right]):
            items = right.elts if isinstance(right, ast.List) else [right]
            labels = [syntax.level_text(i.value) for i in items if isinstance(i, ast.Constant)]
            if len(labels) == len(items):
                return syntax.unquote(name), labels, not isinstance(op, ast.NotEq)
    return None


def _target_labels(formula: Formula, data: pd.DataFrame) -> _Labels:
    if compared := _comparison(formula.response):
        column, named, equal = compared
        rest = [v for v in frames.levels_present(frames.column(data, column)) if v not in named]
        return _Labels(column, *((named, rest) if equal else (rest, named)))
    return _Labels(syntax.unquote(formula.response), ["1"], ["0"])


def is_reversed(
    source: SourceRecord, label: str, formula: Formula, data: pd.DataFrame
) -> bool | None:
    """Whether a logistic source models the opposite of the target's event, judged by the labels.

    Returns None if the labels do not say. ``label`` is what messages call the source.
    """
    target, event = _target_labels(formula, data), source.details.event
    if event is None:
        compared = _comparison(source.response or "")
        if not (compared and compared[0] == target.column and len(compared[1]) == 1):
            return None
        found = (
            _by_labels(Event(compared[1][0]), target)
            if len(target.event + target.other) == 2
            else None
        )
        return None if found is None else found == compared[2]
    found = _by_labels(event, target)
    anonymous = all(polarity(level) is not None for level in target.event + target.other)
    if found is None and event.stated and not anonymous:
        raise InputError(
            f"event={event.label!r}, but the response here sets {listing(target.event)} against "
            f"{listing(target.other)}."
        )
    if found is None and not event.stated:
        remedy = f"event={event.other!r}" if event.other else "event=0"
        warn(
            f"The event in {label} is {event.label!r}, and it is taken to be {formula.response!r} "
            f"here. If so, confirm it with as_source(..., event={event.label!r}); if the event "
            f"here is the other label, pass {remedy}."
        )
    return found


def _by_labels(event: Event, target: _Labels) -> bool | None:
    """Return False if ``event`` is the target's event, True if its opposite, None if unclear."""

    def has(levels: list[str], label: str) -> bool:
        return bool(label) and len(levels) == 1 and _same(levels[0], label)

    # Another column's 1 and 2, or its 0, need not be this one's.
    if event.label.isdecimal() and not event.stated and event.label + event.other != "1":
        known = not event.other or event.other in target.event + target.other
        if not (known and _same(event.column, target.column)):
            return None
    column = [target.column] * (target.event == ["1"])
    if has(target.event, event.label) or has(column, event.label):
        return False
    if has(target.other, event.label) or has(target.event, event.other) or has(column, event.other):
        return True
    if has(target.other, event.other):
        return False
    signs = polarity(event.label), polarity(target.event[0]) if len(target.event) == 1 else None
    return None if None in signs else signs[0] != signs[1]


def _same(one: str, other: str) -> bool:
    words = folded(one), folded(other)
    return words[0] == words[1] or any(all(re.fullmatch(p, w) for w in words) for p in _SYNONYMS)
