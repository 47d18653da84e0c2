"""Held-out error of stantl's default fit against simple baselines, on real source/target pairs.

    python benchmarks/real_data.py FOLDER

FOLDER holds one folder a pair, each with source.csv, target.csv and a meta.json that gives
"response" and, unless Gaussian, "family". Pairs marked "needs_featurising" are skipped.
"""

import argparse
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn import linear_model
from sklearn.metrics import log_loss
from threadpoolctl import threadpool_limits

import stantl

Table = pd.DataFrame


@cache
def read_pair(folder: Path) -> tuple[str, str, Table, Table, stantl.Source]:
    """The response, the family, both tables and the source's estimates."""
    meta = json.loads((folder / "meta.json").read_text())
    response, family = meta["response"], meta.get("family", "gaussian")
    source, target = (pd.read_csv(folder / f"{name}.csv") for name in ("source", "target"))
    estimates = stantl.fit_source(f"{response} ~ .", source, family=family)
    return response, family, source, target, estimates


def matrices(response: str, *tables: Table) -> list[np.ndarray]:
    """Dummy-coded columns: numbers in units of the first table's sds, 0/1 columns doubled."""
    joined = pd.get_dummies(pd.concat(tables).drop(columns=response), drop_first=True)
    x = joined.to_numpy(float)
    first = x[: len(tables[0])]
    binary = np.isin(x, (0, 1)).all(axis=0) | (first.std(axis=0) == 0)
    x = (x - first.mean(axis=0)) / np.where(binary, 0.5, first.std(axis=0))
    return np.split(x, np.cumsum([len(table) for table in tables])[:-1])


def baselines(response: str, family: str, *tables: Table) -> dict[str, np.ndarray]:
    """Each baseline's predictions. ``tables`` are the source, training and test rows."""
    big, train, test = matrices(response, *tables)
    y_big, y = (table[response].to_numpy() for table in tables[:2])
    if family == "bernoulli":
        logistic = linear_model.LogisticRegressionCV(cv=5, scoring="neg_log_loss", max_iter=2000)
        return {
            "source": logistic.fit(big, y_big).predict_proba(test)[:, 1],
            "target ridge": logistic.fit(train, y).predict_proba(test)[:, 1],
        }
    source = linear_model.LinearRegression().fit(big, y_big)
    residual, as_is = y - source.predict(train), source.predict(test)
    ridge = linear_model.RidgeCV(np.logspace(-2, 5, 50))
    lasso = linear_model.LassoCV(cv=5, max_iter=5000)
    return {
        "source": as_is,
        "source + intercept": as_is + residual.mean(),
        "target ridge": ridge.fit(train, y).predict(test),
        "residual ridge": as_is + ridge.fit(train, residual).predict(test),
        "residual lasso": as_is + lasso.fit(train, residual).predict(test),
    }


def one_split(folder: Path, n: int, split: int, prior: str, engine: str) -> dict[str, object]:
    """Every method's loss on the rows that one split leaves out."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    response, family, source, target, estimates = read_pair(folder)
    train = target.sample(n, random_state=split)
    test = target.drop(train.index)
    for name in test.select_dtypes(exclude="number"):
        test = test[test[name].isin({*source[name], *train[name]})]
    fit = stantl.fit(
        f"{response} ~ .", train, estimates, family=family, prior=prior, engine=engine, seed=split
    )
    ours, y = fit.predict(test), test[response].to_numpy()
    predictions = {"stantl": ours["estimate"], **baselines(response, family, source, train, test)}
    row: dict[str, object] = {"data": folder.name, "family": family, "n": n}
    for name, values in predictions.items():
        row[name] = log_loss(y, values) if family == "bernoulli" else np.mean((y - values) ** 2)
    glance = fit.glance().iloc[0]
    row["coverage"] = np.mean((ours["conf_low"] <= y) & (y <= ours["conf_high"]))
    return row | glance[["divergences", "max_r_hat", "seconds"]].to_dict()


def report(runs: Table) -> None:
    """Print mean losses and their ratios."""
    others = [name for name in runs if name.startswith(("source", "target", "residual"))]
    gaussian = runs[runs["family"] == "gaussian"]
    if len(gaussian):
        means = gaussian.groupby(["n", "data"]).mean(numeric_only=True)
        table = (
            means[["stantl", *others]]
            .div(means["target ridge"], axis=0)
            .drop(columns="target ridge")
        )
        table["stantl / best"] = means["stantl"] / means[others].min(axis=1)
        print("Test MSE over that of target-only ridge\n")
        print(
            table.assign(coverage=means["coverage"]).round(3).to_string(), "\n\nGeometric means\n"
        )
        print(np.exp(np.log(table).groupby("n").mean()).round(3).to_string(), "\n")
    for (name, n), part in runs[runs["family"] == "bernoulli"].groupby(["data", "n"]):
        losses = part[["stantl", "source", "target ridge"]].mean()
        gap = part["stantl"] - part[losses.iloc[1:].idxmin()]
        print(f"{name}, n = {n}: log loss {losses.round(3).to_dict()}; against the better", end=" ")
        print(f"baseline {gap.mean():+.3f} (standard error {gap.sem():.3f})")
    clean = (runs["divergences"] == 0) & (runs["max_r_hat"] <= 1.01)
    print(f"\n{clean.sum()} of {len(runs)} fits had no divergences and R-hat <= 1.01.")
    print(
        f"{runs['divergences'].sum()} divergences in all; "
        f"largest R-hat {runs['max_r_hat'].max():.3f}."
    )


def main() -> None:
    """Run every split of every pair."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", help="the pairs to run")
    parser.add_argument("--rows", nargs="+", type=int, default=[40, 100])
    parser.add_argument("--splits", type=int, default=20)
    parser.add_argument("--prior", default="horseshoe")
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--csv", type=Path, help="where to write each run's figures")
    args = parser.parse_args()
    folders = [
        meta.parent
        for meta in sorted(args.folder.glob("*/meta.json"))
        if not json.loads(meta.read_text()).get("needs_featurising")
        and meta.parent.name in (args.only or [meta.parent.name])
    ]
    if not folders:
        parser.error(f"{args.folder} holds no pairs")
    with ProcessPoolExecutor() as pool:
        futures = [
            pool.submit(one_split, folder, n, split, args.prior, args.engine)
            for folder in folders
            for n in args.rows
            for split in range(args.splits)
        ]
        runs = pd.DataFrame([future.result() for future in futures])
    if args.csv:
        runs.to_csv(args.csv, index=False)
    report(runs)


if __name__ == "__main__":
    main()
