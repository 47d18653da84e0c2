"""The Fit file. docs/files.md lists its fields."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from stantl import checks
from stantl.families import FAMILIES, Family
from stantl.models.means.model import Means
from stantl.models.means.quadrature import Hyperprior
from stantl.results.base import Match, Result
from stantl.results.imputed import ImputedResult
from stantl.results.means import MeansResult
from stantl.results.regression import RegressionResult
from stantl.sampling.draws import Sampled, single
from stantl.sampling.exact import Exact
from stantl.storage import document, former_meanings, imputer_part, regression_part
from stantl.storage.arrays import decode, encode
from stantl.storage.document import fields, labels

FORMAT, VERSION = "stantl-fit", 6
_MEANS = ("source", "source_variance", "target", "count", "sigma", "dof")
_SAMPLED = ("variables", "statistics", "shrinkage", "r_hat", "ess")
_ABOUT = ("prior", "engine", "seed", "seconds", "source_names", "source")


def write(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a fit to ``path``, in the earliest version that holds it."""
    if isinstance(result, ImputedResult) and result.imputer:
        first, *rest = result.parts
        content = _written(replace(first, **fields(result, ("seconds", "account", "columns"))))
        content["version"] = max(content["version"], 5)
        content["imputer"] = imputer_part.written(result.imputer)
        content["imputations"] = list(map(_written, rest))
    else:
        content = _written(result)
    document.write(path, json.JSONEncoder(default=encode).iterencode(content))


def _written(result: Result) -> dict[str, Any]:
    """Return the file's fields for one fit, with its arrays not yet encoded."""
    content = {"format": FORMAT, "version": 1, **fields(result, _ABOUT)}
    content |= {"terms": labels(result.terms), "matches": [], "hyperprior": None}
    content |= _WRITERS[result.kind](result)
    if isinstance(result.posterior, Exact):
        content["exact"] = fields(result.posterior, ("chains", "draws"))
    else:
        content["sampled"] = fields(result.posterior, _SAMPLED)
    if isinstance(result, RegressionResult) and result.causes:
        others = {label: _written(other) for label, other in result.competitors.items()}
        for saved in others.values():
            del saved["competitors"]
        content |= {"version": 6, "competitors": others}
    return content


def _written_means(result: MeansResult) -> dict[str, Any]:
    hyperprior = result.hyperprior and asdict(result.hyperprior)
    return {"means": fields(result.model, _MEANS), "hyperprior": hyperprior}


_WRITERS: dict[str, Callable[..., dict[str, Any]]] = {
    "means": _written_means,
    "regression": regression_part.written,
}


def read(content: dict[str, Any], functions: Mapping[str, Callable[..., Any]]) -> Result:
    """Return the Result in a fit file's content, of any version.

    ``functions`` are the user's own that the formula calls. A damaged file raises a built-in error,
    which `load` rewords.
    """
    if "imputer" not in content:
        return _read_one(content, functions)
    found = (_read_one(part, functions) for part in (content, *content["imputations"]))
    parts = [part for part in found if isinstance(part, RegressionResult)]
    imputer = imputer_part.read(content["imputer"], parts[0].rows)
    expected = imputer.count if imputer.elsewhere or imputer.gaps() else 1
    if len(parts) != expected or any(
        not np.array_equal(p.y.as_array(), parts[0].y.as_array()) for p in parts
    ):
        raise ValueError("it does not hold one fit of the same rows for each imputation.")
    return ImputedResult.of(parts, imputer)


def _read_one(content: dict[str, Any], functions: Mapping[str, Callable[..., Any]]) -> Result:
    """Return the Result of a single fit, or of one imputation, from its fields in a file."""
    terms = pd.Index(content["terms"])
    common = {
        "terms": terms,
        "source": decode(content["source"], len(terms)),
        "prior": str(content["prior"]),
        "engine": str(content["engine"]),
        "seed": checks.whole(content["seed"], "seed", 0),
        "seconds": float(content["seconds"]),
        "source_names": document.texts(content["source_names"]),
    }
    matches = [(source, theirs, ours, how) for source, theirs, ours, how in content["matches"]]
    document.texts([label for match in matches for label in match if label is not None])
    if "means" in content:
        return _read_means(content, common)
    return _read_regression(content, common, matches, functions)


def _read_means(content: dict[str, Any], common: dict[str, Any]) -> MeansResult:
    """Return a MeansResult from a file's content and the ``common`` fields of any Result."""
    part, p, sources = content["means"], len(common["terms"]), len(common["source_names"])
    if sources > 1:
        raise ValueError(f"it names {sources} sources, and means take one at most.")
    source, variance, target, count = (decode(part[name], p) for name in _MEANS[:4])
    noise, dof = checks.positive(part["sigma"], "sigma"), checks.whole(part["dof"], "dof", 0)
    checks.within_limit(dof, 2**62, "dof")
    model = Means(source, variance, target, count, noise, dof)
    hyperprior = None if content["hyperprior"] is None else _read_hyperprior(content["hyperprior"])
    posterior: Sampled | Exact
    if "exact" in content and hyperprior:
        chains, draws = (checks.whole(content["exact"][name], name) for name in ("chains", "draws"))
        posterior = Exact(model, hyperprior, chains, draws, common["seed"])
    else:
        posterior = _read_sampled(content["sampled"], FAMILIES["gaussian"], p, p, sources)
    return MeansResult(**common, posterior=posterior, model=model, hyperprior=hyperprior)


def _read_regression(
    content: dict[str, Any],
    common: dict[str, Any],
    matches: list[Match],
    functions: Mapping[str, Callable[..., Any]],
) -> RegressionResult:
    """Return a RegressionResult from a file's content and the ``common`` fields of any Result."""
    part, p, sources = content["regression"], len(common["terms"]), len(common["source_names"])
    rows = regression_part.read_rows(part, p, functions)
    if content["version"] < 6:
        design = rows.design
        design.names, design.constants = former_meanings.as_fitted(design.names, design.constants)
    constants = {name: decode(values, -1) for name, values in part.get("constants", {}).items()}
    rows.family.check_constants(constants)
    slopes, groups = (
        rows.predictors.shape[1],
        0 if rows.group is None else len(rows.group.categories),
    )
    result = RegressionResult(
        **common,
        posterior=_read_sampled(content["sampled"], rows.family, p, slopes, sources, groups),
        rows=rows,
        constants=constants,
        scaled=regression_part.read_scaled(part, rows),
        published=regression_part.read_published(content, common["source"], matches)
        if sources
        else None,
        account=regression_part.read_account(content["account"]) if "account" in content else None,
        recipe=None,
        columns=regression_part.read_columns(content, rows),
    )
    if "recipe" in content:
        result.recipe = regression_part.read_recipe(content["recipe"], result)
        if result.published and sources == 1 and "source_se" not in content:  # an earlier release's
            result.published.se = result.recipe.spec.beliefs[0].se[rows.family.reported]
    others = {}
    for label, saved in content.get("competitors", {}).items():
        other = None if "competitors" in saved else _read_one(saved, functions)
        if not (
            isinstance(other, RegressionResult)
            and other.family.name == rows.family.name == "cox"
            and np.array_equal(other.rows.x, rows.x)
            and other.posterior.flat("beta").shape == result.posterior.flat("beta").shape
        ):
            raise ValueError(f"its model of the cause {label!r} is not a fit of the same rows.")
        others[label] = other
    return replace(result, competitors=others)


def _read_hyperprior(part: dict[str, Any]) -> Hyperprior:
    tau, rate = (
        0.0 if part[k] == 0 else checks.positive(part[k], k) for k in ("tau_fixed", "rate")
    )
    return Hyperprior(tau, rate, checks.positive(part["source_variance"], "source_variance"))


def _read_sampled(
    part: dict[str, Any], family: Family, p: int, changes: int, sources: int, groups: int = 0
) -> Sampled:
    """Return the posterior draws and diagnostics in a file, with each array's shape checked.

    The fit has ``p`` terms, of which ``changes`` have a prior on their change.
    """
    saved = part["variables"]
    chains, draws, _ = saved["beta"]["shape"]
    shapes: dict[str, tuple[int, ...]] = {"beta": (p,), "delta": (p,)}
    shapes |= dict.fromkeys(family.variables, ())
    for name in family.parameters:
        shapes[name] = (-1,) * (len(saved[name]["shape"]) - 2)
    if groups:
        shapes |= {"group_sd": (), "group_intercept": (groups,)}
    if "whole_change" in saved:
        shapes["whole_change"] = (p,)
    if sources > 1:
        shapes["weight"] = (sources,)
    shapes |= {name: () for name in ("tau", "slope", "slope_scale") if name in saved}
    if "delta_scale" in saved:
        shapes["delta_scale"] = (changes,) * (len(saved["delta_scale"]["shape"]) - 2)
    variables = {name: decode(saved[name], chains, draws, *shape) for name, shape in shapes.items()}
    checked = p + len(single(variables))
    return Sampled(
        variables,
        {name: decode(values, chains, draws) for name, values in part["statistics"].items()},
        decode(part["shrinkage"], p),
        decode(part["r_hat"], checked),
        decode(part["ess"], checked),
    )
