"""Predictions for new rows, a bounded block at a time."""

import numpy as np
import pandas as pd
from scipy import special

from stantl.checks import Array
from stantl.families import FAMILIES
from stantl.results.posterior import Observed, Sampled

_BLOCK = 2_000_000  # rows times draws


def predict(
    data: Observed,
    posterior: Sampled,
    new: pd.DataFrame,
    interval: str | None,
    level: float,
    link: bool,
) -> pd.DataFrame:
    """The posterior mean and an interval for each row; NaN where a row is incomplete."""
    design, family, beta = data.design, FAMILIES[data.family], posterior.flat("beta")
    gaussian = family.name == "gaussian"
    rows = design.rows(new)
    tails = [(1 - level) / 2, (1 + level) / 2]
    found = np.full((rows.count, 3), np.nan)
    offset = design.offset(rows) if rows.count else np.empty(0)
    size = max(1, _BLOCK // max(beta.shape))
    if gaussian:
        # The same stratified noise for every row, so a row's interval depends on no other row.
        scores = special.ndtri((np.arange(len(beta)) + 0.5) / len(beta))
        noise = posterior.flat("sigma") * scores[_scattered(len(beta))]
    for start in range(0, rows.count, size):
        part = slice(start, start + size)
        x = design.matrix(rows, part)
        found[part, 0] = x @ posterior.moments["estimate"] + offset[part]
        if interval is None and (gaussian or link):
            continue
        draws = x @ beta.T + offset[part, None]
        if not (gaussian or link):
            draws = family.mean(draws)
            found[part, 0] = draws.mean(axis=1)
        if interval == "prediction" and family.name == "poisson" and not link:
            found[part, 1:] = [_count_quantiles(rates, tails) for rates in draws]
        elif interval is not None:
            if interval == "prediction" and gaussian:
                draws += noise
            found[part, 1:] = np.quantile(
                draws, tails, axis=1, method="hazen", overwrite_input=True
            ).T
    table = np.full((len(new), 3), np.nan)
    table[rows.complete] = found
    return pd.DataFrame(table, new.index, ["estimate", "conf_low", "conf_high"])


def _scattered(count: int) -> Array:
    """A fixed permutation with no long runs. No library's random stream is promised to last."""
    return np.argsort(np.arange(count) * (np.sqrt(5) - 1) / 2 % 1)


def _count_quantiles(rates: Array, tails: list[float]) -> Array:
    # RandomState, because NumPy has frozen its stream.
    counts = np.random.RandomState(0).poisson(np.minimum(rates, 1e18))
    return np.quantile(counts, tails, method="inverted_cdf")
