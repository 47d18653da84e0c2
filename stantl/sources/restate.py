"""Copies of a source with the scale, contrasts or baseline survival that the caller states."""

from collections.abc import Mapping

import numpy as np

from stantl import checks
from stantl.errors import InputError, listing
from stantl.formula import syntax
from stantl.sources.baseline import restated
from stantl.sources.details import CONTRASTS, COULD_BE_EFFECTS, EVERY_FACTOR
from stantl.sources.record import SourceRecord


def logarithms(ratios: SourceRecord) -> SourceRecord:
    """Return a copy of a source whose estimates are ratios, with their logs as coefficients."""
    if (bad := ratios.coef <= 0).any():
        raise InputError(
            f"exponentiated=True, but {listing(ratios.coef.index[bad])} is not positive, as a "
            "ratio is."
        )
    source = ratios.copy()
    source.coef = np.log(ratios.coef)
    source.details.notes = ["Estimates: ratios, of which the logarithms are taken."]
    return source


def with_contrasts(source: SourceRecord, contrasts: str | Mapping[str, str] | None) -> SourceRecord:
    """Return the source with its factors' coding recorded: one for all, or one for each factor."""
    if contrasts is None:
        return source
    other = source.copy()
    if isinstance(contrasts, Mapping):
        named = {syntax.quote(str(factor)): coding for factor, coding in contrasts.items()}
        other.details.contrasts = source.details.contrasts | named
    else:
        other.details.contrasts = {EVERY_FACTOR: contrasts}
    for coding in other.details.contrasts.values():
        checks.one_of(coding, CONTRASTS, "contrasts")
    other.details.caveats = [d for d in source.details.caveats if d != COULD_BE_EFFECTS]
    return other


def with_baseline(source: SourceRecord, survival: object, centre: object) -> SourceRecord:
    """Return the source as a Cox model with this baseline survival, or unchanged if given none."""
    if survival is None and centre is None:
        return source
    if source.family and not source.has_baseline:
        raise InputError(
            f"survival= and centre= are for a Cox model, but this source is {source.family!r}."
        )
    other = source.copy()
    other.family, other.details.baseline = (
        source.family or "cox",
        restated(source.details.baseline, survival, centre),
    )
    return other
