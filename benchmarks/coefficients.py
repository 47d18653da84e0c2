"""How often 95% intervals cover the target's coefficients, on real source/target pairs.

    python benchmarks/coefficients.py FOLDER

FOLDER is as for real_data.py. The truth is the fit to the rest of the target's rows. It has an
error of its own, so each end of an interval is moved out to allow for that. A term has moved if
that truth is over two standard errors from the source's estimate, and moved far if over three.
"Changes" is `Fit.changes`, whose interval is for the truth less the source's estimate.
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
    """Counts of terms, and of those that intervals cover, in the summary and in the changes."""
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
    z = gaps / np.hypot(truth["std_error"], source["std_error"])
    moved = z > 2
    fit = stantl.fit(pair.formula, train, pair.estimates, family=pair.family, seed=split, **options)
    changes = fit.changes().set_index("term")
    ends = changes[["difference", "conf_low", "conf_high"]].add(changes["source"], axis=0)
    tables = {
        "stantl": fit.summary().set_index("term"),
        "changes": ends.rename(columns={"difference": "estimate"}),
    }
    row = {"data": pair.name, "family": pair.family, "terms": len(truth), "moved": moved.sum()}
    for name, whole in tables.items():
        table = whole.reindex(truth.index)
        miss = truth["estimate"] - table["estimate"]
        reach = table["conf_high"].where(miss > 0, table["conf_low"]) - table["estimate"]
        covered = miss.abs() <= np.hypot(reach, 1.96 * truth["std_error"])
        for which, among in (("all", True), ("moved", moved), ("far", z > 3)):
            chosen = reach.notna() & among
            row |= {f"{name}, {which}": covered[chosen].sum(), f"of {name}, {which}": chosen.sum()}
    return row


def shares(counts: pd.DataFrame) -> pd.DataFrame:
    """The share of terms that moved, and each method's coverage of all terms and of those."""
    table = {name[3:]: counts[name[3:]] / counts[name] for name in counts if name[:3] == "of "}
    table["answered"] = counts["of changes, moved"] / counts["moved"]
    return pd.DataFrame({"share moved": counts["moved"] / counts["terms"], **table}).round(2)


if __name__ == "__main__":
    runs = run_splits(one_split, arguments(__doc__).parse_args())
    counts = runs.groupby(["family", "data"]).sum()
    for groups in (counts, counts.groupby("family").sum(), counts.sum().to_frame("all").T):
        print(shares(groups).to_string(na_rep=""), end="\n\n")
