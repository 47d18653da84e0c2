"""How often 95% intervals cover the target's coefficients, on real source/target pairs.

    python benchmarks/coefficients.py FOLDER

FOLDER is as for real_data.py. The truth is the fit to the rest of the target's rows. It has an
error of its own, so each end of an interval is moved out to allow for that. A term has clearly
moved if that truth is over three standard errors from the source's estimate.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pairs import read_pair
from real_data import arguments, run_splits
from threadpoolctl import threadpool_limits

import stantl


def one_split(folder: Path, n: int, split: int, options: dict[str, Any]) -> dict[str, object]:
    """Counts of terms, and of those that intervals cover, with the source and without."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    pair = read_pair(folder)
    train = pair.target.sample(n, random_state=split)
    rest = stantl.fit_source(pair.formula, pair.target.drop(train.index), family=pair.family)
    truth, source = (s.summary().set_index("term") for s in (rest, pair.estimates))
    truth = truth.drop("Intercept", errors="ignore").dropna()
    # A factor whose first level differs has other coefficients under the same names.
    factors = truth.index.str.partition("[").get_level_values(0)
    recoded = {t.partition("[")[0] for t in truth.index.symmetric_difference(source.index)}
    truth = truth[~factors.isin(recoded)]
    source = source.loc[truth.index]
    gaps = (truth["estimate"] - source["estimate"]).abs()
    moved = gaps > 3 * np.hypot(truth["std_error"], source["std_error"])
    row = {"data": pair.name, "family": pair.family, "terms": len(truth), "moved": moved.sum()}
    wide = {"prior": stantl.PCP(tau=10 * max(train[pair.response].std(), 1))}
    for name, given, extra in (("", pair.estimates, {}), ("flat, ", None, wide)):
        settings = options | {"family": pair.family, "seed": split} | extra
        table = stantl.fit(pair.formula, train, given, **settings).summary().set_index("term")
        table = table.reindex(truth.index)
        miss = truth["estimate"] - table["estimate"]
        reach = table["conf_high"].where(miss > 0, table["conf_low"]) - table["estimate"]
        covered = miss.abs() <= np.hypot(reach, 1.96 * truth["std_error"])
        known = table["estimate"].notna()
        row |= {f"{name}all": covered.sum(), f"{name}of": known.sum()}
        row |= {f"{name}moved ones": covered[moved].sum(), f"{name}of moved": known[moved].sum()}
    return row


def shares(counts: pd.DataFrame) -> pd.DataFrame:
    """The share of terms that moved, and coverage of all terms and of those."""
    table = {"share moved": counts["moved"] / counts["terms"]}
    for name in ("", "flat, "):
        table[f"{name}all"] = counts[f"{name}all"] / counts[f"{name}of"]
        table[f"{name}moved"] = counts[f"{name}moved ones"] / counts[f"{name}of moved"]
    return pd.DataFrame(table)


if __name__ == "__main__":
    runs = run_splits(one_split, arguments(__doc__).parse_args())
    by_pair = shares(runs.groupby(["family", "data"]).sum())
    print(by_pair.round(2).to_string(na_rep=""), "\n\nMeans over the pairs")
    print(by_pair.groupby("family").mean().round(2).to_string(na_rep=""))
    print(by_pair.mean().round(3).to_string())
