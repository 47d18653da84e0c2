"""Which label of its response a logistic source models."""

import re
from dataclasses import replace

import pandas as pd

from stantl.errors import InputError
from stantl.families import suits
from stantl.formula import syntax
from stantl.sources.details import Event
from stantl.sources.record import Source

_POSITIVE = r"1(\.0+)?|y|yes|true|cases?|events?|pos(itive)?|present"
_NEGATIVE = r"0(\.0+)?|no?|false|controls?|non?[-_ ]?(events?|cases?)|neg(ative)?|absent"
_PLAIN = r"[01](\.0+)?|y|yes|no?|true|false"


def polarity(label: str) -> int | None:
    """1 for a label that means "it happened", 0 for its opposite, and None for any other."""
    word = label.strip().casefold()
    return 1 if re.fullmatch(_POSITIVE, word) else 0 if re.fullmatch(_NEGATIVE, word) else None


def reversed_source(source: Source) -> Source:
    """The model of the other label."""
    other = source._copy()
    other.coef = -source.coef
    if event := source._details.event:
        other._details.event = replace(event, label=event.other, other=event.label)
    return other


def modelling(source: Source, label: str, other: str, column: str = "") -> Source:
    """A source that was fitted to ``label``. If that is the "no" of a pair, it models the "yes"."""
    source._details.event = Event(label, other, column)
    if (polarity(label), polarity(other)) == (0, 1):
        source = reversed_source(source)
    if all(re.fullmatch(_PLAIN, word.strip().casefold()) for word in (label, other)):
        source._details.event = None
    return source


def with_event(source: Source, event: object) -> Source:
    """As a model of ``event``. A fitted model of the other label has its signs changed."""
    if event is None:
        return source
    if not suits(source.family, "bernoulli"):
        raise InputError(f"event= is for a logistic source, but this one is {source.family!r}.")
    if not pd.api.types.is_scalar(event) or not (label := syntax.level_text(event).strip()):
        raise InputError(f"event must be one label of the response, not {event!r}.")
    own = source._details.event
    source = reversed_source(source) if own and label == own.other else source._copy()
    own = source._details.event
    source._details.event = Event(label, own.other if own and label == own.label else "", "", True)
    return source
