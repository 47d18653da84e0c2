"""How time and memory grow with rows, means and chunks.

    python benchmarks/scale.py [START OF A TITLE ...]

Each line is measured in a fresh process. Imports and compiling are not timed.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import rivals
from problems import FAMILIES, formula, fresh, peak_memory, problem

import stantl
from stantl import engines
from stantl.paper import designs

Figures = dict[str, float]


def timed(work: Callable[[], object], repeats: int = 1) -> Figures:
    """The least seconds of some repeats, and the peak memory."""
    seconds = []
    with peak_memory() as peak:
        for _ in range(repeats):
            started = time.perf_counter()
            work()
            seconds.append(time.perf_counter() - started)
    return {"seconds": min(seconds), "peak_mb": peak[0]}


def regression(n: int, p: int, prior: str = "horseshoe", engine: str = "auto") -> Figures:
    """A default fit, and the part of it spent in Stan."""
    warnings.simplefilter("ignore")
    data, source = problem(n, p, "independent")
    stantl.fit("y ~ .", data[:50], source, prior=prior, engine=engine, chains=1, draws=4, warmup=1)
    sample, in_stan = engines.sample, []

    def clocked(*arguments: Any) -> Any:
        started = time.perf_counter()
        run = sample(*arguments)
        in_stan.append(time.perf_counter() - started)
        return run

    engines.sample = clocked
    figures = timed(
        lambda: stantl.fit("y ~ .", data, source, prior=prior, engine=engine, seed=1),
        3 if p < 100 else 1,
    )
    return figures | {"in_stan": min(in_stan)}


def in_family(n: int, family: str) -> Figures:
    """A default fit with 10 terms."""
    warnings.simplefilter("ignore")
    data, source = problem(n, 10, "independent", family=family)
    fit = partial(stantl.fit, formula(family), data, source, family=family, seed=1)
    fit(chains=1, draws=4, warmup=1)
    return timed(fit, 3 if n <= 100 else 1)


def prediction(rows: int) -> Figures:
    """Predicting from a 2,000 × 512 fit. The new rows themselves take 4 kB each."""
    data, source = problem(2000, 512, "independent", rows)
    fit = stantl.fit("y ~ .", data[:2000], source, prior="pcp", engine="embedded", seed=1)
    return timed(lambda: fit.predict(data[2000:]))


def means(p: int, method: str) -> Figures:
    """The horseshoe's posterior means, in the paper's sparse design."""
    rng = np.random.default_rng(0)
    sample = designs.draw(designs.sparse_change(p, rng), designs.source_size(p, 0.2), 1, rng)
    if method == "gibbs":
        return timed(lambda: rivals.gibbs_means(sample.target - sample.source, 5000, 0))
    source = stantl.Source.from_means(sample.source, n=sample.n1, sigma=1)
    return timed(lambda: stantl.fit_means(sample.target, source, n=1, method="exact"), 3)


def chunks(rows: int) -> Figures:
    """fit_source on 20 columns, made 100,000 rows at a time."""
    rng = np.random.default_rng(0)
    tables = (
        pd.DataFrame(rng.normal(size=(100_000, 21))).add_prefix("x") for _ in range(rows // 100_000)
    )
    return timed(lambda: stantl.fit_source("x0 ~ .", tables))


GROUPS = {
    "A small fit": {
        f"100 x 20, {e}": (regression, 100, 20, "horseshoe", e) for e in ("auto", "embedded")
    },
    "Families, 100 x 10": {name: (in_family, 100, name) for name in ("bernoulli", *FAMILIES)},
    "Cox, p = 10": {f"{n:,}": (in_family, n, "cox") for n in (1000, 10_000)},
    "Rows, p = 20": {f"{n:,}": (regression, n, 20) for n in (1000, 100_000)},
    "Rows, p = 512": {
        "2,000, horseshoe": (regression, 2000, 512),
        "20,000, horseshoe": (regression, 20_000, 512),
        "2,000, PCP": (regression, 2000, 512, "pcp"),
    },
    "Predicted rows": {f"{n:,}": (prediction, n) for n in (20_000, 200_000)},
    "Means": {
        **{f"{p:,}, exact": (means, p, "exact") for p in (10**4, 10**5, 10**6)},
        "10,000, 5,000 Gibbs sweeps": (means, 10**4, "gibbs"),
    },
    "Chunked source rows": {f"{n:,}": (chunks, n) for n in (10**6, 10**7)},
}

if __name__ == "__main__":
    for title, cases in GROUPS.items():
        if not title.startswith(tuple(sys.argv[1:]) or ""):
            continue
        table = pd.DataFrame([fresh(*case) for case in cases.values()], list(cases))
        table = table.join((table / table.iloc[0]).add_suffix("_ratio"))
        print(f"{title}\n{table.round(3).to_string()}\n", flush=True)
