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

import stantl


def problem(n: int, p: int, features: str, new_rows: int = 0) -> tuple[pd.DataFrame, stantl.Source]:
    """Target rows, and a source of 10,000 rows. One term in twenty changes, by half a σ."""
    rng = np.random.default_rng(0)
    layer, bias = rng.normal(size=(64, p)) / 8, rng.normal(0, 0.5, p)
    beta = rng.normal(size=p)
    change = 0.5 * rng.choice([-1, 1], p) * (np.arange(p) < max(2, p // 20))

    def rows(count: int, coef: np.ndarray) -> pd.DataFrame:
        if features == "relu":
            x = np.maximum(rng.normal(size=(count, 64)) @ layer + bias, 0)
        else:
            x = rng.normal(size=(count, p))
        y = x @ coef + rng.normal(size=count)
        return pd.concat(
            [pd.DataFrame(x, copy=False).add_prefix("x"), pd.Series(y, name="y")], axis=1
        )

    source = stantl.fit_source("y ~ .", rows(10_000, beta))
    return rows(n + new_rows, beta + change), source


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
