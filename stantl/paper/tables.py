"""Tables 1 to 5 of the paper, by simulation."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np
import pandas as pd

from stantl import checks
from stantl.api.fit import result_of
from stantl.api.fit_means import fit_means
from stantl.api.source import Source
from stantl.checks import Array
from stantl.errors import InputError
from stantl.paper import competitors, designs
from stantl.parallel import run_all

# Each table's design and γ.
TABLES = {
    1: ("sparse", 0.2),
    2: ("sparse", 0.0),
    3: ("sparse", -0.2),
    4: ("bounded", 0.2),
    5: ("bounded", 0.0),
}
SIZES = (100, 500, 1000, 5000, 10_000)
_BATCH = 100  # replicates in one task


def simulate_tables(
    tables: Sequence[int] = tuple(TABLES),
    *,
    replicates: int = 1000,
    p: Sequence[int] = SIZES,
    n2: Sequence[int] = (1, 5, 30),
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run the paper's simulation study, with the exact method for both priors.

    Parameters
    ----------
    tables : list of int
        Which of Tables 1 to 5.
    replicates : int
        Data sets for each cell.
    p, n2 : list of int
        The numbers of means, and of target observations.
    seed : int
        The result depends on this, and not on the executor.
    executor : concurrent.futures.Executor or Dask client, optional
        Where to run. By default, here.
    progress : bool, optional
        Show a bar. By default, in a terminal or a notebook.

    Returns
    -------
    DataFrame
        One row a cell: ``table, p, q, n1, n2, first_stage, method, mse, mc_se, replicates``.

    Examples
    --------
    >>> simulate_tables([1], replicates=2, p=[100], n2=[1])["method"].tolist()
    ['MLE', 'JS', 'HS', 'Trans-Lasso']
    """
    if unknown := [table for table in tables if table not in TABLES]:
        raise InputError(f"There is no table {unknown[0]!r}. Choose from 1 to 5.")
    replicates, seed = checks.whole(replicates, "replicates", 2), checks.whole(seed, "seed", 0)
    cells = [
        (t, checks.whole(size, "p", 3), checks.whole(n, "n2"))
        for t in tables
        for n in n2
        for size in p
    ]
    if not cells:
        raise InputError("tables, p and n2 must each have a value.")
    batches = [range(at, min(at + _BATCH, replicates)) for at in range(0, replicates, _BATCH)]
    tasks = [(*cell, batch, seed) for cell in dict.fromkeys(cells) for batch in batches]
    parts = []
    for part in run_all(_errors, tasks, executor, progress, "Simulating"):
        if isinstance(part, Exception):
            raise part
        parts.append(part)
    keys = ["table", "p", "q", "n1", "n2", "first_stage", "method"]
    errors = pd.concat(parts).groupby(keys, sort=False)["error"]
    return errors.agg(mse="mean", mc_se="sem", replicates="size").reset_index()


def _errors(table: int, p: int, n2: int, batch: range, seed: int) -> pd.DataFrame:
    """Simulate a batch of one cell's replicates, and return each method's mean squared errors.

    The table has a row for each replicate, first stage and method.
    """
    design, gamma = TABLES[table]
    n1, sparse, rows = designs.source_size(p, gamma), design == "sparse", []
    for replicate in batch:
        rng = np.random.default_rng([seed, table, p, n2, replicate])
        change = designs.sparse_change(p, rng) if sparse else designs.bounded_change(p, rng)
        sample = designs.draw(change, n1, n2, rng)
        estimates = _sparse_estimates(sample, gamma) if sparse else _bounded_estimates(sample)
        rows += [
            (*key, np.mean((value - sample.target_truth) ** 2)) for key, value in estimates.items()
        ]
    cell = {
        "table": table,
        "p": p,
        "q": designs.changed_count(p) if sparse else p,
        "n1": n1,
        "n2": n2,
    }
    return pd.DataFrame(rows, columns=["first_stage", "method", "error"]).assign(**cell)


def _sparse_estimates(sample: designs.Sample, gamma: float) -> dict[tuple[str, str], Array]:
    """Return the target means as estimated in the sparse design, by (first stage, method)."""
    n1, n2, estimates = sample.n1, sample.n2, {}
    stages = {"MLE": sample.source}
    if gamma <= 0:
        stages["JS"] = competitors.james_stein(sample.source, 1 / n1)
    for stage, first in stages.items():
        z = sample.target - first
        fit = fit_means(
            sample.target, Source.from_means(first, n=n1, sigma=1), n=n2, method="exact"
        )
        estimates[stage, "MLE"] = first + z
        estimates[stage, "JS"] = first + competitors.james_stein(z, 1 / n1 + 1 / n2)
        # summary()'s two_stage, without the cost of its intervals.
        estimates[stage, "HS"] = first + result_of(fit).posterior.moments["delta"]
    estimates["pooled", "Trans-Lasso"] = competitors.trans_lasso(
        sample.source, sample.target, n1, n2
    )
    return estimates


def _bounded_estimates(sample: designs.Sample) -> dict[tuple[str, str], Array]:
    """Return the target means as estimated in the bounded design, by (first stage, method)."""
    source, target, n1, n2 = sample.source, sample.target, sample.n1, sample.n2
    fit = fit_means(
        target, Source.from_means(source, n=n1, sigma=1), n=n2, prior="pcp", method="exact"
    )
    return {
        ("pooled", "SPS"): competitors.soft_sharing(source, target, n1, n2),
        ("MLE", "JS"): source + competitors.james_stein(target - source, 1 / n1 + 1 / n2),
        ("MLE", "PCP"): fit.coef.to_numpy(),
        ("none", "JS"): competitors.james_stein(target, 1 / n2),
    }
