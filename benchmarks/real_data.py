"""Held-out error of stantl's default fit against simple baselines, on real source/target pairs.

    python benchmarks/real_data.py FOLDER

FOLDER is described in pairs.py.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from baselines import baselines
from pairs import Pair, read_pair, read_pairs
from threadpoolctl import threadpool_limits

import stantl
from stantl.families.partial_likelihood import partial_likelihood
from stantl.outcomes import Survival
from stantl.outcomes.survival import kaplan_meier

ROWS = {"gaussian": [40, 100], "bernoulli": [40, 100], "negative_binomial": [60], "cox": [80]}
BASELINES = [
    "source",
    "new intercept",
    "recalibrated",
    "target ridge",
    "residual ridge",
    "residual lasso",
]


def split_rows(pair: Pair, n: int, split: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Training rows, and the others whose levels have been seen."""
    train = pair.target.sample(n, random_state=split)
    test = pair.target.drop(train.index)
    for name in test.select_dtypes(exclude="number"):
        test = test[test[name].isin({*pair.source[name], *train[name]})]
    return train, test


def loss(pair: Pair, test: pd.DataFrame, eta: np.ndarray) -> float:
    """Squared error, log loss, or minus the partial log-likelihood an event."""
    y = test[pair.outcome].to_numpy(float).squeeze()
    if pair.family == "cox":
        return -partial_likelihood(Survival.from_array(y), y[:, :0], eta)[0] / y[:, 1].sum()
    losses = np.logaddexp(0, eta) - y * eta if pair.family == "bernoulli" else (y - eta) ** 2
    return float(losses.mean())


def coverage(fit: stantl.Fit, test: pd.DataFrame, response: str) -> float:
    """Of the 95% prediction intervals."""
    ends = fit.predict(test)
    return float(test[response].between(ends["conf_low"], ends["conf_high"]).mean())


def survival_gaps(fit: stantl.Fit, test: pd.DataFrame, y: np.ndarray) -> dict[str, float]:
    """Mean predicted survival less Kaplan–Meier's, at the quartiles of the times of events."""
    times = np.quantile(y[y[:, 1] > 0, 0], [0.25, 0.5, 0.75])
    predicted = fit.predict(test, None, times=times).groupby("time")["estimate"].mean()
    steps, shares = kaplan_meier(*y.T)
    gaps = predicted - shares[np.searchsorted(steps, times, side="right") - 1]
    return dict(zip(("gap early", "gap middle", "gap late"), gaps, strict=True))


def one_split(folder: Path, n: int, split: int, options: dict[str, Any]) -> dict[str, object]:
    """Every method's loss on the rows that one split leaves out."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    pair, options = read_pair(folder), options | {"seed": split}
    train, test = split_rows(pair, n, split)
    fit = stantl.fit(pair.formula, train, pair.estimates, family=pair.family, **options)
    row: dict[str, object] = {"data": pair.name, "family": pair.family, "n": n}
    row |= fit.glance().iloc[0][["divergences", "max_r_hat", "seconds"]].to_dict()
    if pair.family in ("gaussian", "negative_binomial"):
        row["coverage"] = coverage(fit, test, pair.response)
    if pair.family == "negative_binomial":
        poisson = stantl.fit(pair.formula, train, pair.estimates, family="poisson", **options)
        return row | {"Poisson's coverage": coverage(poisson, test, pair.response)}
    if pair.family == "cox":
        row |= survival_gaps(fit, test, test[pair.outcome].to_numpy(float))
    scale = "response" if pair.family == "bernoulli" else "link"
    ours = fit.predict(test, None, scale=scale)["estimate"].to_numpy()
    ours = np.log(ours / (1 - ours)) if pair.family == "bernoulli" else ours
    predictions = {"stantl": ours, **baselines(pair, train, test)}
    return row | {name: loss(pair, test, eta) for name, eta in predictions.items()}


def report(runs: pd.DataFrame) -> None:
    """Print mean losses and their ratios."""
    for family, part in runs.groupby("family"):
        means = part.drop(columns=["family", "divergences", "max_r_hat"]).groupby(["n", "data"])
        table = means.mean().dropna(axis=1)
        losses = [name for name in ("stantl", *BASELINES) if name in table]
        if family == "cox":
            title = "partial log-likelihood an event, less the source's"
            table[losses] = table[losses].rsub(table["source"], axis=0)
        elif losses:
            title = "loss over that of target-only ridge"
            table["over best"] = table["stantl"] / table[losses[1:]].min(axis=1)
            table[losses] = table[losses].div(table["target ridge"], axis=0)
        print(f"{family}{f': {title}' if losses else ''}\n{table.round(3).to_string()}\n")
        if "over best" in table:
            logs = np.log(table[[*losses, "over best"]])
            print(f"Geometric means\n{np.exp(logs.groupby('n').mean()).round(3).to_string()}\n")
    clean = (runs["divergences"] == 0) & (runs["max_r_hat"] <= 1.01)
    print("Fits with no divergences and R-hat <= 1.01")
    print(clean.groupby(runs["family"]).agg(["sum", "size"]).to_string())


def arguments(description: str | None) -> argparse.ArgumentParser:
    """What the benchmarks on real pairs take."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", help="the pairs or families to run")
    parser.add_argument("--rows", nargs="+", type=int, help="by default, as suits the family")
    parser.add_argument("--splits", type=int, default=10)
    parser.add_argument("--prior", default="horseshoe")
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--draws", type=int, default=1000)
    return parser


def run_splits(function: Any, args: argparse.Namespace) -> pd.DataFrame:
    """Call ``function`` on every split of every chosen pair."""
    pairs = [
        p for p in read_pairs(args.folder) if not args.only or {p.name, p.family} & {*args.only}
    ]
    if not pairs:
        raise SystemExit(f"{args.folder} holds no such pairs.")
    options = {name: getattr(args, name) for name in ("prior", "engine", "chains", "draws")}
    with ProcessPoolExecutor() as pool:
        futures = [
            pool.submit(function, args.folder / pair.name, n, split, options)
            for pair in pairs
            for n in args.rows or ROWS[pair.family]
            for split in range(args.splits)
        ]
        return pd.DataFrame([future.result() for future in futures])


if __name__ == "__main__":
    report(run_splits(one_split, arguments(__doc__).parse_args()))
