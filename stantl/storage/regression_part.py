"""The fields of a fit's file that only a regression has."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from stantl import checks
from stantl.checks import Array
from stantl.classical.centring import Basis, Centring
from stantl.engines.base import Options
from stantl.families import get_family
from stantl.formula.design import INTERCEPT, Atom, Design
from stantl.formula.evaluate import Functions
from stantl.models.regression.loo_residuals import ScaledPrior
from stantl.models.regression.setup import Specification
from stantl.priors import NAMES, PCP, Horseshoe, resolve_prior
from stantl.results.account import Account, Variable
from stantl.results.base import Match
from stantl.results.columns import ColumnNotes
from stantl.results.published import Published
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.sampling.regression import Recipe
from stantl.sources.belief import Belief
from stantl.storage import document, former_meanings
from stantl.storage.arrays import decode
from stantl.storage.document import fields, labels
from stantl.storage.source_file import read_scale, read_survival, survival_part

_FIRST_VARIABLES = {"beta", "delta", "sigma", "tau", "weight", "delta_scale"}
_FIRST_FAMILIES = ("gaussian", "bernoulli", "poisson")
_DESIGN = ("formula", "response", "names", "columns", "offsets", "levels", "constants")
_SORTING = ("strata", "stratum_levels", "group")
_WITH_STRATA = 4  # columns of the response
_BELIEF = ("mean", "root", "unknown", "sigma", "absent", "missing")


def written(result: RegressionResult) -> dict[str, Any]:
    """Return the file's fields for a regression: its rows, design, prior and source.

    ``version`` is the earliest whose reader would see the whole fit.
    """
    rows, scaled, family = result.rows, result.scaled, result.family
    plain = result.posterior.variables.keys() <= _FIRST_VARIABLES and family.name in _FIRST_FAMILIES
    y = rows.y.as_array()
    if rows.design.strata:  # its column is written even if there is only one
        y = np.pad(y, [(0, 0), (0, _WITH_STRATA - y.shape[1])])
    part = {
        "design": fields(rows.design.only(family.reported), _DESIGN),
        "index": labels(rows.index),
        "family": family.name,
        "x": rows.term_columns,
        "y": y,
        "offset": rows.offset,
        **fields(scaled, ("scale", "mean", "root", "centre")),
        "stretch": scaled.rescale,
        **({"constants": dict(result.constants)} if result.constants else {}),
    }
    if scaled.centring:
        part["centring"] = fields(scaled.centring, ("columns", "block"))
    version = 3 if "ends" in result.constants or scaled.centring else 1 if plain else 2
    source = result.published
    found: dict[str, Any] = {
        "version": version,
        "source_sigma": source and source.sigma,
        "source_partial": bool(source and source.partial),
        "regression": part,
    }
    if source and source.se is not None:
        found["source_se"] = source.se
    if source and source.baseline:
        found |= {"version": 4, "source_survival": survival_part(source.baseline)}
    if rows.design.strata or rows.design.group or y.shape[1:] > (2,) or _has_strata(source):
        part["design"] |= fields(rows.design, _SORTING)
        part["group"] = None if rows.group is None else list(rows.group)
        part["group_levels"] = list(result.group_levels)
        found |= {"version": 5}
    misread = former_meanings.would_be_misread(rows.design.names, rows.design.constants)
    recipe = _recipe(result.recipe) if result.recipe and result.recipe.prior.is_shipped else {}
    if source and source.prediction_scale:
        found["prediction_scale"] = source.prediction_scale
    if rows.design.corrections:
        part["design"]["corrections"] = rows.design.corrections
    if rows.design.weights:
        part["design"]["weights"], part["weights"] = rows.design.weights, rows.y.weights
    is_newer = (
        "weights" in part
        or "prediction_scale" in found
        or "of_layer" in recipe
        or "pcp_slope" in recipe
    )
    if misread or is_newer or family.has_causes or "whole_change" in result.posterior.variables:
        found["version"] = 6
    found["columns"] = asdict(result.columns)
    if result.account:
        found["account"] = asdict(result.account)
    if recipe:
        found["recipe"] = recipe
    return found | {"matches": source.pairs if source else []}


def _has_strata(source: Published | None) -> bool:
    return bool(source and source.baseline and source.baseline.strata)


def read_published(content: dict[str, Any], coef: Array, matches: list[Match]) -> Published:
    """Return the Published record of a saved fit's source, whose estimates are ``coef``."""
    sigma = checks.optional_positive(content.get("source_sigma"), "source_sigma")
    baseline = read_survival(
        content["source_survival"] if content["version"] == 4 else content.get("source_survival")
    )
    if baseline and baseline.times and isinstance(baseline.centre, dict):
        raise ValueError("the centre of its source's survival is not a number.")
    scale = read_scale(content.get("prediction_scale", ""))
    se = decode(content["source_se"], len(coef)) if "source_se" in content else None
    return Published(coef, sigma, bool(content.get("source_partial")), baseline, matches, scale, se)


def read_account(part: dict[str, Any]) -> Account:
    """Return a saved fit's Account: the rows given, its sources' descriptions and its warnings."""
    given = checks.whole(part["given"], "given")
    variables = [
        Variable(
            str(one["name"]),
            checks.whole(one["missing"], "missing", 0),
            list(map(float, one["quartiles"])),
            {level: (int(rows), float(share)) for level, (rows, share) in one["levels"].items()},
        )
        for one in part.get("variables", [])
    ]
    sheets = {k: list(map(document.texts, rows)) for k, rows in part.get("sheets", {}).items()}
    if any(len(row) != 6 for rows in sheets.values() for row in rows) or any(
        len(one.quartiles) not in (0, 3) for one in variables
    ):
        raise ValueError("its account of the cohort or the source is cut short.")
    labels = {k: {t: str(v) for t, v in one.items()} for k, one in part.get("labels", {}).items()}
    said = document.levels(part["sources"]), document.texts(part["warnings"])
    steps = {k: {t: float(v) for t, v in one.items()} for k, one in part.get("steps", {}).items()}
    return Account(given, *said, variables, sheets, labels, steps)


def read_columns(content: dict[str, Any], rows: Rows) -> ColumnNotes:
    """Return a saved fit's ColumnNotes, or for an older file notes made from its design."""
    if "columns" not in content:
        return ColumnNotes.of_design(rows)
    ranges, digests = (content["columns"][name].items() for name in ("ranges", "digests"))
    return ColumnNotes(
        {
            k: [float(low), float(high), checks.positive(m, "margin")]
            for k, (low, high, m) in ranges
        },
        {k: [int(ordered), int(unordered), int(flag)] for k, (ordered, unordered, flag) in digests},
    )


def _recipe(recipe: Recipe) -> dict[str, Any]:
    settings = asdict(recipe.prior.settings) if recipe.prior.settings else {}
    # These are written only if they are true, so that other fits keep their format version.
    newer = {"of_layer": recipe.spec.of_layer}
    newer["pcp_slope"] = isinstance(recipe.prior.settings, PCP) and settings.pop("slope")
    return {
        **{name: True for name, value in newer.items() if value},
        "sources": [fields(belief, _BELIEF) for belief in recipe.spec.beliefs],
        "settings": {k: v.item() if isinstance(v, np.generic) else v for k, v in settings.items()},
        "scale": recipe.spec.basis.scale,
        **fields(recipe.spec, ("standardized", "sigma", "intercept_sd")),
        **fields(recipe.options, ("warmup", "adapt_delta")),
    }


def read_rows(part: dict[str, Any], p: int, functions: Mapping[str, Callable[..., Any]]) -> Rows:
    """Return the Rows of a saved fit with ``p`` terms.

    A Cox fit's hidden intercept column, which the file leaves out, is put back.
    """
    index, family = pd.Index(part["index"]), get_family(part["family"])
    n, design = len(index), _read_design(part["design"], p, functions)
    widths = family.outcome.widths
    x, y = decode(part["x"], n, p), decode(part["y"], *((n, -1) if widths else (n,)))
    if widths and (y.shape[1] not in widths or bool(design.strata) != (y.shape[1] == _WITH_STRATA)):
        raise ValueError(f"its response has {y.shape[1]} columns.")
    if family.reported.start:
        design = replace(design, names=[INTERCEPT, *design.names], columns=[(), *design.columns])
        x = np.column_stack([np.ones(n), x])
    group = _read_group(part, n) if design.group else None
    offset, outcome = decode(part["offset"], n), family.outcome.from_array(y)
    if part.get("weights") is not None:
        if not ((weights := decode(part["weights"], n)) > 0).all():
            raise ValueError("its weights are not all positive.")
        outcome = replace(outcome, weights=weights)
    rows = Rows(design, family, np.asfortranarray(x), outcome, offset, index, group)
    if design.strata and not np.array_equal(
        np.unique(rows.stratum), range(len(design.stratum_levels))
    ):
        raise ValueError("its rows' strata are not those that it names.")
    return rows


def _read_group(part: dict[str, Any], n: int) -> pd.Categorical:
    group, levels = document.texts(part["group"]), document.texts(part["group_levels"])
    if len(group) != n or set(group) != set(levels):
        raise ValueError("its rows' groups are not those that it names.")
    return pd.Categorical(group, pd.Index(levels, dtype=object))


def _read_design(
    saved: dict[str, Any], p: int, functions: Mapping[str, Callable[..., Any]]
) -> Design:
    """Return a saved fit's Design, which must have ``p`` columns."""
    columns = [
        tuple(Atom(str(k), str(v), int(i)) for k, v, i in atoms) for atoms in saved["columns"]
    ]
    if len(columns) != p:
        raise ValueError("its design and its terms differ in number.")
    strata, levels, group, corrections = (
        document.texts(saved.get(name, [])) for name in (*_SORTING, "corrections")
    )
    return Design(
        str(saved["formula"]),
        str(saved["response"]),
        document.texts(saved["names"]),
        columns,
        document.texts(saved["offsets"]),
        document.levels(saved["levels"]),
        document.constants(saved["constants"]),
        Functions(functions),
        strata,
        levels,
        group,
        corrections,
        str(saved.get("weights", "")),
    )


def read_scaled(part: dict[str, Any], rows: Rows) -> ScaledPrior:
    """Return a saved fit's ScaledPrior, with its arrays' shapes checked against ``rows``."""
    p, slopes = rows.term_columns.shape[1], rows.predictors.shape[1]
    return ScaledPrior(
        decode(part["scale"], p),
        decode(part["mean"], p),
        decode(part["root"], p, -1),
        decode(part["stretch"], slopes),
        decode(part["centre"], slopes) if part.get("centre") else None,
        _read_centring(part["centring"], rows.x.shape[1]) if "centring" in part else None,
    )


def _read_centring(part: dict[str, Any], size: int) -> Centring:
    columns = decode(part["columns"], -1)
    if not np.isin(columns, np.arange(size)).all():
        raise ValueError("its centring names a column that the design lacks.")
    return Centring(columns.astype(int), decode(part["block"], len(columns), len(columns)))


def read_recipe(part: dict[str, Any], result: RegressionResult) -> Recipe:
    """Return the saved Recipe by which ``result`` can be sampled again, as for leave-one-out.

    A file can name only a prior that ships with stantl.
    """
    p = result.rows.x.shape[1]
    beliefs = [
        Belief(
            decode(saved["mean"], p),
            decode(saved["root"], p, -1),
            decode(saved["unknown"], p, -1),
            checks.optional_positive(saved["sigma"], "sigma"),
            decode(saved["absent"], p) > 0,
            decode(saved["missing"], -1),
        )
        for saved in part["sources"]
    ]
    checks.one_of(result.prior, NAMES, "prior")
    kind = {"horseshoe": Horseshoe, "pcp": PCP}.get(result.prior)
    settings = part["settings"] | ({"slope": True} if part.get("pcp_slope") else {})
    chosen = kind(**settings) if kind else result.prior
    prior = resolve_prior(chosen, result.family.name, bool(result.rows.design.group))
    chains, draws, _ = result.posterior.variables["beta"].shape
    tuning = part["warmup"], part["adapt_delta"]
    options = Options.checked(result.engine, chains, draws, *tuning, result.seed, False)
    basis = Basis(decode(part["scale"], p), result.scaled.centring)
    sigma = checks.optional_positive(part["sigma"], "sigma")
    intercept_sd = checks.optional_sd(part["intercept_sd"], "intercept_sd")
    spec = Specification(beliefs, basis, bool(part["standardized"]), sigma, intercept_sd)
    return Recipe(replace(spec, of_layer=bool(part.get("of_layer"))), prior, options)
