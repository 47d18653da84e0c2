"""Leave-one-out cross-validation of one fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from stantl.checks import Array
from stantl.errors import distinct_warnings, warn
from stantl.results.base import Result
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation.reweighting import HIGH_K, MOST_REFITS, left_out


def pointwise(result: Result, group: pd.Categorical | None = None) -> pd.DataFrame:
    """Return a table of leave-one-out ``elpd`` and ``pareto_k``, by observation or group label.

    ``group`` says which rows to leave out together, for a fit that has no groups itself.
    """
    if (exact := result.exact_loo()) is not None:
        return pd.DataFrame({"elpd": exact, "pareto_k": 0.0}, result.labels)
    labels = result.labels
    if not isinstance(result, RegressionResult):
        found = [_of_units(result, None, len(labels))]
    else:
        if (group := result.rows.group if group is None else group) is not None:
            labels = pd.Index(group.categories, name="level")
        found = []
        with distinct_warnings():
            for number, part in enumerate(result.parts):
                rows = result.imputer.scored(part.rows, number) if result.imputer else part.rows
                found.append(_of_units(part, replace(rows, group=group), len(labels)))
    elpd, pareto_k = np.transpose(found, (1, 0, 2))
    elpd = special.logsumexp(elpd, axis=0, b=1 / len(found))
    return pd.DataFrame({"elpd": elpd, "pareto_k": pareto_k.max(axis=0)}, labels)


def _of_units(result: Result, scored: Rows | None, count: int) -> Array:
    """Return the elpd and Pareto k of each of ``count`` observations or groups: (2, count)."""
    found = np.empty((2, count))
    for part in left_out(result, scored, every_k=True):
        found[:, part.units] = part.elpd, part.pareto_k
    return found


def unit_weights(result: Result, group: pd.Categorical | None) -> Array:
    """Return the sampling weight, of mean 1, of each observation or of each ``group``."""
    return result.y.normalised().mass if group is None else np.ones(len(group.categories))


def weighted_total(values: Array, mass: Array) -> tuple[Array, Array]:
    """Return the weighted sum of ``values``, whose last axis is the units, and its error."""
    sums, n = np.asarray(values @ mass), len(mass)
    squares = np.sum((mass * (values - sums[..., None] / n)) ** 2, axis=-1)
    return sums, np.sqrt(squares * n / max(n - 1, 1))


def total(table: pd.DataFrame, mass: Array) -> dict[str, float]:
    """Return the summary of a `pointwise` table, by name.

    It has the total elpd, its standard error, the number of observations or groups, the worst
    Pareto k, and how many of those ks are over HIGH_K. ``mass`` is that of `unit_weights`.
    """
    elpd, se = weighted_total(table["elpd"].to_numpy(), mass)
    return {
        "elpd": float(elpd),
        "se": float(se),
        "n": len(table),
        "max_pareto_k": table["pareto_k"].max(),
        "high_pareto_k": int((table["pareto_k"] > HIGH_K).sum()),
    }


def warn_if_unreliable(
    pareto_k: Array, grouped: bool, label: str = "", effect: str = "elpd may be too high"
) -> None:
    """Warn if importance sampling failed for any observation or group, as a high Pareto k shows."""
    if (high := pareto_k > HIGH_K).any():
        units = "groups" if grouped else "observations"
        warn(
            f"Pareto k is over {HIGH_K} for {high.sum()} of {len(high)} {units}{label} (the "
            f"largest is {pareto_k.max():.2f}), so {effect}. "
            f"loo(pointwise=True) shows which. stantl refits up to {MOST_REFITS} of them in a "
            "regression itself, where it can; for more, validate on new rows."
        )
