"""The checkout's speed and memory over those of a git revision, in one run.

    python benchmarks/against.py REVISION [--seeds 3] [--cases gaussian:2000x512 ...]

A case is FAMILY:ROWSxTERMS, and may end in :mixed, :relu, :relu48, :pcp or :validate.
Each fit has default settings and a fresh process, and the two sides take turns. A short fit
counts by its fastest repeat. Imports and compiling are not timed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
CASES = [
    "gaussian:100x20",
    "gaussian:100x20:relu",
    "gaussian:100x20:pcp",
    "bernoulli:100x10",
    "poisson:100x10",
    "bernoulli:20000x10",
    "cox:100x10:mixed",
    "student_t:100x10:mixed",
    "negative_binomial:100x10:mixed",
    "cox:700x10:mixed",
    "cox:3000x10:mixed:validate",
    "student_t:3000x10:mixed:validate",
    "negative_binomial:3000x10:mixed:validate",
    "gaussian:2000x512",
    "gaussian:1000x512:relu48",
    "bernoulli:500x384:relu:pcp",
]


def measure(case: str, engine: str, chains: int, seed: int) -> dict[str, float]:
    """One whole fit() call, by whichever stantl comes first on the path."""
    import arviz
    from problems import formula, peak_memory, problem

    import stantl

    warnings.simplefilter("ignore")
    family, size, *rest = case.split(":")
    n, p = map(int, size.split("x"))
    features = next((kind for kind in ("relu", "relu48", "mixed") if kind in rest), "independent")
    data, source = problem(n, p, features, family=family)
    options = {"family": family, "engine": engine, "prior": "pcp" if "pcp" in rest else "horseshoe"}
    stantl.fit(formula(family), data, source, chains=1, draws=4, warmup=1, **options)

    def timed() -> tuple[stantl.Fit, float]:
        started = time.perf_counter()
        fit = stantl.fit(formula(family), data, source, chains=chains, seed=seed, **options)
        return fit, time.perf_counter() - started

    with peak_memory() as peak:
        fit, seconds = timed()
    seconds = min([seconds, *(timed()[1] for _ in range(int(1.5 / seconds)))])
    glance, delta = fit.glance().iloc[0], fit.draws("delta")["value"].to_numpy()
    changes = delta.reshape(chains, -1, len(fit.coef)).transpose(2, 0, 1)
    ess = min(glance["min_ess_bulk"], *(float(arviz.ess(draws)) for draws in changes))
    figures = {"ess_per_second": ess / seconds, "ess": ess, "seconds": seconds, "peak_mb": peak[0]}
    if "validate" in rest:
        started = time.perf_counter()
        fit.validate(times=0.7 if family == "cox" else None)
        figures["validate_seconds"] = time.perf_counter() - started
    return figures | {"divergences": int(glance["divergences"])}


def in_tree(tree: Path, *arguments: object) -> dict[str, float]:
    """`measure` in a new process that imports stantl from ``tree``."""
    code = f"import against, json; print(json.dumps(against.measure(*{arguments!r})))"
    path = os.pathsep.join([str(tree), str(ROOT / "benchmarks")])
    env = os.environ | {"PYTHONPATH": path}
    return json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=tree, env=env))


def main() -> None:
    """Print each side's medians over the seeds, and the median of their ratios."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("revision")
    parser.add_argument("--cases", nargs="+", default=CASES)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--chains", type=int, default=4)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", args.revision], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for case in args.cases:
            runs = [
                [in_tree(tree, case, args.engine, args.chains, seed) for tree in (ROOT, Path(old))]
                for seed in range(1, args.seeds + 1)
            ]
            ours, theirs = (pd.DataFrame(list(side)) for side in zip(*runs, strict=True))
            sides = {"checkout": ours, args.revision: theirs, "ratio": ours / theirs}
            table = pd.DataFrame({name: side.median() for name, side in sides.items()})
            table.loc["divergences"] = (
                ours["divergences"].sum(),
                theirs["divergences"].sum(),
                np.nan,
            )
            print(f"{case}\n{table.T.round(2).to_string(na_rep='')}\n", flush=True)


if __name__ == "__main__":
    main()
