"""fit_groups: one source, many targets."""

import time
import zlib
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stantl import checks
from stantl.api.as_source import as_sources
from stantl.api.fit import Fit
from stantl.engines.base import Options
from stantl.errors import InputError, StantlError, collect_warnings, listing, warn
from stantl.families import check_cause, get_family
from stantl.formula import frames, syntax
from stantl.formula.evaluate import CompleteCases
from stantl.formula.weights import attached
from stantl.parallel import run_all
from stantl.pipeline import fitting
from stantl.pipeline.plan import Plan

_COLUMNS = [
    "term",
    "estimate",
    "std_error",
    "conf_low",
    "conf_high",
    "source",
    "delta",
    "delta_low",
    "delta_high",
    "shrinkage",
    "two_stage",
    "r_hat",
    "ess_bulk",
    "n",
    "warning",
    "error",
]
_SAMPLER = {"engine": "auto", "chains": 4, "draws": 1000, "warmup": None, "adapt_delta": None}
_MODEL = (
    "prior",
    "family",
    "sigma",
    "standardize",
    "new_terms",
    "missing_terms",
    "intercept_sd",
    "impute",
    "cause",
    "weights",
)


def fit_groups(
    formula: str,
    data: Any,
    source: Any,
    *,
    by: str | Sequence[str],
    executor: Executor | None = None,
    level: float = 0.95,
    seed: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit each group of rows on its own, from the same source.

    Parameters
    ----------
    formula, data, source
        As in `fit`. ``.`` leaves out the grouping columns.
    by : str or list of str
        The columns that define the groups. Rows with a missing key form a group too.
    executor : concurrent.futures.Executor or Dask client, optional
        Where to run the groups. By default, here, one after another.
    level : float
        The probability inside the intervals.
    seed : int, optional
        A group's result depends only on this and on its own key and rows.
    progress : bool, optional
        Show a bar over the groups.
    **options
        The other arguments of `fit`.

    Returns
    -------
    DataFrame
        The grouping columns, those of `Fit.summary`, then ``n``, ``warning`` and ``error``.
        A group that fails has one row, with its error, and the others are kept.

    Examples
    --------
    >>> data = small.assign(site=["north", "south"] * 30)
    >>> table = fit_groups("y ~ .", data, est, by="site", seed=1)
    >>> table.query("term == 'x'")[["site", "n"]].values.tolist()
    [['north', 30], ['south', 30]]
    """
    (frame,), options["weights"] = attached([frames.as_frame(data)], options.get("weights"))
    keys: list[Any] = list(by) if isinstance(by, list | tuple) else [by]
    for key in keys:
        if key not in frame.columns and key in frame.index.names:
            raise InputError(
                f"by={key!r} is the data's index. Make it a column with reset_index()."
            )
        if key not in frame.columns:
            raise frames.missing_column(str(key), list(frame.columns))
        if key in _COLUMNS or (key == "cause" and options.get("cause") is not None):
            raise InputError(
                f"Rename the grouping column {key!r}: the result has a column of that name."
            )
    if not keys or frame.empty:
        raise InputError("There are no groups: by= names no column, or the data have no rows.")
    for name in options:
        checks.one_of(name, [*_MODEL, *_SAMPLER], "option")
    level = checks.positive(level, "level", below=1)
    sampler = {name: options.pop(name, default) for name, default in _SAMPLER.items()}
    settings = Options.checked(**sampler, seed=seed, progress=False)
    plan = Plan(formula, frame, as_sources(source), **options, not_in_dot=tuple(map(str, keys)))

    check_cause(get_family(plan.family), options.get("cause"))
    if get_family(plan.family).call:  # a group may be too small to show how events are coded
        whole = CompleteCases(
            frame, [plan.formula.response], plan.formula.functions, plan.formula.constants
        )
        whole.values(plan.formula.response)
        plan.formula = replace(plan.formula, constants=whole.constants)

    groups = _groups(frame, keys)
    tasks = [
        (plan, rows, replace(settings, seed=_seed(settings.seed, key)), level)
        for key, rows in groups
    ]
    tables, failed, warned = [], [], []
    for (key, rows), result in zip(
        groups, run_all(_fit_one, tasks, executor, progress, "Groups"), strict=True
    ):
        label = ", ".join(map(str, key))
        if isinstance(result, Exception):
            message = str(result) if isinstance(result, StantlError) else repr(result)
            result = pd.DataFrame({"n": [len(rows)], "error": [message]})
            failed.append(label)
        elif result["warning"].notna().any():
            warned.append(label)
        labels = rows[keys].iloc[[0] * len(result)].reset_index(drop=True)
        tables.append(labels.join(result))
    notes = [f"{len(failed)} failed ({listing(failed)}; see the column 'error')"] * bool(failed)
    notes += [f"{len(warned)} gave warnings ({listing(warned)}; see the column 'warning')"] * bool(
        warned
    )
    if notes:
        warn(f"Of {len(groups)} groups, {' and '.join(notes)}.")
    columns = [*keys, *_COLUMNS, *["cause"] * bool(plan.formula.causes)]
    table = pd.concat(tables, ignore_index=True).reindex(columns=columns)
    return table.astype({"warning": object, "error": object})


def _groups(frame: pd.DataFrame, keys: list[str]) -> list[tuple[tuple[Any, ...], pd.DataFrame]]:
    """Return (labels, rows) for each group, sorted. A missing label is NaN, and comes last."""
    columns = [frame[key] for key in keys]
    if repeated := [key for key, column in zip(keys, columns, strict=True) if column.ndim > 1]:
        raise InputError(f"The data have more than one column named {repeated[0]!r}.")
    codes, labels = zip(*(pd.factorize(column, sort=True) for column in columns), strict=True)
    # A gap has the code -1, which as an index picks the NaN that is appended here.
    named = [[*values, np.nan] for values in labels]
    places = np.column_stack([own % len(names) for own, names in zip(codes, named, strict=True)])
    cells, cell = np.unique(places, axis=0, return_inverse=True)
    keys_of = [tuple(map(list.__getitem__, named, row)) for row in cells]
    return list(zip(keys_of, (rows for _, rows in frame.groupby(cell.ravel())), strict=True))


def _seed(seed: int, key: tuple[Any, ...]) -> int:
    label = zlib.crc32("\0".join(map(syntax.level_text, key)).encode())
    return int(np.random.SeedSequence([seed, label]).generate_state(1)[0]) % 2**31


def _fit_one(plan: Plan, rows: pd.DataFrame, options: Options, level: float) -> pd.DataFrame:
    with collect_warnings() as messages:
        result = Fit(fitting.fit(plan, [rows], options, time.perf_counter()))
    table = result.summary(level).assign(n=result.glance()["n"][0])
    return table.assign(warning=pd.Series(" ".join(messages) or np.nan, table.index, object))
