"""A fitted object checks its own reading: the Source must predict what the object predicts."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, collect_warnings, listing, warn
from stantl.formula.design import Design
from stantl.formula.evaluate import CompleteCases, Functions
from stantl.formula.frames import as_frame
from stantl.formula.terms import Formula
from stantl.formula.variables import Variable
from stantl.reading import objects
from stantl.reading.events import modelling
from stantl.reading.objects.probe import FittedModel, Probe, agree
from stantl.reading.terms import read_terms
from stantl.sources.record import SourceRecord

BY_POSITION = (
    "The source was fitted on an array without column names, so its coefficients are taken in the "
    "order of the formula's columns. Check that in Fit.matches()."
)
_WAY_OUT = (
    "Refit it on plain columns that you compute beforehand, or pass its coefficients as a Series "
    "named for the columns of your data."
)


def checked_source(obj: object) -> SourceRecord:
    """Return a fitted model's SourceRecord, after checking that it predicts as the model does."""
    # The libraries warn of made-up rows, which are not the user's concern.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        model = objects.read(obj)
        _check(model)
    model.source.details.from_model = True
    if not model.source.details.labelled:
        warn(BY_POSITION)
    if model.warning:
        warn(model.warning)
    return modelling(model.source, *model.labels) if model.labels else model.source


def _check(model: FittedModel) -> None:
    """Raise an error unless the coefficients as read reproduce the model's own predictions.

    A model that cannot predict passes only if all its classes are its library's own.
    """
    try:
        probe = model.probe()
    except Exception as error:
        if model.known:
            return
        raise InputError(
            f"This {model.kind} could not predict a few rows ({error}), so stantl cannot check "
            f"what its coefficients mean. {_WAY_OUT}"
        ) from error
    source, family = model.source, str(model.source.family)
    coef, ours = np.nan_to_num(source.coef.to_numpy()), _as_a_fit_computes(source, probe)
    finite = np.isfinite(probe.columns).all(axis=1)
    ours, theirs = ours[finite], probe.columns[finite]
    if not finite.any() or agree(
        ours @ coef, probe.linear[finite], abs(theirs) @ abs(coef), family
    ):
        return
    same = np.isclose(ours, theirs, 0, 1e-6 * np.abs(theirs).max(axis=0)).all(axis=0)
    misread = list(source.coef.index[np.flatnonzero(~same)])
    cause = (
        f"It computes {listing(misread, 3)} otherwise than stantl would."
        if misread
        else f"It has another link than a {family!r} regression, or does more to its columns or "
        "predictions than stantl can follow."
    )
    raise InputError(
        f"The coefficients of this {model.kind} do not reproduce its own predictions, so it cannot "
        f"be a source. {cause} {_WAY_OUT}"
    )


def _as_a_fit_computes(source: SourceRecord, probe: Probe) -> Array:
    """Return the terms' values on the probe's rows, (rows, terms), as a fit would compute them.

    A term that stantl cannot compute keeps the object's own values. It matches nothing in a fit
    until the user renames it.
    """
    columns, constants = probe.columns.copy(), source.details.constants
    if probe.rows is None:
        return columns
    data = as_frame(probe.rows)
    terms = [(v,) for v in dict.fromkeys(probe.variables) if _computable(v, data, source)]
    formula = Formula("", "", ((), *terms), (), Functions(), frozenset(), {})
    cases = CompleteCases(data, [variable.key for variable in formula.variables], {}, constants)
    readings = []
    with suppress(InputError), collect_warnings():  # a fit reports names that are in doubt
        readings = read_terms(source, formula, cases, ()).readings
    for at, reading in enumerate(readings):
        if reading and {a.key for a in reading.atoms} <= {v.key for v in formula.variables}:
            weights, products = zip(*reading.summands, strict=True)
            design = Design("", "", [], list(products), [], {}, constants, Functions())
            with suppress(InputError):
                columns[cases.complete, at] = design.matrix(cases) @ weights
    return columns


def _computable(variable: Variable, data: pd.DataFrame, source: SourceRecord) -> bool:
    """Whether a variable needs only ``data``, built-in functions and the source's constants."""
    try:
        cases = CompleteCases(data, [variable.key], {}, source.details.constants)
        cases.values(variable.key)
    except InputError:
        return False
    return not cases.learned
