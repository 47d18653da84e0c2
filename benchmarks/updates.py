"""The time of compare_updates() and of 20 subgroups, over that of validate().

    python benchmarks/updates.py

Each figure is the median of five calls on a default fit of 8 terms.
"""

import timeit
import warnings
from functools import partial

import numpy as np
from problems import formula, problem

import stantl

if __name__ == "__main__":
    warnings.simplefilter("ignore", stantl.StantlWarning)
    for family in ("gaussian", "bernoulli", "cox"):
        for size in (700, 7000):
            rows, source = problem(size, 8, "mixed", family=family)
            rows["site"] = np.arange(size) % 20
            fit = stantl.fit(formula(family, "site"), rows, source, family=family, seed=1)
            times = {"times": 0.7} if family == "cox" else {}
            calls = fit.validate, fit.compare_updates, partial(fit.validate, by="site")
            runs = [
                [timeit.timeit(partial(call, **times), number=1) for call in calls]
                for _ in range(5)
            ]
            plain, updates, groups = np.median(runs, axis=0)
            print(
                f"{family:9} {size:5,} rows: validate {plain:.2f} s, compare_updates "
                f"{updates / plain:.2f} times that, 20 subgroups {groups / plain:.2f}",
                flush=True,
            )
