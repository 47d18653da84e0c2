"""as_source: one door for every form of source."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stantl import checks
from stantl.errors import InputError, warn
from stantl.formula.frames import as_frame
from stantl.results.fit import Fit
from stantl.sources import libraries, tables
from stantl.sources.source import Source, baseline_levels
from stantl.storage import load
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
) -> Source:
    """Make a `Source` from what you have. ``source=`` applies this to its argument.

    Parameters
    ----------
    obj
        A Source or Fit, or the path of a saved one; a statsmodels result; a scikit-learn linear
        model; a coefficient table (a DataFrame or the path of a CSV); a Series, dict or array.
    cov, se, sigma, n, family, response, baseline
        What ``obj`` does not say itself; see `Source`. ``cov`` may be the path of a CSV.
    decimal : {".", ","}, optional
        A table's decimal mark, if its numbers leave that in doubt.

    Examples
    --------
    >>> table = pd.DataFrame({"term": ["x", "gb"], "estimate": ["0.42***", "−0.3"],
    ...                       "std.error": ["(0.05)", "(0.2)"]})
    >>> as_source(table, baseline={"g": "a"}).coef.to_dict()
    {'x': 0.42, 'gb': -0.3}
    """
    checks.one_of(decimal, (None, ".", ","), "decimal")
    if isinstance(cov, str | os.PathLike):
        cov = tables.read_matrix(Path(cov).expanduser(), decimal)
    if isinstance(obj, str | os.PathLike):
        obj = Path(obj).expanduser()
        obj = load(obj) if is_saved(obj) else obj
    base = _convert(obj, decimal)
    given = {"sigma": sigma, "n": n, "family": family, "response": response}
    if base.family and family and family != base.family:
        raise InputError(f"family={family!r}, but this source is {base.family!r}.")
    if all(value is None for value in (cov, se, baseline, *given.values())):
        source = base
    else:
        known: dict[str, Any] = {
            name: getattr(base, name) if v is None else v for name, v in given.items()
        }
        if se is None and cov is None:
            cov, se = base.cov, base.se
        elif se is None and base.cov is None:
            se = base.se  # a table's standard errors are a check on its covariance
        source = Source(base.coef, cov, se=se, **known)
        labelled = base._details.labelled or (
            source._details.labelled and base.coef.index.dtype.kind == "i"
        )
        references = base._details.baseline | baseline_levels(baseline)
        source._details = replace(base._details, labelled=labelled, baseline=references)
    if source.se is None and not isinstance(obj, Source):
        warn(
            "The source has no covariance or standard errors, so it is taken as exact, and "
            "intervals leave out its error. If you have them, pass as_source(..., se=...)."
        )
    return source


def _convert(obj: Any, decimal: str | None) -> Source:
    if isinstance(obj, Source):
        return obj
    if isinstance(obj, Fit):
        return obj._as_source()
    for library, read in (
        ("statsmodels", libraries.from_statsmodels),
        ("sklearn", libraries.from_sklearn),
    ):
        if libraries.comes_from(obj, library):
            source = read(obj)
            libraries.note_positional(source)
            return source
    is_series = np.ndim(obj) == 1 if hasattr(obj, "shape") else False
    if isinstance(obj, Path | pd.DataFrame) or (hasattr(obj, "to_pandas") and not is_series):
        table = tables.read_table(obj if isinstance(obj, Path) else as_frame(obj), decimal)
        return Source(table.coef, se=table.se, n=table.n)
    if is_series or isinstance(obj, Mapping | list | tuple | np.ndarray):
        return Source(obj)
    raise InputError(
        f"A {type(obj).__name__} cannot be a source. Give a Source, a Fit, a statsmodels result, "
        "a scikit-learn linear model, a coefficient table, a path, or a Series, dict or array."
    )


def as_sources(source: Any) -> dict[str, Source]:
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
            return {f"{prefix}{name}": as_source(value) for name, value in items.items()}
    return {"source": as_source(source)}


def _is_number(value: Any) -> bool:
    return value is None or isinstance(value, int | float | np.number)
