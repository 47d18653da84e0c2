"""Leave-one-out cross-validation of one fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from stantl.checks import Array
from stantl.errors import warn
from stantl.results.base import Predictive, Result
from stantl.validation.psis import smoothed_weights

HIGH_K = 0.7
MOST_REFITS = 10


@dataclass
class LeftOut:
    """For some observations, weighted draws from the posterior without each of them."""

    draws: Predictive
    weights: Array  # (draws, observations); each column sums to 1
    elpd: Array  # each observation's left-out log density
    pareto_k: Array  # 0 for an observation that was refitted


def left_out(result: Result) -> Iterator[LeftOut]:
    """Every observation by importance sampling, and then again those few for which that failed."""

    def density(draws: Predictive) -> Array:
        return result.family.log_density(result.y[draws.rows], draws.eta, draws.params)

    high: list[int] = []
    for draws in result.predictives():
        log_weights, pareto_k = smoothed_weights(logs := density(draws))
        yield LeftOut(
            draws, np.exp(log_weights), special.logsumexp(log_weights + logs, 0), pareto_k
        )
        high += (draws.rows.start + np.flatnonzero(pareto_k > HIGH_K)).tolist()
    for refit in filter(None, map(result.refitted, high if len(high) <= MOST_REFITS else [])):
        weights = np.full(refit.eta.shape, 1 / len(refit.eta))
        yield LeftOut(refit, weights, special.logsumexp(density(refit), 0, b=weights), np.zeros(1))


def pointwise(result: Result) -> pd.DataFrame:
    """``elpd`` and ``pareto_k`` of each observation, on its label."""
    if (exact := result.exact_loo()) is not None:
        return pd.DataFrame({"elpd": exact, "pareto_k": 0.0}, result.labels)
    elpd, pareto_k = np.empty((2, len(result.y)))
    for part in left_out(result):
        elpd[part.draws.rows], pareto_k[part.draws.rows] = part.elpd, part.pareto_k
    return pd.DataFrame({"elpd": elpd, "pareto_k": pareto_k}, result.labels)


def total(table: pd.DataFrame) -> dict[str, float]:
    """The sum over observations, its standard error, and the worst Pareto k."""
    return {
        "elpd": table["elpd"].sum(),
        "se": np.sqrt(len(table) * table["elpd"].var()),
        "n": len(table),
        "max_pareto_k": table["pareto_k"].max(),
        "high_pareto_k": int((table["pareto_k"] > HIGH_K).sum()),
    }


def warn_if_unreliable(
    pareto_k: Array, label: str = "", effect: str = "elpd may be too high"
) -> None:
    """Say so if importance sampling failed for some observations."""
    if (high := pareto_k > HIGH_K).any():
        warn(
            f"Pareto k is over {HIGH_K} for {high.sum()} of {len(high)} observations{label} (the "
            f"largest is {pareto_k.max():.2f}), so {effect}. "
            f"loo(pointwise=True) shows which. stantl refits up to {MOST_REFITS} such rows of a "
            "regression itself, where it can; for more, validate on new rows."
        )
