"""Bias and coverage in simulated case-cohort and survey samples, fitted with their weights.

    python benchmarks/weights.py [--runs 200]

The source is fitted to 2,000 rows of the same population. A metric's truth is its value on 100,000
rows. Each line gives the largest bias over the standard deviation of the estimate, and the range of
the 95% intervals' coverage.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import stantl

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.samples import RESPONSES, SLOPES, population, sampled

SHORT = {"chains": 1, "draws": 500, "warmup": 250, "engine": "embedded"}
BOUNDS = ["estimate", "conf_low", "conf_high"]


def scores(scored: stantl.Evaluation, family: str) -> pd.DataFrame:
    """Return every metric, and for risks the net benefit at 10%."""
    times = {"times": 3} if family == "cox" else {}
    table = scored.validate(**times).set_index("metric")
    if family != "gaussian":
        table = pd.concat([table, scored.net_benefit(0.1, **times).set_index("model")])
    return table[BOUNDS]


def study(family: str, design: str, runs: int) -> None:
    """Print the bias and coverage of each kind of estimate."""
    rng, left = np.random.default_rng(1), RESPONSES[family]
    formula, options = f"{left} ~ x0 + x1 + x2", {"family": family, "weights": "w"}
    fixed = stantl.fit_source(formula, population(family, 500, rng), family=family)
    truths = scores(stantl.evaluate(formula, population(family, 100_000, rng), fixed), family)
    found: dict[str, list[pd.DataFrame]] = {}
    for run in range(runs):
        rows = sampled(family, design, rng)
        source = stantl.fit_source(formula, population(family, 2000, rng), family=family)
        fits = {
            "fit_source": stantl.fit_source(formula, rows, **options),
            "fit, no source": stantl.fit(formula, rows, None, **options, **SHORT, seed=run),
            "fit": stantl.fit(formula, rows, source, **options, **SHORT, seed=run),
        }
        for name, fit in fits.items():
            table = fit.summary().set_index("term").loc[list(SLOPES), BOUNDS]
            found.setdefault(name, []).append(table.sub(pd.Series(SLOPES), axis=0))
        table = scores(stantl.evaluate(formula, rows, fixed, weights="w"), family)
        found.setdefault("metrics", []).append(table.sub(truths["estimate"], axis=0))
    for name, tables in found.items():
        errors = pd.concat(tables)
        covered = ((errors["conf_low"] <= 0) & (errors["conf_high"] >= 0)).groupby(level=0).mean()
        spread = errors["estimate"].drop("ici", errors="ignore").groupby(level=0)
        bias = (spread.mean() / spread.std()).abs()
        print(
            f"{family:9} {design:11} {name:14} bias {bias.max():.2f} sd ({bias.idxmax()}), "
            f"coverage {covered.min():.1%} ({covered.idxmin()}) to {covered.max():.1%}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--families", nargs="+", default=list(RESPONSES))
    warnings.simplefilter("ignore", stantl.StantlWarning)
    for name in parser.parse_args().families:
        for kind in ("case-cohort", "survey"):
            study(name, kind, parser.parse_args().runs)
