"""Whatever `as_source` was given, as a source's record."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stantl.errors import InputError, listing
from stantl.families import suits
from stantl.formula import syntax
from stantl.formula.design import INTERCEPT, is_intercept
from stantl.formula.frames import as_frame
from stantl.reading import from_table, objects
from stantl.reading.objects.layers import is_layer
from stantl.reading.objects.verify import BY_POSITION as BY_POSITION
from stantl.reading.objects.verify import checked_source
from stantl.reading.tables.formats import Table
from stantl.reading.tables.formats.equation import is_equation
from stantl.reading.tables.reader import Request
from stantl.sources import restate
from stantl.sources.details import COULD_BE_RATIOS, Details
from stantl.sources.record import SourceRecord, checked_record, reference_levels


def located(obj: Any) -> Any:
    """Return a Path if ``obj`` is a path or one line of text, and otherwise ``obj`` itself.

    Text of several lines is a pasted table. An equation stays text too, unless a file has that
    name.
    """
    if isinstance(obj, str) and is_equation(obj) and not os.path.exists(obj):
        return obj
    if isinstance(obj, os.PathLike) or (isinstance(obj, str) and not {"\n", "\r"} & set(obj)):
        try:
            return Path(str(os.fspath(obj)).replace("\0", "\\0")).expanduser()
        except RuntimeError:  # "~name", where nobody has that name
            return Path(obj)
    return obj


def read(obj: object, kind: str, request: Request) -> SourceRecord:
    """Return the SourceRecord of a table, a fitted model, a record or a vector of coefficients.

    ``kind`` is what error messages call ``obj``.
    """
    if (table := _as_table(obj)) is not None:
        return from_table.from_table(table, request)
    if request.model is not None:
        raise InputError(f"model= picks from a table, but this is a {kind}.")
    if is_layer(obj):
        raise InputError(
            f"A {kind} has no coefficients for your columns. To transfer its last layer, make the "
            "source with last_layer_source. To use it whole, add its predictions to your data, and "
            "make the source with Source.from_predictions."
        )
    if isinstance(obj, SourceRecord) or objects.library_of(obj):
        if request.exponentiated:
            raise InputError(f"exponentiated=True, but a {kind} holds coefficients.")
        return obj if isinstance(obj, SourceRecord) else checked_source(obj)
    if not (_is_vector(obj) or isinstance(obj, Mapping | list | tuple | np.ndarray)):
        raise InputError(
            f"A {kind} cannot be a source. Give a Source, a Fit, a fitted model of statsmodels, "
            "scikit-learn, scikit-survival or lifelines, a coefficient table, a path, or a Series, "
            "dict or array. For any other model, see Source.from_predictions."
        )
    source = checked_record(obj)
    if request.exponentiated:
        return restate.logarithms(source)
    if request.exponentiated is None and source.coef.min() > 0:
        source.details.caveats = [COULD_BE_RATIOS]
    return source


def _is_vector(obj: Any) -> bool:
    return hasattr(obj, "shape") and len(obj.shape) == 1


def _as_table(obj: Any) -> Table | None:
    if isinstance(obj, Path | str | pd.DataFrame):
        return obj
    if hasattr(obj, "as_text") and objects.library_of(obj):  # what summary() returns
        return str(obj.as_text())
    return as_frame(obj) if hasattr(obj, "to_pandas") and not _is_vector(obj) else None


def completed(
    base: SourceRecord,
    cov: Any,
    se: Any,
    baseline: Mapping[str, Any] | None,
    facts: dict[str, Any],
    decimal: str | None,
) -> SourceRecord:
    """Return ``base`` with what the caller adds: a covariance, errors and reference levels.

    ``facts`` holds other arguments of `checked_record`, such as the family, each None if not given.
    """
    if (family := facts["family"]) and not suits(base.family, family):
        raise InputError(f"family={family!r}, but this source is {base.family!r}.")
    if base.causes:
        return base
    cov = from_table.covariance_of(located(cov), decimal, base)
    if all(value is None for value in (cov, se, baseline, *facts.values())):
        return base
    details = replace(
        base.details, stated_references=base.details.stated_references | reference_levels(baseline)
    )
    if se is None and cov is None:
        cov, se = base.cov, base.se
    else:
        if base.cov is not None:
            details.robust, details.model_cov = False, None
        if details.notes:
            kept = [note for note in details.notes if not note.startswith("Standard errors")]
            details.notes = [*kept, f"Standard errors: from {'se' if cov is None else 'cov'}=."]
        if se is None and base.cov is None:
            se = base.se  # a table's standard errors are a check on its covariance
    known = {name: getattr(base, name) if v is None else v for name, v in facts.items()}
    source = checked_record(base.coef, cov, se=se, **known)
    details.labelled |= source.details.labelled and base.coef.index.dtype.kind == "i"
    source.details = details
    return source


def on_array(
    source: SourceRecord, columns: list[str], keep_names: bool
) -> tuple[SourceRecord, list[str]]:
    """Return the source with one exact term for each of an array's ``columns``, and their names.

    The columns are its terms, in order. They take the terms' names, unless those are only
    positions or the columns are to ``keep_names``.
    """
    details, names = source.details, list(map(str, source.coef.index))
    if details.prediction_scale:
        raise InputError("A source of predictions needs a DataFrame that has their column.")
    marked = [is_intercept(name) for name in names]
    if not (details.labelled or any(marked) or details.from_model) and len(names) > len(columns):
        marked[0] = True  # bare coefficients start with the intercept
    terms = [name for name, is_marked in zip(names, marked, strict=True) if not is_marked]
    if len(terms) != len(columns):
        raise InputError(
            f"X has {len(columns)} columns, but the source has {len(terms)} terms beside any "
            f"intercept: {listing(terms)}. The columns must be those terms, in order."
        )
    columns = terms if details.labelled and not keep_names else columns
    remaining = iter(map(syntax.quote, columns))
    index = pd.Index([INTERCEPT if is_marked else next(remaining) for is_marked in marked])
    cov = None if source.cov is None else source.cov.set_axis(index).set_axis(index, axis=1)
    se = None if source.se is None else source.se.set_axis(index)
    # Only what is known of the numbers still holds, and nothing of the names.
    kept = ("scale", "unknown", "robust", "model_cov", "event", "offsets", "caveats", "from_model")
    details = Details(exact=True, **{name: getattr(details, name) for name in kept})
    return replace(
        source, coef=source.coef.set_axis(index), cov=cov, se=se, details=details
    ), columns
