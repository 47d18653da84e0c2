"""Whether validate() tells the truth: its bias and coverage, against the same fit on many rows.

python benchmarks/validation.py [--runs 200] [--rows 100] [--null] [FAMILY ...]

With --null the source is the truth, and the table counts how often the update seems better. With
--null --slope 0.6 the truth is the source's linear predictor times 0.6, less 0.3, and the table
counts how often transfer seems better than recalibration.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from problems import FAMILIES, formula, response
from threadpoolctl import threadpool_limits

import stantl

TIME, THRESHOLDS = 0.7, [0.3, 0.5, 0.7]
BETTER = {"auc": 1, "c_index": 1, "scaled_brier": 1, "brier": -1, "ici": -1, "rmse": -1}


def scored(fit: stantl.Fit, family: str, new: pd.DataFrame | None) -> pd.DataFrame:
    """Every metric of the source and the fit, the fit's less each update's, and net benefit."""
    times = TIME if family == "cox" else None
    each = fit.compare_updates(new, times=times)
    ends = {"difference": "estimate", "difference_low": "conf_low", "difference_high": "conf_high"}
    gaps = each[each["model"] != "transfer"].drop(columns=list(ends.values())).rename(columns=ends)
    own = each[each["model"].isin(["source", "transfer"])].drop(columns=list(ends))
    table = pd.concat([own, gaps.assign(model="less " + gaps["model"])], ignore_index=True)
    if FAMILIES[family].outcome.kind == "number":
        return table
    benefits = fit.net_benefit(THRESHOLDS, new=new, times=times).assign(metric="net_benefit")
    return pd.concat([table, benefits], ignore_index=True)


def one_run(family: str, size: int, null: bool, slope: float, run: int) -> pd.DataFrame:
    """Five terms, of which one changed, and a source of 1,000 rows. Or else the true source."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    rng = np.random.default_rng(run)
    coef = rng.normal(0, 0.4, 5)

    def rows(n: int, change: float = 0 if null else 0.4, slope: float = slope) -> pd.DataFrame:
        x = rng.normal(size=(n, 5))
        columns = response(slope * x @ coef - 0.3 * (slope != 1) + change * x[:, 0], family, rng)
        return pd.DataFrame(x).add_prefix("x").assign(**columns)

    source = stantl.fit_source(formula(family), rows(1000, 0, 1), family=family)
    if null:
        true = pd.Series(coef).add_prefix("x").reindex(source.coef.index, fill_value=0)
        survival = {TIME: np.exp(-TIME)} if family == "cox" else None
        source = stantl.as_source(true, se=source.se, family=family, survival=survival)
    short = {"chains": 1, "draws": 500, "warmup": 250, "seed": run, "engine": "embedded"}
    fit = stantl.fit(formula(family), rows(size), source, family=family, **short)
    kinds = {"left out": None, "new": rows(size)}
    table = pd.concat(scored(fit, family, new).assign(rows=kind) for kind, new in kinds.items())
    if null:
        rival = "less source" if slope == 1 else "less recalibrated"
        table = table[(table["model"] == rival) & table["metric"].isin(list(BETTER))]
        sign = table["metric"].map(BETTER)
        return table.assign(better=(sign * table["conf_low"] > 0) & (sign * table["conf_high"] > 0))
    table = table.join(
        scored(fit, family, rows(max(10_000, 30 * size)))["estimate"].rename("truth")
    )
    table = table.dropna(subset=["truth", "estimate"])
    covers = (table["conf_low"] <= table["truth"]) & (table["truth"] <= table["conf_high"])
    return table.assign(bias=table["estimate"] - table["truth"], covers=covers)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--rows", type=int, default=100)
    parser.add_argument("--null", action="store_true")
    parser.add_argument("--slope", type=float, default=1)
    args = parser.parse_args()
    shown = ["better"] if args.null else ["covers", "bias"]
    with ProcessPoolExecutor() as pool:
        for family in args.families:
            runs = pool.map(
                partial(one_run, family, args.rows, args.null, args.slope), range(args.runs)
            )
            table = pd.concat(runs, ignore_index=True).groupby(["rows", "metric", "model"])[shown]
            for name, means in table.mean().items():
                text = means.unstack().round(3).to_string(na_rep="")
                print(f"{family}: {name}\n{text}\n", flush=True)
