"""Boosted trees as the source, through their predictions, against two simple updates.

python benchmarks/any_model.py FOLDER [--rows 40]
"""

import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from baselines import matrices
from networks import log_loss, recalibrated, ridge
from pairs import read_pair
from real_data import arguments, run_splits, split_rows
from scipy import special
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

import stantl


@cache
def predictions(folder: Path) -> pd.Series:
    """What trees that were fitted to the source predict for each of the target's rows."""
    pair = read_pair(folder)
    old, new = matrices(pair, pair.source, pair.target)
    linear = pair.family == "gaussian"
    kind = HistGradientBoostingRegressor if linear else HistGradientBoostingClassifier
    trees = kind(early_stopping=True, random_state=0).fit(old, pair.source[pair.response])
    found = trees.predict(new) if linear else trees.predict_proba(new)[:, 1]
    return pd.Series(found, pair.target.index)


def one_split(folder: Path, n: int, split: int, options: dict[str, Any]) -> dict[str, object]:
    """Every method's loss on the rows that one split leaves out."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    pair = read_pair(folder)
    rows, linear = pd.concat(split_rows(pair, n, split)), pair.family == "gaussian"
    rows["trees"], y = predictions(folder), rows[pair.response].to_numpy(float)
    source = stantl.Source.from_predictions("trees", family=pair.family)
    formula = f"{pair.response} ~ source() + ."
    fit = stantl.fit(formula, rows[:n], source, family=pair.family, seed=split, **options)
    link = np.asarray if linear else special.logit
    own, x = link(rows["trees"].to_numpy()), matrices(pair, pair.source, rows)[1]
    guesses = {
        "stantl": link(fit.predict(rows, None)["estimate"].to_numpy()),
        "as it is": own,
        "recalibrated": recalibrated(own, y, n, linear),
        "residual ridge": ridge(x, y, own, n, linear),
    }
    return {"data": pair.name, "n": n} | {
        name: np.mean((y - eta)[n:] ** 2) if linear else log_loss(y[n:], eta[n:])
        for name, eta in guesses.items()
    }


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.set_defaults(only=["gaussian", "bernoulli"], rows=[40])
    losses = run_splits(one_split, parser.parse_args()).groupby(["n", "data"]).mean()
    ratios = losses.drop(columns="stantl").rdiv(losses["stantl"], axis=0)
    print(f"stantl's loss over each rival's\n{ratios.round(3).to_string()}\n")
    print(f"Geometric means\n{np.exp(np.log(ratios).groupby('n').mean()).round(3).to_string()}")
