"""Whether a source models the same thing as the target, before any of its terms is matched."""

import ast
import re
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from stantl.errors import InputError, warn
from stantl.families import Family, suits
from stantl.formula import responses, syntax
from stantl.formula.causes import with_event
from stantl.formula.design import is_intercept
from stantl.formula.terms import Formula
from stantl.reading import response_labels
from stantl.reading.ancillary import TIME_SCALE, without_ancillary
from stantl.reading.events import reversed_source
from stantl.reading.labels import spellings
from stantl.sources.details import HAS_STRATA, HAS_TIME_SCALE
from stantl.sources.record import SourceRecord

_OTHER_HAZARDS = (
    " A Fine–Gray source needs family='fine_gray', and a Cox source needs family='cox'. Both take "
    "cause=."
)


@dataclass
class Given:
    """A source that suits the family and models the target's event."""

    record: SourceRecord
    label: str  # what a message calls it
    reversed: bool  # its signs were changed
    missing: set[str]  # its terms that the caller declared missing


def admitted(
    sources: Mapping[str, SourceRecord],
    formula: Formula,
    data: pd.DataFrame,
    family: Family,
    missing_terms: Sequence[str],
) -> dict[str, Given]:
    """Check that each source suits the family and response, and return a Given for each name.

    Ancillary rows are dropped, and a logistic source of the other label has its signs changed.
    """
    found = {}
    for name, source in sources.items():
        label = "the source" if len(sources) == 1 else f"the source {name!r}"
        label = f"the source of the cause {name!r}" if formula.causes else label
        _check_family(source, label, family)
        source.details.report_other_ratios(family.outcome.kind)
        if family.has_baseline:
            _check_hazard_ratios(source, label, data.columns)
        source = without_ancillary(source, family, data.columns, missing_terms)
        turn = (
            response_labels.is_reversed(source, label, formula, data)
            if family.outcome.kind == "binary"
            else None
        )
        _check_model(source, label, formula.of_cause(name), same_outcome=turn is not None)
        source = reversed_source(source) if turn else source
        found[name] = Given(source, label, bool(turn), covered(source, missing_terms))
    return found


def _check_family(source: SourceRecord, label: str, family: Family) -> None:
    if not suits(source.family, family.name):
        raise InputError(
            f"This fit has family={family.name!r}, but {label} has family={source.family!r}. "
            "Their coefficients are on different scales."
            + _OTHER_HAZARDS
            * (family.has_baseline and source.has_baseline)
        )


def _check_model(source: SourceRecord, label: str, formula: Formula, same_outcome: bool) -> None:
    """Warn if the source and the formula differ in their response, strata or offset."""
    if has_other_response(source, formula) and not same_outcome:
        response = with_event(formula.response, formula.constants)
        warn(
            f"The response is {response!r} here but {source.response!r} in {label}. "
            "Transfer makes sense only if they are the same quantity in the same units."
        )
    if HAS_STRATA in source.details.caveats and not formula.strata:
        warn(
            f"The formula has no strata(), but {label} was fitted within strata, so its "
            "coefficients compare only rows of one stratum. Add strata(g) for the same columns."
        )
    if source.details.prediction_scale in ("response", "link") and formula.offsets:
        warn(
            f"The formula's offset is added to the predictions of {label}. That is right only if "
            "they do not include it, as rates do not. Expected counts need no offset."
        )
    offsets = source.details.offsets
    if offsets is not None and bool(offsets) != bool(formula.offsets):
        warn(f"The formula has {'no' if offsets else 'an'} offset, unlike {label}.")


def has_other_response(source: SourceRecord, formula: Formula) -> bool:
    """Whether the source names its response, and names it otherwise than the formula does."""
    if source.response is None:
        return False
    # Counts and single rows of one outcome cannot be spelled alike.
    grouped = {response.startswith("cbind(") for response in (source.response, formula.response)}
    theirs = set(map(_without_entry, _spellings(source.response)))
    ours = {formula.response, with_event(formula.response, formula.constants)}
    return len(grouped) == 1 and theirs.isdisjoint(map(_without_entry, ours))


def _without_entry(response: str) -> str:
    """Return a response's text with any entry time taken out of its Surv().

    Delayed entry is a fact of one study's sampling, and no part of the outcome.
    """
    with suppress(InputError):
        if isinstance(call := syntax.parse(response), ast.Call) and syntax.called(call) == "Surv":
            return f"Surv({', '.join(map(ast.unparse, responses.arguments(call)[-2:]))})"
    return response


def _spellings(response: str) -> set[str]:
    try:
        return {syntax.quote(response), ast.unparse(syntax.parse(response))}
    except InputError:
        return {syntax.quote(response)}


def shared_constants(
    formula: Formula, sources: Mapping[str, SourceRecord]
) -> dict[str, dict[str, Any]]:
    """Return the sources' constants for each of the formula's calls, such as the mean in scale(x).

    It is an error if two sources disagree.
    """
    keys = [formula.response, *formula.offsets, *(variable.key for variable in formula.variables)]
    used = {call for key in keys for call in syntax.stateful_calls(key)}
    constants: dict[str, dict[str, Any]] = {}
    for source in sources.values():
        for call in used & source.details.constants.keys():
            if constants.setdefault(call, state := source.details.constants[call]) != state:
                raise InputError(
                    f"The sources computed {call!r} with different constants, so its coefficients "
                    "do not compare. Fit them with the constants stated in the formula."
                )
    return constants


def check_constants(
    source: SourceRecord, label: str, keys: Iterable[str], learned: Container[str]
) -> None:
    """Refuse a term such as scale(x) if the source lacks the constants that it was computed with.

    ``learned`` are the calls whose constants come from data, and are not written in them.
    """
    for call in (call for key in keys for call in syntax.stateful_calls(key)):
        if call in learned and call not in source.details.constants:
            raise InputError(
                f"{call!r} needs the constants that {label} computed it with, and it does not "
                "hold them. State them in both formula and term name, as in "
                "scale(x, center=40, scale=10), or make the source with fit_source. For rcs(), "
                "list the knots, and for bs() and ns() both knots= and Boundary.knots=."
            )


def covered(source: SourceRecord, entries: Iterable[str]) -> set[str]:
    """Return the names of the source's terms that these entries of ``missing_terms`` may mean.

    The formula is not consulted here: a returned term that the formula has is not missing.
    """
    parts = source.details.parts
    return {
        name
        for name in map(str, source.coef.index)
        for entry in entries
        if not is_intercept(name) and _means(entry, name, parts.get(name, ()))
    }


def _means(entry: str, name: str, parts: Sequence[str]) -> bool:
    """Whether the term ``name`` is ``entry``, or a level, transform or interaction of it."""
    word = spellings.folded(entry)
    if not word or word in map(spellings.folded, (name, *parts)):
        return bool(word)
    # R glues a level to its variable. A number after a number is another variable's name.
    spelled = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", entry)))
    return bool(re.search(rf"(?i)(?<!\w){spelled}(?!(?<=\d)\d)", name))


def _check_hazard_ratios(source: SourceRecord, label: str, columns: Collection[str]) -> None:
    """Check that a Cox fit's source of unstated family is no accelerated-failure-time model.

    A row for a scale or shape is an error, and an intercept gets a warning.
    """
    if source.family is not None:
        return
    names = [name for name in map(str, source.coef.index) if name not in columns]
    cause = (
        "an accelerated-failure-time model. Its coefficients are then log time ratios, with the "
        "opposite sign and another size than log hazard ratios. For a Weibull model, those are "
        "-coefficient / scale. If it does hold log hazard ratios, say so with "
        "as_source(..., family='cox')."
    )
    if HAS_TIME_SCALE in source.details.caveats or any(map(TIME_SCALE.fullmatch, names)):
        raise InputError(f"With its row for a scale or shape, {label} seems to be {cause}")
    if any(map(is_intercept, names)):
        warn(f"A Cox model has no intercept, but {label} has one, so it may be {cause}")
