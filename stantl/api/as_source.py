"""as_source: a Source from any of the forms in which one can be given."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stantl import checks
from stantl.api.source import Source, is_made, read_any, record_of, source_of
from stantl.errors import InputError, note_warnings, warn
from stantl.families import FAMILIES
from stantl.reading import events
from stantl.reading.any_source import Request, completed
from stantl.reading.renaming import renamed
from stantl.sources import restate
from stantl.sources.record import TAKEN_AS_EXACT, SourceRecord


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

    Returns
    -------
    Source
        The coefficients, on the scale of the linear predictor, with whatever else was read.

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
    scale = None if exponentiated is None else bool(exponentiated)
    request = Request(model, scale, decimal, family, se is None and cov is None, survival is None)
    with note_warnings() as noted:
        source = read_any(obj, request)
        facts = {"sigma": sigma, "n": n, "family": family, "response": response}
        stated = cov, se, baseline, contrasts, event, rename, survival, centre, sigma, n, response
        if source.causes and any(value is not None for value in stated):
            raise InputError(
                "This source has a model for each of several causes. Give such arguments to each "
                "cause's own source, and join those with Source.from_causes."
            )
        source = completed(source, cov, se, baseline, facts, decimal)
        source = restate.with_contrasts(renamed(source, rename), contrasts)
        source = restate.with_baseline(events.with_event(source, event), survival, centre)
    if noted:
        source = source.copy()
        source.details.warnings = [*source.details.warnings, *noted]
    if source.se is None and not is_made(obj):
        warn(TAKEN_AS_EXACT)
    return obj if isinstance(obj, Source) and record_of(obj) is source else source_of(source)


def as_sources(source: Any) -> dict[str, SourceRecord]:
    """Return the argument ``source=`` as {name: SourceRecord}, for none, one or several."""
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
