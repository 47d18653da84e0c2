"""Which label of its response a logistic source models."""

import re
from dataclasses import replace

import pandas as pd

from stantl.errors import InputError
from stantl.families import FAMILIES
from stantl.formula import syntax
from stantl.sources.details import Event
from stantl.sources.record import SourceRecord

_POSITIVE = r"1(\.0+)?|y|yes|true|cases?|events?|pos(itive)?|present"
_NEGATIVE = r"0(\.0+)?|no?|false|controls?|non?[-_ ]?(events?|cases?)|neg(ative)?|absent"
_PLAIN = r"[01](\.0+)?|y|yes|no?|true|false"


def polarity(label: str) -> int | None:
    """1 for a label that means "it happened", 0 for its opposite, and None for any other."""
    word = label.strip().casefold()
    return 1 if re.fullmatch(_POSITIVE, word) else 0 if re.fullmatch(_NEGATIVE, word) else None


def reversed_source(source: SourceRecord) -> SourceRecord:
    """Return a copy of a logistic source that models the other label, with its signs changed."""
    other = source.copy()
    other.coef = -source.coef
    if event := source.details.event:
        other.details.event = replace(event, label=event.other, other=event.label)
    return other


def modelling(source: SourceRecord, label: str, other: str, column: str = "") -> SourceRecord:
    """Record that a logistic source models ``label`` against ``other``, and return the source.

    If ``label`` is the "no" of a pair, the source returned is reversed, to model the "yes". Plain
    pairs, such as 0/1 or yes/no, need no record.
    """
    source.details.event = Event(label, other, column)
    if (polarity(label), polarity(other)) == (0, 1):
        source = reversed_source(source)
    if all(re.fullmatch(_PLAIN, word.strip().casefold()) for word in (label, other)):
        source.details.event = None
    return source


def with_event(source: SourceRecord, event: object) -> SourceRecord:
    """Return the source marked as a model of the label ``event``, or unchanged if that is None.

    A fitted model of the other label has its signs changed.
    """
    if event is None:
        return source
    if source.family and FAMILIES[source.family].outcome.kind != "binary":
        raise InputError(f"event= is for a logistic source, but this one is {source.family!r}.")
    if not pd.api.types.is_scalar(event) or not (label := syntax.level_text(event).strip()):
        raise InputError(f"event must be one label of the response, not {event!r}.")
    modelled = source.details.event
    source = reversed_source(source) if modelled and label == modelled.other else source.copy()
    modelled = source.details.event
    source.details.event = Event(
        label, modelled.other if modelled and label == modelled.label else "", "", True
    )
    return source
