"""The bridge to ArviZ, 0.23 and 1.x alike. ArviZ is imported only when it is needed."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from stantl import checks
from stantl.results.base import Result
from stantl.results.regression import RegressionResult


def to_arviz(result: Result) -> Any:
    """Return the fit for ArviZ: an InferenceData on ArviZ 0.x, and a DataTree on 1.x."""
    posterior, family, y = result.posterior.sampled, result.family, result.y
    shape = (*posterior.variables["beta"].shape[:2], len(y))
    remedy = "Fit with fewer draws, or use summary(), draws() and loo()."
    checks.within_limit(
        int(np.prod(shape)), checks.MAX_DRAWN_VALUES, "chains × draws × rows", remedy
    )
    eta, params = result.fitted()
    statistics = dict(posterior.statistics)
    for name, kind in (("diverging", bool), ("tree_depth", int), ("n_steps", int)):
        if name in statistics:
            statistics[name] = statistics[name].astype(kind)
    coords: dict[str, Any] = {"term": list(result.terms.astype(str))}
    row, labels = "term" if result.labels is result.terms else "row", result.labels
    plain = labels.is_unique and labels.nlevels == 1
    coords.setdefault(row, np.asarray(labels) if plain else np.arange(len(y)))
    if "weight" in posterior.variables:
        coords["source"] = result.source_names
    if isinstance(result, RegressionResult) and result.rows.group is not None:
        coords["group"] = list(result.group_levels)
    observed = {name: field.copy() for name, field in zip(("y", "y2"), y.recorded, strict=False)}
    groups = {
        "posterior": {
            name: draws.copy()
            for name, draws in posterior.variables.items()
            if not name.endswith(("_scale", "whole_change"))
        },
        "sample_stats": statistics,
        "observed_data": observed,
        "log_likelihood": {"y": y.weighted(family.log_density(y, eta, params)).reshape(shape)},
        "posterior_predictive": {
            "y": family.simulate(np.random.default_rng(result.seed), y, eta, params).reshape(shape)
        },
    }
    dims = {"beta": ["term"], "delta": ["term"], "weight": ["source"]}
    dims |= {name: [row] for name in observed} | {"group_intercept": ["group"]}
    return from_dict(
        {name: group for name, group in groups.items() if group}, coords=coords, dims=dims
    )


def from_dict(groups: dict[str, Any], **labels: Any) -> Any:
    """ArviZ's container of these groups, in whichever version is installed."""
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)


def import_arviz() -> Any:
    """Import and return ArviZ, without its FutureWarning and even if the cache is read-only."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0
        try:
            import arviz
        except OSError:  # and notes that in the user's cache folder, which may be read-only
            with _spare_cache_folder():
                import arviz
    return arviz


@contextmanager
def _spare_cache_folder() -> Iterator[None]:
    name, before = "XDG_CACHE_HOME", os.environ.get("XDG_CACHE_HOME")
    with tempfile.TemporaryDirectory(prefix="stantl-") as os.environ[name]:
        try:
            yield
        finally:
            del os.environ[name]
            os.environ.update({} if before is None else {name: before})
