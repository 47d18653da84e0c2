"""A source's terms as columns of any table, with no formula."""

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, listing
from stantl.formula import frames, syntax
from stantl.formula.design import Design
from stantl.formula.evaluate import CompleteCases, Functions
from stantl.formula.variables import Variable
from stantl.reading.admit import check_constants
from stantl.reading.centre import centre_of, centre_of_terms
from stantl.reading.column_values import check_columns
from stantl.reading.labels.scope import Scope
from stantl.reading.levels import source_levels
from stantl.reading.source_formula import parsed_or_refused
from stantl.reading.terms import SourceTerms, decoded
from stantl.sources.record import SourceRecord
from stantl.sources.terms import NO_INTERCEPT, has_intercept


def on_columns(
    source: SourceRecord, data: pd.DataFrame, relative: bool, strata: list[str]
) -> tuple[Design, Array, CompleteCases]:
    """Return the Design of the source's terms, their coefficients, and the data's complete rows.

    A source without an intercept is refused, unless a ``relative`` score is enough.
    """
    details = source.details
    if not details.labelled:
        raise InputError("To predict, the source's terms must have names.")
    scope = Scope.of_rows(data, details.constants)
    try:
        terms = decoded(source, parsed_or_refused(source, scope, set()), scope.formula, scope)
    except InputError as error:
        advice = " A few rows may lack a level: a pandas Categorical can list all of a column's."
        raise InputError(f"{error}{advice * (scope.has_few_rows and not details.exact)}") from None
    check_columns(source, terms.readings, data)
    summands = [
        (str(name), weight * value, column)
        for (name, value), reading in zip(source.coef.items(), terms.readings, strict=True)
        for weight, column in (reading.summands if reading else [])
        if weight and value != 0
    ]
    names, columns = [name for name, _, _ in summands], [column for _, _, column in summands]
    keys = list(dict.fromkeys(atom.key for reading in terms.found for atom in reading.atoms))
    offsets = details.offsets or []
    if lacking := [name for name in syntax.columns_of(offsets) if name not in data.columns]:
        raise InputError(
            f"The source adds the offset {' + '.join(offsets)} to its linear predictor, so the "
            f"data need the column {listing(lacking)}."
        )
    cases = CompleteCases(data, [*keys, *offsets, *strata], {}, details.constants)
    for key in [*keys, *offsets] if cases.count else ():
        cases.values(key)
    check_constants(source, "the source", [*keys, *offsets], cases.learned)
    levels = _levels(source, terms, cases) if cases.count else {}
    if not (relative or details.is_whole or has_intercept(terms.readings, {**levels})):
        raise InputError(f"{NO_INTERCEPT} Or ask for scale='link'.")
    design = Design("", "", names, columns, offsets, levels, details.constants, Functions(), strata)
    return design, np.array([value for _, value, _ in summands], float), cases


def _levels(source: SourceRecord, terms: SourceTerms, cases: CompleteCases) -> dict[str, list[str]]:
    """The levels that the source had of each factor, or an error if the rows have another."""
    found = {}
    readings = (r for r in terms.found if r.weight)
    for key in dict.fromkeys(atom.key for r in readings for atom in r.atoms if atom.level):
        present = frames.levels_present(cases.factor(key))
        known = source_levels(Variable(key, key), present, terms, source) or present
        if unseen := [level for level in present if level not in known]:
            raise InputError(
                f"{key!r} has the level {listing(unseen)}, which the source never saw, so it "
                f"cannot predict those rows. It has {listing(filter(None, known))}."
            )
        found[key] = known
    return found


def centre(source: SourceRecord, data: pd.DataFrame) -> float:
    """Return the linear predictor at which a Cox source's baseline survival holds.

    ``data`` is used only if the centre is given as values of its columns.
    """
    if (direct := centre_of_terms(source)) is not None:
        return direct
    design, coef, _ = on_columns(source, data, True, [])
    return centre_of(source, design, np.nan_to_num(coef), data)
