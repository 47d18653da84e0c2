"""The time and memory of competing risks and of weights, over those of a plain fit.

    python benchmarks/causes.py [--rows 300 3000]

Each figure is the median over three seeds of a default fit of 8 terms, on the embedded engine. The
memory is the most that Python and NumPy allocated during a fit, which leaves out Stan's process.
"""

import argparse
import time
import tracemalloc
import warnings
from typing import Any

import numpy as np
import pandas as pd

import stantl

SLOPES = np.array([0.5, -0.4, 0.3, 0.2, 0, 0.1, -0.2, 0.4])
TERMS = " + ".join(f"x{at}" for at in range(len(SLOPES)))
# Each case's response, its options, and the case that it is compared with.
CASES: dict[str, tuple[str, dict[str, Any], str]] = {
    "Cox": ("Surv(time, fate == 1)", {"family": "cox"}, "Cox"),
    "two causes": ("Surv(time, fate)", {"family": "cox", "cause": 1}, "Cox"),
    "Fine-Gray": ("Surv(time, fate)", {"family": "fine_gray", "cause": 1}, "Cox"),
    "weighted Cox": ("Surv(time, fate == 1)", {"family": "cox", "weights": "w"}, "Cox"),
    "logistic": ("I(fate == 1)", {"family": "bernoulli"}, "logistic"),
    "weighted logistic": ("I(fate == 1)", {"family": "bernoulli", "weights": "w"}, "logistic"),
    "linear": ("log(time)", {}, "linear"),
    "weighted linear": ("log(time)", {"weights": "w"}, "linear"),
}


def cohort(n: int, seed: int) -> pd.DataFrame:
    """Return rows with two causes that are about equally common, and weights from 1 to 5."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, len(SLOPES)))
    times = [
        rng.uniform(0, 3, n),
        *(rng.exponential(2 * np.exp(-x @ b)) for b in (SLOPES, SLOPES[::-1])),
    ]
    rows = pd.DataFrame(x).add_prefix("x").assign(w=rng.uniform(1, 5, n))
    return rows.assign(time=np.min(times, axis=0), fate=np.argmin(times, axis=0))


def cost(case: str, n: int, seed: int, traced: bool = False) -> float:
    """Return the seconds that one fit takes, or if ``traced`` its peak bytes."""
    response, options, _ = CASES[case]
    formula, rows = f"{response} ~ {TERMS}", cohort(n, seed)
    source = stantl.fit_source(formula, cohort(3000, 99), **options)
    if traced:
        tracemalloc.start()
    started = time.perf_counter()
    stantl.fit(formula, rows, source, **options, engine="embedded", seed=seed)
    found = tracemalloc.get_traced_memory()[1] if traced else time.perf_counter() - started
    tracemalloc.stop()
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[150, 1500, 15000])
    sizes = parser.parse_args().rows
    warnings.simplefilter("ignore", stantl.StantlWarning)
    memory = pd.DataFrame({n: {case: cost(case, n, 0, True) for case in CASES} for n in sizes})
    runs = [
        pd.DataFrame({n: {c: cost(c, n, seed) for c in CASES} for n in sizes}) for seed in range(3)
    ]
    seconds = pd.concat(runs).groupby(level=0, sort=False).median()
    plain = seconds.loc[[case[2] for case in CASES.values()]].to_numpy()
    tables = {"seconds": seconds, "over the plain fit": seconds / plain}
    for name, table in (("time", seconds), ("memory", memory)):
        tables[f"{name} over that of the size before"] = (table / table.shift(axis=1)).iloc[:, 1:]
    print(pd.concat(tables).round(2).to_string())
