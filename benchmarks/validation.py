"""Whether validate() tells the truth: its bias and coverage, against the same fit on many rows.

python benchmarks/validation.py [--runs 200] [FAMILY ...]
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from problems import formula, response
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits

import stantl
from stantl.api.fit import result_of
from stantl.families import FAMILIES
from stantl.validation.held_out import held_out

ROWS, MANY = 100, 10_000


def one_run(family: str, run: int) -> pd.DataFrame:
    """Five terms, of which one changed. The source has 1,000 rows."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    rng = np.random.default_rng(run)
    coef = rng.normal(0, 0.4, 5)

    def rows(n: int, change: float = 0.4) -> pd.DataFrame:
        x = rng.normal(size=(n, 5))
        columns = response(x @ coef + change * x[:, 0], family, rng)
        return pd.DataFrame(x).add_prefix("x").assign(**columns)

    source, data = stantl.fit_source(formula(family), rows(1000, 0), family=family), rows(ROWS)
    short = {"chains": 1, "draws": 500, "warmup": 250, "seed": run, "engine": "embedded"}
    fit = stantl.fit(formula(family), data, source, family=family, **short)
    times = 0.7 if family == "cox" else None
    truth, tables = fit.validate(rows(MANY), times=times)["estimate"], []
    for kind, new in (("left out", None), ("new", rows(ROWS))):
        table = fit.validate(new, times=times).assign(rows=kind, truth=truth)
        if family == "bernoulli" and new is None:
            pooled = held_out(result_of(fit), None, None, 0.95).models["transfer"].expected
            plain = table.query("metric == 'auc' and model == 'transfer'")
            tables.append(plain.assign(rows="pooled", estimate=roc_auc_score(data["y"], pooled)))
        tables.append(table)
    table = pd.concat(tables).dropna(subset="truth")
    covers = table["truth"].between(table["conf_low"], table["conf_high"])
    return table.assign(bias=table["estimate"] - table["truth"], covers=covers)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--runs", type=int, default=200)
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for family in args.families:
            runs = pd.concat(pool.map(one_run, [family] * args.runs, range(args.runs)))
            groups = runs.groupby(["model", "metric", "rows"])
            table = groups.agg(covers=("covers", "mean"), bias=("bias", "mean"), se=("bias", "sem"))
            print(f"{family}\n{table.unstack().round(3).to_string(na_rep='')}\n", flush=True)
