"""The bridge to ArviZ, 0.23 and 1.x alike. ArviZ is imported only when it is needed."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import special

from stantl import checks
from stantl.checks import Array
from stantl.families import FAMILIES, Family
from stantl.families.base import Own
from stantl.models.means.model import Means
from stantl.results.posterior import Record

_LEAST_DRAWS = 30  # for a tail that can be fitted


def observations(record: Record) -> tuple[Family, Array]:
    """The family and the observed values: a regression's response, or the target's means."""
    if isinstance(record.data, Means):
        return FAMILIES["gaussian"], record.data.target
    return FAMILIES[record.data.family], record.data.y


def fitted(
    record: Record, draws: slice | Array = slice(None), rows: slice = slice(None)
) -> tuple[Array, Own]:
    """The linear predictor and the family's parameters, for observations (columns) in draws."""
    posterior, data = record.posterior.sampled, record.data
    beta = posterior.flat("beta")[draws]
    if isinstance(data, Means):
        sigma = posterior.flat("sigma")[draws, None]
        return beta[:, rows], {"sigma": sigma / np.sqrt(data.count[rows])}
    return beta @ data.x[rows].T + data.offset[rows], data.own(posterior, draws)


def to_arviz(record: Record) -> Any:
    """An InferenceData on ArviZ 0.x, a DataTree on 1.x."""
    posterior, (family, y) = record.posterior.sampled, observations(record)
    shape = (*posterior.variables["beta"].shape[:2], len(y))
    remedy = "Fit with fewer draws, or use summary(), draws() and loo()."
    checks.within_limit(
        int(np.prod(shape)), checks.MAX_DRAWN_VALUES, "chains × draws × rows", remedy
    )
    eta, own = fitted(record)
    statistics = dict(posterior.statistics)
    for name, kind in (("diverging", bool), ("tree_depth", int), ("n_steps", int)):
        if name in statistics:
            statistics[name] = statistics[name].astype(kind)
    coords: dict[str, Any] = {"term": list(record.terms.astype(str))}
    row = "term" if isinstance(record.data, Means) else "row"
    if not isinstance(record.data, Means):
        index = record.data.index
        coords["row"] = (
            np.asarray(index) if index.is_unique and index.nlevels == 1 else np.arange(len(y))
        )
    if "weight" in posterior.variables:
        coords["source"] = record.source_names
    second = {"y2": y[:, 1].copy()} if y.ndim > 1 else {}
    groups = {
        "posterior": {
            k: v.copy() for k, v in posterior.variables.items() if not k.endswith("_scale")
        },
        "sample_stats": statistics,
        "observed_data": {"y": family.observed(y).copy()} | second,
        "log_likelihood": {"y": family.log_density(y, eta, own).reshape(shape)},
        "posterior_predictive": {
            "y": family.simulate(np.random.default_rng(record.seed), y, eta, own).reshape(shape)
        },
    }
    dims = {"beta": ["term"], "delta": ["term"], "weight": ["source"], "y": [row]}
    dims |= {name: [row] for name in second}
    return _from_dict(
        {name: group for name, group in groups.items() if group}, coords=coords, dims=dims
    )


def psis(log_density: Array) -> tuple[Array, Array]:
    """Each observation's leave-one-out log-density and Pareto k, from draws (rows) of its own."""
    log_weights, pareto_k = smoothed_weights(log_density)
    return special.logsumexp(log_weights + log_density, axis=0), pareto_k


def smoothed_weights(log_density: Array) -> tuple[Array, Array]:
    """The log weights of the draws (rows) that leave out each observation, and its Pareto k."""
    log_weights, pareto_k = -log_density, np.zeros(log_density.shape[1])
    # Weights that hardly vary need no smoothing, and have no tail to fit.
    varies = np.ptp(log_density, axis=0) > 1e-6
    if len(log_density) < _LEAST_DRAWS:
        pareto_k[varies] = np.inf
    elif varies.any():
        arviz, values = _arviz(), log_density[:, varies]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of high Pareto k, which the caller reports
            if arviz.__version__.startswith("0."):
                smoothed, pareto_k[varies] = arviz.psislw(-values.T, reff=1.0)
            else:
                groups = {"posterior": {"unused": np.zeros((1, len(values)))}}
                groups["log_likelihood"] = {"y": values[None]}
                result = arviz.loo(_from_dict(groups), pointwise=True, reff=1.0)
                smoothed = np.asarray(result.log_weights.transpose(..., "chain", "draw"))[:, 0]
                pareto_k[varies] = result.pareto_k
        log_weights[:, varies] = smoothed.T
    return special.log_softmax(log_weights, axis=0), pareto_k


def _from_dict(groups: dict[str, Any], **labels: Any) -> Any:
    arviz = _arviz()
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)


def _arviz() -> Any:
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
