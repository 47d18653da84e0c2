"""Simulated regressions, and a measure of memory, for the speed and scale benchmarks."""

import contextlib
import multiprocessing
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import psutil
from scipy import special

import stantl
from stantl import families

# The families that `response` can simulate.
FAMILIES = {name: one for name, one in families.FAMILIES.items() if name != "fine_gray"}


def response(eta: np.ndarray, family: str, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The columns of a simulated response."""
    if family == "cox":
        time, censored = rng.exponential(np.exp(-eta)), rng.exponential(2, len(eta))
        return {"time": np.minimum(time, censored), "event": time < censored}
    if family == "binomial":
        yes = rng.binomial(5, special.expit(eta))
        return {"yes": yes, "no": 5 - yes}
    if family == "bernoulli":
        return {"y": rng.binomial(1, special.expit(eta))}
    if family == "negative_binomial":
        return {"y": rng.negative_binomial(2, 2 / (2 + np.exp(eta)))}
    if family == "student_t":
        return {"y": eta + rng.standard_t(4, len(eta))}
    return {"y": rng.poisson(np.exp(eta)) if family == "poisson" else rng.normal(eta)}


def formula(family: str, less: str = "") -> str:
    """That response on all the other columns, less one."""
    left = {"cox": "Surv(time, event)", "binomial": "cbind(yes, no)"}.get(family, "y")
    return f"{left} ~ ." + f" - {less}" * bool(less)


def problem(
    n: int, p: int, features: str, new_rows: int = 0, family: str = "gaussian", group_size: int = 0
) -> tuple[pd.DataFrame, stantl.Source]:
    """Target rows, and a source of 10,000 rows. One term in twenty changes, by half a σ.

    ``features`` are "independent", "mixed" (a third are binary), "relu" (of 64 inputs) or "relu48".
    With a ``group_size``, the target's groups have intercepts with an sd of 0.7.
    """
    rng = np.random.default_rng(0)
    inputs = 48 if features == "relu48" else 64
    layer, bias = rng.normal(size=(inputs, p)) / np.sqrt(inputs), rng.normal(0, 0.5, p)
    beta = rng.normal(size=p) / (1 if family in ("gaussian", "student_t") else np.sqrt(p))
    change = 0.5 * rng.choice([-1, 1], p) * (np.arange(p) < max(2, p // 20))

    def rows(count: int, coef: np.ndarray, size: int = 0) -> pd.DataFrame:
        if features.startswith("relu"):
            x = np.maximum(rng.normal(size=(count, inputs)) @ layer + bias, 0)
        else:
            x = rng.normal(size=(count, p))
        if features == "mixed":
            x[:, 1::3] = x[:, 1::3] > np.linspace(0, 1.2, x[:, 1::3].shape[1])
        table, eta = pd.DataFrame(x, copy=False).add_prefix("x"), x @ coef
        if size:
            table["group"] = np.arange(count) // size
            eta += rng.normal(0, 0.7, count)[table["group"]]
        return pd.concat([table, pd.DataFrame(response(eta, family, rng))], axis=1)

    source = stantl.fit_source(formula(family), rows(10_000, beta), family=family)
    return rows(n + new_rows, beta + change, group_size), source


@contextlib.contextmanager
def peak_memory() -> Iterator[list[float]]:
    """The largest resident megabytes of this process and its children together, as item 0."""
    peak, done, me = [0.0], threading.Event(), psutil.Process()

    def watch() -> None:
        while True:
            with contextlib.suppress(psutil.Error):
                # A child that has forked but not yet started its program would count us twice.
                family = [me, *(c for c in me.children(recursive=True) if c.exe() != me.exe())]
                peak[0] = max(peak[0], sum(member.memory_info().rss for member in family) / 1e6)
            if done.wait(0.05):
                break

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


def fresh(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
