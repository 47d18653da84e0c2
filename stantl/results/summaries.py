"""A fit's tidy tables of its posterior."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from stantl import checks
from stantl.checks import Array
from stantl.errors import InputError
from stantl.families import check_ratios
from stantl.families.base import central_tails
from stantl.results.base import Match, Result
from stantl.results.regression import RegressionResult
from stantl.sampling.draws import single
from stantl.sources.causes import stacked

R = TypeVar("R", bound=Result)
_LOGS = [
    "estimate",
    "conf_low",
    "conf_high",
    "source",
    "delta",
    "delta_low",
    "delta_high",
    "two_stage",
]


def of_each_cause(result: R, table: Callable[[R], pd.DataFrame]) -> pd.DataFrame:
    """Return a fit's ``table``. If each cause has a model, it is all of theirs, with ``cause``."""
    if not (isinstance(result, RegressionResult) and result.causes):
        return table(result)
    tables = {label: table(cast(R, one)) for label, one in result.causes.items()}
    return stacked(tables).reset_index(drop=True)


def summary(result: Result, conf_level: float, exponentiate: bool) -> pd.DataFrame:
    """Return the table of `Fit.summary`: each term's estimate, interval and change from source."""
    moments, lacking = result.posterior.moments, np.isnan(result.source)
    low, high = result.posterior.interval("beta", conf_level)
    change = np.vstack([moments["delta"], result.posterior.interval("delta", conf_level)])
    change[:, lacking] = np.nan
    columns = {
        "term": result.terms.astype(str),
        "estimate": moments["estimate"],
        "std_error": moments["std_error"],
        "conf_low": low,
        "conf_high": high,
        "source": result.source,
        "delta": change[0],
        "delta_low": change[1],
        "delta_high": change[2],
        "shrinkage": np.where(lacking, 0.0, moments["shrinkage"]),
        "two_stage": result.source + moments.get("whole_change", moments["delta"]),
        "r_hat": moments["r_hat"],
        "ess_bulk": moments["ess_bulk"],
    }
    table = pd.DataFrame(columns)
    if exponentiate:
        check_ratios(result.family.name, result.response)
        table[_LOGS] = np.exp(table[_LOGS])
    return table


def glance(result: Result) -> pd.DataFrame:
    """Return the table of `Fit.glance`: one row of sizes, settings and diagnostics."""
    facts = {"n": result.n, "p": len(result.terms), "prior": result.prior, "engine": result.engine}
    each = pd.DataFrame([one.posterior.overall() for one in result.models])
    worst = {"divergences": int(each["divergences"].sum()), "max_r_hat": each["max_r_hat"].max()}
    worst["min_ess_bulk"] = each["min_ess_bulk"].min()
    facts |= result.posterior.overall() | worst | {"seconds": result.seconds}
    return pd.DataFrame([facts | result.transfer_facts()])


def matches(pairs: list[Match]) -> pd.DataFrame:
    """Return the table of `Fit.matches`: which source term was matched to which target term."""
    return pd.DataFrame(pairs, columns=["source", "source_term", "term", "match"])


def draws(result: Result, variable: str) -> pd.DataFrame:
    """Return the table of `Fit.draws`: one variable's draws as ``chain, draw, term, value``."""
    variables = result.posterior.sampled.variables
    offered = [*filter(variables.__contains__, ("beta", "delta", "weight")), *single(variables)]
    checks.one_of(variable, offered, "variable")
    values = np.atleast_3d(variables[variable])
    names = result.source_names if variable == "weight" else result.terms
    labels = pd.Index([variable] if variables[variable].ndim == 2 else names).astype(str)
    chain, draw, term = np.indices(values.shape, dtype=np.int32).reshape(3, -1)
    return pd.DataFrame(
        {"chain": chain, "draw": draw, "term": labels[term], "value": values.ravel()}
    )


def weights(result: Result, conf_level: float) -> pd.DataFrame:
    """Return the table of `Fit.weights`: each source's posterior weight, with an interval."""
    names = result.source_names
    values = result.posterior.sampled.flat("weight") if len(names) > 1 else np.ones((2, len(names)))
    return pd.DataFrame({"source": names, **_estimates(values, conf_level)})


def random_effects(result: RegressionResult, conf_level: float) -> pd.DataFrame:
    """Return the table of `Fit.random_effects`: each group's intercept, with an interval."""
    if result.rows.group is None:
        raise InputError("This fit has no random intercept. Add (1 | g) to its formula.")
    values = result.posterior.flat("group_intercept")
    return pd.DataFrame({"level": list(result.group_levels), **_estimates(values, conf_level)})


def _estimates(values: Array, conf_level: float) -> dict[str, Array]:
    low, high = np.quantile(values, central_tails(conf_level), axis=0)
    moments = {"estimate": values.mean(axis=0), "std_error": values.std(axis=0, ddof=1)}
    return {**moments, "conf_low": low, "conf_high": high}
