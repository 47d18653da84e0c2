"""as_source: one door for every form of source."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stantl import checks
from stantl.align.checks.fitted_object import checked_source
from stantl.api.fit import Fit, result_of
from stantl.api.load import load
from stantl.api.source import Source, record_of, source_of
from stantl.errors import InputError, note_warnings, warn
from stantl.families import FAMILIES, suits
from stantl.formula.frames import as_frame
from stantl.sources import events, fitted, from_table, restate
from stantl.sources.details import COULD_BE_RATIOS
from stantl.sources.record import TAKEN_AS_EXACT, SourceRecord, checked_record, reference_levels
from stantl.sources.renaming import renamed
from stantl.sources.tables.formats import Table
from stantl.sources.tables.formats.equation import is_equation
from stantl.sources.tables.reader import Request
from stantl.storage.document import is_saved


def as_source(
    obj: Any,
    *,
    cov: Any = None,
    se: Any = None,
    sigma: float | None = None,
    n: int | None = None,
    family: str | None = None,
    response: str | None = None,
    baseline: Mapping[str, Any] | None = None,
    decimal: str | None = None,
    model: str | int | None = None,
    exponentiated: bool | None = None,
    contrasts: str | Mapping[str, str] | None = None,
    event: object = None,
    rename: Mapping[str, str] | None = None,
    survival: Mapping[float, float] | None = None,
    centre: float | Mapping[str, float | str] | None = None,
) -> Source:
    """Make a `Source` from what you have. ``source=`` applies this to its argument.

    Print the result, or call its `Source.sheet`, to see what was understood.

    Parameters
    ----------
    obj
        A sheet, or a published table, equation or software log, as a path, pasted text or
        DataFrame; a fitted model of statsmodels, scikit-learn, scikit-survival or lifelines; a
        Source or Fit, or the path of a saved one; a Series, dict or array.
    cov, se, sigma, n, family, response, baseline
        What ``obj`` does not say itself; see `Source`. ``cov`` may be a path or pasted text.
        ``cov`` and ``se`` are those of the coefficients, even if ``obj`` holds ratios.
    decimal : {".", ","}, optional
        A table's decimal mark, if its numbers leave that in doubt.
    model : str or int, optional
        Which model of a table that holds several: its name, or some words of it.
    exponentiated : bool, optional
        Whether the estimates are odds, hazard or rate ratios. By default the table must tell.
    contrasts : {"treatment", "sum", "helmert", "poly"} or dict, optional
        How the source coded its factors, or a dict by factor. "sum" is SAS's effect coding.
    event : optional
        The label of the response that a logistic source models.
    rename : dict, optional
        What the source's terms, or a table's variables and levels, are in your data. A value may
        be a column, a level, or an expression such as ``"age >= 65"`` or ``"rcs(x, c(0, 1, 9))"``.
    survival : dict, optional
        A Cox model's baseline survival, as ``{time: S₀}``, in the units of your own times. A row's
        survival is S₀(t)^exp(xβ − centre). By default it is read from the table, if that has it.
    centre : float or dict, optional
        The linear predictor xβ at which S₀ holds, or the predictors' values there. By default 0.

    Examples
    --------
    >>> est = as_source('''
    ... | Predictor   | OR (95% CI)      |
    ... | ----------- | ---------------- |
    ... | Age (years) | 1.04 (1.02–1.06) |
    ... | Smoker      | 2.10 (1.35–3.27) |
    ... ''')
    >>> est.coef.round(3).to_dict()
    {'Age (years)': 0.039, 'Smoker': 0.742}
    """
    checks.one_of(decimal, (None, ".", ","), "decimal")
    checks.one_of(family, (None, *FAMILIES), "family")
    if not isinstance(exponentiated, bool | np.bool_ | None):
        raise InputError(f"exponentiated must be True, False or None, not {exponentiated!r}.")
    obj = _located(obj)
    if isinstance(obj, Path) and is_saved(obj):
        obj = load(obj)
    with note_warnings() as noted:
        if (table := _as_table(obj)) is not None:
            scale = None if exponentiated is None else bool(exponentiated)
            needs_se = se is None and cov is None
            request = Request(model, scale, decimal, family, needs_se, survival is None)
            base = from_table.from_table(table, request)
        elif model is not None:
            raise InputError(f"model= picks from a table, but this is a {type(obj).__name__}.")
        else:
            base = _convert(obj, exponentiated)
        if family and not suits(base.family, family):
            raise InputError(f"family={family!r}, but this source is {base.family!r}.")
        cov = from_table.covariance_of(_located(cov), decimal, base)
        facts = {"sigma": sigma, "n": n, "family": family, "response": response}
        source = _completed(base, cov, se, baseline, facts)
        source = restate.with_contrasts(renamed(source, rename), contrasts)
        source = restate.with_baseline(events.with_event(source, event), survival, centre)
    if noted:
        source = source.copy()
        source.details.warnings = [*source.details.warnings, *noted]
    if source.se is None and not isinstance(obj, Source):
        warn(TAKEN_AS_EXACT)
    return obj if isinstance(obj, Source) and record_of(obj) is source else source_of(source)


def _located(obj: Any) -> Any:
    """Text of one line is a path, or else an equation; of several, a pasted table."""
    if isinstance(obj, str) and is_equation(obj) and not os.path.exists(obj):
        return obj
    if isinstance(obj, os.PathLike) or (isinstance(obj, str) and not {"\n", "\r"} & set(obj)):
        try:
            return Path(str(os.fspath(obj)).replace("\0", "\\0")).expanduser()
        except RuntimeError:  # "~name", where nobody has that name
            return Path(obj)
    return obj


def _is_vector(obj: Any) -> bool:
    return hasattr(obj, "shape") and len(obj.shape) == 1


def _as_table(obj: Any) -> Table | None:
    if isinstance(obj, Path | str | pd.DataFrame):
        return obj
    if hasattr(obj, "as_text") and fitted.library_of(obj):  # what summary() returns
        return str(obj.as_text())
    return as_frame(obj) if hasattr(obj, "to_pandas") and not _is_vector(obj) else None


def _convert(obj: Any, exponentiated: bool | None) -> SourceRecord:
    if isinstance(obj, Source | Fit) or fitted.library_of(obj):
        if exponentiated:
            raise InputError(f"exponentiated=True, but a {type(obj).__name__} holds coefficients.")
        if isinstance(obj, Source | Fit):
            return record_of(obj) if isinstance(obj, Source) else result_of(obj).as_source()
        return checked_source(obj)
    if not (_is_vector(obj) or isinstance(obj, Mapping | list | tuple | np.ndarray)):
        raise InputError(
            f"A {type(obj).__name__} cannot be a source. Give a Source, a Fit, a fitted model of "
            "statsmodels, scikit-learn, scikit-survival or lifelines, a coefficient table, a path, "
            "or a Series, dict or array."
        )
    source = checked_record(obj)
    if exponentiated:
        return restate.logarithms(source)
    if exponentiated is None and source.coef.min() > 0:
        source.details.doubts = [COULD_BE_RATIOS]
    return source


def _completed(
    base: SourceRecord, cov: Any, se: Any, baseline: Mapping[str, Any] | None, facts: dict[str, Any]
) -> SourceRecord:
    """``base`` with what the caller adds to it."""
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


def as_sources(source: Any) -> dict[str, SourceRecord]:
    """The argument ``source=`` as named sources: none, one or several."""
    if source is None:
        return {}
    if isinstance(source, Mapping | list | tuple):
        items = dict(source) if isinstance(source, Mapping) else dict(enumerate(source, 1))
        if not items:
            raise InputError("source is empty. For a fit on the target alone, pass source=None.")
        if not any(_is_number(value) for value in items.values()):
            checks.within_limit(len(items), 100, "Sources")
            prefix = "" if isinstance(source, Mapping) else "source_"
            return {f"{prefix}{name}": record_of(as_source(value)) for name, value in items.items()}
    return {"source": record_of(as_source(source))}


def _is_number(value: Any) -> bool:
    return value is None or isinstance(value, int | float | np.number)
