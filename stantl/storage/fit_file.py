"""The Fit file: JSON, with each array as base64 of little-endian doubles and a checksum."""

import base64
import json
import os
import zlib
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from stantl import checks
from stantl.checks import Array
from stantl.engines.base import Options
from stantl.families import get_family, hazard
from stantl.formula.design import Atom, Design
from stantl.formula.evaluate import Functions
from stantl.models.means.model import Means
from stantl.models.means.quadrature import Hyperprior
from stantl.models.regression.blend import Belief
from stantl.priors import NAMES, PCP, Horseshoe, resolve_prior
from stantl.results.posterior import Exact, Observed, Posterior, Record
from stantl.sampling.draws import Sampled, single
from stantl.sampling.regression import Recipe
from stantl.storage import document

FORMAT, VERSION = "stantl-fit", 3
_FIRST_VARIABLES = {"beta", "delta", "sigma", "tau", "weight", "delta_scale"}
_FIRST_FAMILIES = ("gaussian", "bernoulli", "poisson")
_DESIGN = ("formula", "response", "names", "columns", "offsets", "levels", "constants")
_OBSERVED = ("family", "x", "y", "offset", "scale", "stretch", "mean", "root", "centre")
_MEANS = ("source", "source_variance", "target", "count", "sigma", "dof")
_BELIEF = ("mean", "root", "unknown", "sigma", "absent", "missing")
_SAMPLED = ("variables", "statistics", "shrinkage", "r_hat", "ess")
_ABOUT = ("prior", "engine", "seed", "seconds", "source_names", "matches", "source")


def save_record(record: Record, path: str | os.PathLike[str]) -> None:
    """Write a fit to ``path``."""
    data, posterior = record.data, record.posterior
    content = {"format": FORMAT, "version": _version(record), **_fields(record, _ABOUT)}
    content |= _fields(record, ("source_sigma", "source_partial"))
    content["terms"] = _labels(record.terms)
    content["hyperprior"] = record.hyperprior and asdict(record.hyperprior)
    if isinstance(data, Means):
        content["means"] = _fields(data, _MEANS)
    else:
        labels = {"design": _fields(data.design, _DESIGN), "index": _labels(data.index)}
        content["regression"] = labels | _fields(data, _OBSERVED)
        content["regression"] |= {"constants": dict(data.constants)} if data.constants else {}
    if record.recipe and record.recipe.prior.shipped:  # a file holds no code, so no user's prior
        content["recipe"] = _recipe(record.recipe)
    if isinstance(posterior, Exact):
        content["exact"] = _fields(posterior, ("chains", "draws"))
    else:
        content["sampled"] = _fields(posterior, _SAMPLED)
    document.write(path, json.JSONEncoder(default=_encode).iterencode(content))


def _version(record: Record) -> int:
    """The earliest whose reader would see the whole fit."""
    if isinstance(record.data, Means):
        return 1
    if "ends" in record.data.constants:
        return 3
    plain = record.posterior.sampled.variables.keys() <= _FIRST_VARIABLES
    return 1 if plain and record.data.family in _FIRST_FAMILIES else 2


def _recipe(recipe: Recipe) -> dict[str, Any]:
    settings = asdict(recipe.prior.settings).items() if recipe.prior.settings else ()
    return {
        "sources": [_fields(belief, _BELIEF) for belief in recipe.beliefs],
        "settings": {k: v.item() if isinstance(v, np.generic) else v for k, v in settings},
        **_fields(recipe, ("scale", "prior_scale", "sigma")),
        **_fields(recipe.options, ("warmup", "adapt_delta")),
    }


def _read_recipe(part: dict[str, Any], record: Record, data: Observed) -> Recipe:
    p = len(record.terms) + get_family(data.family).has_baseline
    beliefs = [
        Belief(
            _array(saved["mean"], p),
            _array(saved["root"], p, -1),
            _array(saved["unknown"], p, -1),
            checks.optional_positive(saved["sigma"], "sigma"),
            _array(saved["absent"], p) > 0,
            _array(saved["missing"], -1),
        )
        for saved in part["sources"]
    ]
    checks.one_of(record.prior, NAMES, "prior")
    kind = {"horseshoe": Horseshoe, "pcp": PCP}.get(record.prior)
    prior = resolve_prior(kind(**part["settings"]) if kind else record.prior, data.family)
    chains, draws, _ = record.posterior.sampled.variables["beta"].shape
    tuning = part["warmup"], part["adapt_delta"]
    options = Options.checked(record.engine, chains, draws, *tuning, record.seed, False)
    scales = _array(part["scale"], p), _array(part["prior_scale"], p)
    return Recipe(
        beliefs, *scales, checks.optional_positive(part["sigma"], "sigma"), prior, options
    )


def _fields(item: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(item, name) for name in names}


def _labels(index: pd.Index) -> list[Any]:
    return [label if type(label) is int else str(label) for label in index.tolist()]


def _encode(values: Array) -> dict[str, Any]:
    raw = np.asarray(values, dtype="<f8").tobytes()
    return {
        "shape": values.shape,
        "crc32": zlib.crc32(raw),
        "base64": base64.b64encode(raw).decode(),
    }


def _array(content: dict[str, Any], *shape: int) -> Array:
    """An array of this shape, where -1 is any length."""
    raw = base64.b64decode(content["base64"], validate=True)
    if zlib.crc32(raw) != content["crc32"]:
        raise ValueError("an array does not match its checksum.")
    values = np.frombuffer(raw, dtype="<f8").reshape(content["shape"]).astype(float)
    if values.ndim != len(shape) or any(
        b not in (a, -1) for a, b in zip(values.shape, shape, strict=True)
    ):
        raise ValueError(f"an array has shape {values.shape}, where {shape} is needed.")
    return values


def read_record(content: dict[str, Any], functions: Mapping[str, Callable[..., Any]]) -> Record:
    """The fit in a file's content."""
    terms, names = pd.Index(content["terms"]), document.texts(content["source_names"])
    p, seed = len(terms), checks.whole(content["seed"], "seed", 0)
    settings = content["hyperprior"]
    hyperprior = None if settings is None else _read_hyperprior(settings)
    data: Means | Observed
    if "means" in content:
        if len(names) > 1:
            raise ValueError(f"it names {len(names)} sources, and means take one at most.")
        part = content["means"]
        source, variance, target, count = (_array(part[name], p) for name in _MEANS[:4])
        noise, dof = checks.positive(part["sigma"], "sigma"), checks.whole(part["dof"], "dof", 0)
        checks.within_limit(dof, 2**62, "dof")
        data = Means(source, variance, target, count, noise, dof)
    else:
        data = _read_observed(content["regression"], p, functions, content["version"])
    posterior: Posterior
    if "exact" in content and isinstance(data, Means) and hyperprior:
        chains, draws = (checks.whole(content["exact"][name], name) for name in ("chains", "draws"))
        posterior = Exact(data, hyperprior, chains, draws, seed)
    else:
        posterior = _read_sampled(content["sampled"], data, p, len(names))
    matches = [(source, theirs, ours, how) for source, theirs, ours, how in content["matches"]]
    document.texts([label for match in matches for label in match if label is not None])
    about = str(content["prior"]), str(content["engine"]), seed, float(content["seconds"]), names
    sigma = checks.optional_positive(content.get("source_sigma"), "source_sigma")
    rest = matches, hyperprior, sigma, bool(content.get("source_partial"))
    record = Record(terms, _array(content["source"], p), data, posterior, *about, *rest)
    if "recipe" in content and isinstance(data, Observed):
        record.recipe = _read_recipe(content["recipe"], record, data)
    return record


def _read_hyperprior(part: dict[str, Any]) -> Hyperprior:
    tau, rate = (
        0.0 if part[k] == 0 else checks.positive(part[k], k) for k in ("tau_fixed", "rate")
    )
    return Hyperprior(tau, rate, checks.positive(part["source_variance"], "source_variance"))


def _read_observed(
    part: dict[str, Any], p: int, functions: Mapping[str, Callable[..., Any]], version: int
) -> Observed:
    saved = part["design"]
    columns = [
        tuple(Atom(str(k), str(v), int(i)) for k, v, i in atoms) for atoms in saved["columns"]
    ]
    if len(columns) != p:
        raise ValueError("its design and its terms differ in number.")
    design = Design(
        str(saved["formula"]),
        str(saved["response"]),
        document.texts(saved["names"]),
        columns,
        document.texts(saved["offsets"]),
        document.levels(saved["levels"]),
        document.constants(saved["constants"]),
        Functions(functions),
    )
    index = pd.Index(part["index"])
    n, family = len(index), get_family(part["family"])
    shapes = {"x": (n, p), "y": (n,), "offset": (n,), "scale": (p,), "mean": (p,), "root": (p, -1)}
    shapes["y"] = (n, 2) if family.call else (n,)
    shapes["stretch"] = (p - design.intercept,)
    shapes |= {"centre": shapes["stretch"]} if part.get("centre") else {}
    arrays = {name: _array(part[name], *shape) for name, shape in shapes.items()}
    names = (*hazard.SPLINES, *hazard.GROUPING * (version > 2)) * family.has_baseline
    constants = {name: _array(part["constants"][name], -1) for name in names}
    return Observed(design=design, family=family.name, index=index, constants=constants, **arrays)


def _read_sampled(part: dict[str, Any], data: Means | Observed, p: int, sources: int) -> Sampled:
    saved = part["variables"]
    chains, draws, _ = saved["beta"]["shape"]
    shapes: dict[str, tuple[int, ...]] = {"beta": (p,), "delta": (p,)}
    family = get_family("gaussian" if isinstance(data, Means) else data.family)
    for name in ["sigma"] * family.has_sigma + ["alpha"] * family.has_baseline:
        shapes[name] = ()
    for name in family.parameters:
        shapes[name] = (-1,) * (len(saved[name]["shape"]) - 2)
    if sources > 1:
        shapes["weight"] = (sources,)
    shapes |= {name: () for name in ("tau", "slope", "slope_scale") if name in saved}
    if "delta_scale" in saved:
        each = p if isinstance(data, Means) else len(data.stretch)
        shapes["delta_scale"] = (each,) * (len(saved["delta_scale"]["shape"]) - 2)
    variables = {name: _array(saved[name], chains, draws, *shape) for name, shape in shapes.items()}
    checked = p + len(single(variables))
    return Sampled(
        variables,
        {name: _array(values, chains, draws) for name, values in part["statistics"].items()},
        _array(part["shrinkage"], p),
        _array(part["r_hat"], checked),
        _array(part["ess"], checked),
    )
