"""Leave-one-out cross-validation of one fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from stantl.checks import Array
from stantl.errors import warn
from stantl.families.base import Own
from stantl.models.means.model import Means
from stantl.models.means.quadrature import Quadrature
from stantl.models.regression.loo_residuals import conditional_residuals
from stantl.results.inference_data import fitted, observations, psis, smoothed_weights
from stantl.results.posterior import Exact, Observed, Record
from stantl.results.refit import without_row
from stantl.sampling.draws import Sampled

HIGH_K = 0.7
MOST_REFITS = 10
_BLOCK = 10_000_000  # rows times draws
# Integrating costs a Cholesky factor a draw, so large fits use fewer draws, but never under 400.
_OPERATIONS, _LEAST_DRAWS = 2e10, 400


def pointwise(record: Record) -> pd.DataFrame:
    """``elpd`` and ``pareto_k`` of each observation."""
    data = record.data
    if isinstance(data, Means) and record.hyperprior is not None:
        exact = record.posterior if isinstance(record.posterior, Exact) else None
        elpd = (exact.grid if exact else Quadrature(data, record.hyperprior)).leave_one_out()
        return pd.DataFrame({"elpd": elpd, "pareto_k": 0.0}, record.terms)
    family, y = observations(record)
    elpd, pareto_k = np.empty((2, len(y)))
    if isinstance(data, Means) and integrates(posterior := record.posterior.sampled):
        scales = posterior.flat("delta_scale").reshape(len(posterior.flat("sigma")), -1)
        sd = posterior.flat("sigma")[:, None] * np.hypot(data.unit, scales)
        for rows in blocks(len(y), len(sd)):
            density = family.log_density(data.z[rows], np.zeros(1), {"sigma": sd[:, rows]})
            elpd[rows], pareto_k[rows] = psis(density)
    else:
        for part in left_out(record):
            elpd[part.rows], pareto_k[part.rows] = part.elpd, part.pareto_k
    index = record.terms if isinstance(data, Means) else data.index
    return pd.DataFrame({"elpd": elpd, "pareto_k": pareto_k}, index)


@dataclass
class LeftOut:
    """For some rows (columns), weighted draws (rows) from the posterior without each of them."""

    rows: slice
    eta: Array
    own: Own
    beta: Array  # the draws of the coefficients, of which ``eta`` may have integrated out all
    weights: Array
    elpd: Array
    pareto_k: Array  # 0 for a row that was refitted


def left_out(record: Record) -> Iterator[LeftOut]:
    """Every row by importance sampling; then, if that failed for only a few, those by refitting."""
    (family, y), beta = observations(record), record.posterior.sampled.flat("beta")
    high: list[int] = []
    for rows, eta, own in _predictives(record):
        density = family.log_density(y[rows], eta, own)
        log_weights, pareto_k = smoothed_weights(density)
        elpd = special.logsumexp(log_weights + density, axis=0)
        yield LeftOut(rows, eta, own, beta, np.exp(log_weights), elpd, pareto_k)
        high += (rows.start + np.flatnonzero(pareto_k > HIGH_K)).tolist()
    if isinstance(data := record.data, Means) or len(high) > MOST_REFITS:
        return
    for row in high:
        if (posterior := without_row(record, data, row)) is not None:
            rows, beta, own = slice(row, row + 1), posterior.flat("beta"), data.own(posterior)
            eta = beta @ data.x[rows].T + data.offset[rows]
            elpd = special.logsumexp(family.log_density(y[rows], eta, own), 0, b=1 / len(eta))
            yield LeftOut(rows, eta, own, beta, np.full(eta.shape, 1 / len(eta)), elpd, np.zeros(1))


def blocks(rows: int, draws: int) -> list[slice]:
    """Runs of rows whose draws fit in memory."""
    size = max(1, _BLOCK // draws)
    return [slice(start, start + size) for start in range(0, rows, size)]


def integrates(posterior: Sampled) -> bool:
    """Whether the coefficients can be integrated out, given a draw of their scales."""
    return "delta_scale" in posterior.variables


def _predictives(record: Record) -> Iterator[tuple[slice, Array, Own]]:
    """For each block of rows, draws of the linear predictor and the family's parameters."""
    data, posterior = record.data, record.posterior.sampled
    if isinstance(data, Observed) and integrates(posterior):
        residual, sd = _integrated(data, posterior)
        for rows in blocks(len(data.y), len(sd)):
            yield rows, data.y[rows] - residual[:, rows], {"sigma": sd[:, rows]}
    else:
        for rows in blocks(len(observations(record)[1]), len(posterior.flat("beta"))):
            yield rows, *fitted(record, rows=rows)


def _integrated(data: Observed, posterior: Sampled) -> tuple[Array, Array]:
    sigma, slopes = posterior.flat("sigma"), slice(int(data.design.intercept), None)
    (n, p), r = data.x.shape, min(data.x.shape)
    wanted = max(_LEAST_DRAWS, min(_OPERATIONS / (r * r * (n + p)), 2.5 * _BLOCK / n))
    kept = np.linspace(0, len(sigma) - 1, min(len(sigma), int(wanted))).astype(int)
    scales = posterior.flat("delta_scale").reshape(len(sigma), -1)[kept] * data.stretch
    x = (data.x / data.scale)[:, slopes]
    z = data.y - data.offset - x @ data.mean[slopes]
    common = None
    if data.centre is not None and "slope_scale" in posterior.variables:
        common = np.outer(posterior.flat("slope_scale")[kept] / sigma[kept], data.centre)
    return conditional_residuals(
        x, z, data.design.intercept, data.root[slopes], scales, sigma[kept], common
    )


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
