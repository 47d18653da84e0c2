"""A source with its scale, names or codings as the caller states them. The original is kept."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from stantl import checks
from stantl.errors import InputError, listing, nearest
from stantl.formula import syntax
from stantl.sources.details import CONTRASTS, COULD_BE_EFFECTS, EVERY_FACTOR
from stantl.sources.record import SourceRecord


def logarithms(ratios: SourceRecord) -> SourceRecord:
    """The coefficients of bare ratios."""
    if (bad := ratios.coef <= 0).any():
        raise InputError(
            f"exponentiated=True, but {listing(ratios.coef.index[bad])} is not positive, as a "
            "ratio is."
        )
    source = ratios.copy()
    source.coef = np.log(ratios.coef)
    source.details.notes = ["Estimates: ratios, of which the logarithms are taken."]
    return source


def renamed(source: SourceRecord, rename: Mapping[str, str] | None) -> SourceRecord:
    """With new names for whole terms, or for the variables and levels that a table printed."""
    if rename is None:
        return source
    if not isinstance(rename, Mapping):
        raise InputError("rename must be a dict such as {'Tumour size (mm)': 'size'}.")
    new = {str(old).strip(): syntax.level_text(name).strip() for old, name in rename.items()}
    details, terms = source.details, list(map(str, source.coef.index))
    words = [*terms, *(w for pair in [*details.parts.values(), *details.references] for w in pair)]
    if lacking := [old for old in new if old not in set(words) - {""}]:
        raise InputError(
            f"rename has {listing(lacking)}, which the source lacks. Its nearest names are "
            f"{listing(nearest(lacking[0], filter(None, words)) or terms)}."
        )

    def both(pair: tuple[str, str]) -> tuple[str, str]:
        return new.get(pair[0], pair[0]), new.get(pair[1], pair[1])

    parts = {term: both(pair) for term, pair in details.parts.items() if term not in new}
    names = pd.Index(
        ["".join(parts[term]) if term in parts else new.get(term, term) for term in terms],
        dtype=object,
    )
    checks.unique_names(names, "After rename, the source")
    other = source.copy()
    other.coef = source.coef.set_axis(names)
    other.se = None if source.se is None else source.se.set_axis(names)
    other.cov = None if source.cov is None else source.cov.set_axis(names).set_axis(names, axis=1)
    other.details.labelled |= set(terms) <= set(new)
    other.details.parts = {"".join(pair): pair for pair in parts.values()}
    other.details.references = list(map(both, details.references))
    return other


def with_contrasts(source: SourceRecord, contrasts: str | Mapping[str, str] | None) -> SourceRecord:
    """With the coding of its factors."""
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
    other.details.doubts = [d for d in source.details.doubts if d != COULD_BE_EFFECTS]
    return other
