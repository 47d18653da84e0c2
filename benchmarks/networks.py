"""Last layers of networks that are trained on real pairs, against three simple updates.

    python benchmarks/networks.py FOLDER [--only PAIR ...] [--splits 3]

Each pair gives a classifier, an overconfident classifier and a classifier of another task. A pair
with a continuous response also gives a regression head, and its classes are the two sides of the
median. scikit-learn's digits add one more changed task.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from baselines import matrices
from pairs import read_pair, read_pairs
from scipy import special
from sklearn.datasets import load_digits
from sklearn.linear_model import RidgeCV
from sklearn.neural_network import MLPClassifier, MLPRegressor
from threadpoolctl import threadpool_limits

import stantl
from stantl.errors import collect_warnings

SET_ASIDE = ("bike", "crime", "insurance", "pancreatitis")  # never used to choose a prior
PRIORS = {"PCP(slope=True)": stantl.PCP(slope=True), "horseshoe": "horseshoe"}
RIVALS = ["recalibrated", "ridge", "ridge to source"]
WIDTH = 32


def task(folder: Path, head: str) -> tuple[np.ndarray, ...]:
    """The source's inputs and response, and then the target's."""
    if folder.name == "digits":  # odd or even, from 0-4 to 5-9
        x, digit = load_digits(return_X_y=True)
        return x[digit < 5] / 16, digit[digit < 5] % 2, x[digit > 4] / 16, digit[digit > 4] % 2
    pair = read_pair(folder)
    tables = pair.source.sample(frac=1, random_state=0)[:3000], pair.target
    old, new = (x.clip(-10, 10) for x in matrices(pair, *tables))
    y_old, y_new = (table[pair.response].to_numpy(float) for table in tables)
    if head == "regression":
        return old, (y_old - y_old.mean()) / y_old.std(), new, (y_new - y_old.mean()) / y_old.std()
    if pair.family == "gaussian":
        y_old, y_new = (y > np.median(y) for y in (y_old, y_new))
    if head == "changed task":  # the source learns a random direction among the inputs
        score = old @ np.random.default_rng(0).normal(size=old.shape[1])
        y_old = score > np.median(score)
    keep = 400 if head == "overconfident" else None
    return old[:keep], 1 * y_old[:keep].astype(int), new, y_new.astype(int)


@cache
def trained(folder: Path, head: str) -> tuple[stantl.Source, np.ndarray, np.ndarray]:
    """The network's last layer as a source, and the target's hidden layer and response."""
    old, y_old, new, y_new = task(folder, head)
    kind = MLPRegressor if head == "regression" else MLPClassifier
    options = {"max_iter": 60, "learning_rate_init": 0.003}
    if head == "overconfident":
        options = {"max_iter": 300, "learning_rate_init": 0.01, "alpha": 0, "tol": 0}
    elif head != "changed task":
        options |= {"early_stopping": True, "batch_size": 64}
    held = len(old) // 10 * (head == "regression")
    network = kind(hidden_layer_sizes=(64, WIDTH), random_state=0, **options)
    network.fit(old[held:], y_old[held:])
    for weights, bias in zip(network.coefs_[:-1], network.intercepts_[:-1], strict=True):
        old, new = (np.maximum(x @ weights + bias, 0) for x in (old, new))
    held_out = {"held_out_features": old[:held], "held_out_y": y_old[:held]} if held else {}
    return stantl.last_layer_source(old[held:], network, **held_out), new, y_new


def logistic_ridge(x: np.ndarray, y: np.ndarray, offset: np.ndarray, penalty: float) -> np.ndarray:
    """The coefficients, by Newton's method. The first column is the intercept, and nearly free."""
    ridge, coef = np.diag([0.01, *[penalty] * (x.shape[1] - 1)]), np.zeros(x.shape[1])
    for _ in range(60):
        risk = special.expit(offset + x @ coef)
        step = np.linalg.solve(
            x.T * (risk * (1 - risk)) @ x + ridge, x.T @ (y - risk) - ridge @ coef
        )
        coef += step / max(1, np.abs(x @ step).max() / 4)
        if np.abs(step).max() < 1e-5:
            break
    return coef


def log_loss(y: np.ndarray, eta: np.ndarray) -> float:
    """Of the logits ``eta``."""
    return float(np.mean(np.logaddexp(0, eta) - y * eta))


def recalibrated(own: np.ndarray, y: np.ndarray, n: int, linear: bool) -> np.ndarray:
    """The predictions for all rows of a line in the source's ``own``, fitted to the first ``n``."""
    x = np.column_stack([np.ones(len(y)), (own - own[:n].mean()) / (own[:n].std() or 1)])
    if linear:
        return x @ np.linalg.lstsq(x[:n], y[:n])[0]
    return x @ logistic_ridge(x[:n], y[:n], np.zeros(n), 0.1)  # which survives separation


def ridge(x: np.ndarray, y: np.ndarray, offset: np.ndarray, n: int, linear: bool) -> np.ndarray:
    """The predictions for all rows of a cross-validated ridge on the first ``n``."""
    x = (x - x[:n].mean(axis=0)) / (np.sqrt(x[:n].var(axis=0).mean()) or 1)
    if linear:
        return offset + RidgeCV(np.logspace(-2, 5, 30)).fit(x[:n], (y - offset)[:n]).predict(x)
    x, folds = np.column_stack([np.ones(len(x)), x]), np.argsort(np.argsort(y[:n])) % 5

    def predicted(rows: np.ndarray, penalty: float) -> np.ndarray:
        return offset + x @ logistic_ridge(x[rows], y[rows], offset[rows], penalty)

    def left_out(penalty: float) -> float:
        parts = ((np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(5))
        return sum(log_loss(y[out], predicted(kept, penalty)[out]) for kept, out in parts)

    return predicted(np.arange(n), min(np.logspace(-2, 4, 10), key=left_out))


def one_head(folder: Path, head: str, args: argparse.Namespace) -> list[dict[str, object]]:
    """Every method's loss on the left-out rows, for each size and split."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    source, hidden, response = trained(folder, head)
    linear, found = head == "regression", []
    for n, split in ((n, split) for n in args.rows for split in range(args.splits)):
        if n > len(response) - 100:
            continue
        order = np.random.default_rng([n, split]).permutation(len(response))[: n + 1000]
        x, y = hidden[order], response[order]
        own = source.coef.iloc[0] + x @ source.coef.to_numpy()[1:]
        ridges = (ridge(x, y, offset, n, linear) for offset in (0 * own, own))
        rivals = recalibrated(own, y, n, linear), *ridges
        guesses = dict(zip(RIVALS, rivals, strict=True))
        row: dict[str, object] = {"data": folder.name, "head": head, "n": n}
        data = pd.DataFrame(x).add_prefix("h").assign(y=y)
        for name, prior in PRIORS.items():
            options = {"chains": args.chains, "draws": args.draws, "engine": args.engine}
            with collect_warnings() as said:
                fit = stantl.fit(
                    "y ~ .",
                    data[:n],
                    source,
                    prior=prior,
                    family=source.family,
                    seed=split,
                    **options,
                )
                mean, low, high = fit.predict(data, "prediction" if linear else None).to_numpy().T
            guesses[name] = mean if linear else special.logit(mean.clip(1e-15, 1 - 1e-15))
            row[f"coverage {name}"] = np.mean(((low <= y) & (y <= high))[n:]) if linear else np.nan
            row[f"R-hat {name}"] = fit.glance()["max_r_hat"][0]
            row[f"seconds {name}"] = fit.glance()["seconds"][0]
            row[f"warned {name}"] = any(not text.startswith("The draws") for text in said)
        for name, eta in guesses.items():
            row[name] = np.mean((y - eta)[n:] ** 2) if linear else log_loss(y[n:], eta[n:])
        found.append(row)
    return found


def report(runs: pd.DataFrame) -> None:
    """Print each prior's loss over that of the rival that is best for the head and size."""
    cells = runs.groupby(["head", "data", "n"]).mean()
    ratios = cells[[*PRIORS, *RIVALS]].div(cells[RIVALS].min(axis=1), axis=0)
    logs = np.log(ratios)
    is_aside = pd.Index(logs.index.get_level_values("data").isin(SET_ASIDE), name="set aside")
    for keys in (["head", "n"], "n", is_aside):
        print(np.exp(logs.groupby(keys).mean()).round(3).to_string(), end="\n\n")
    print("The worst heads, over their sizes")
    print(np.exp(logs.groupby(["head", "data"]).mean())[[*PRIORS]].max().round(3).to_string())
    print("\nThe cells in which a prior is over 15% worse")
    print(ratios[(ratios[[*PRIORS]] > 1.15).any(axis=1)].round(2).to_string(), end="\n\n")
    print(runs.groupby("n").mean(numeric_only=True).filter(regex="^(cover|warn|sec)").T.round(3))
    print("\nThe share of fits with R-hat over 1.05")
    print((runs.filter(regex="^R-hat") > 1.05).groupby(runs["head"]).mean().round(2))


def main() -> None:
    """Run every head of every chosen pair."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", help="the pairs to run")
    parser.add_argument("--rows", nargs="+", type=int, default=[30, 100, 400])
    parser.add_argument("--splits", type=int, default=3)
    parser.add_argument("--chains", type=int, default=1)
    parser.add_argument("--draws", type=int, default=300)
    parser.add_argument("--engine", default="embedded")
    parser.add_argument("--out", type=Path, help="a CSV file for every run's figures")
    args = parser.parse_args()
    heads = [("digits", "changed task")]
    for pair in read_pairs(args.folder):
        kinds = ["classifier", "overconfident", "changed task"]
        kinds = {"gaussian": ["regression", *kinds], "bernoulli": kinds}.get(pair.family, [])
        heads += [(pair.name, kind) for kind in kinds]
    with ProcessPoolExecutor() as pool:
        futures = [
            pool.submit(one_head, args.folder / name, head, args)
            for name, head in heads
            if not args.only or name in args.only
        ]
        runs = pd.DataFrame([row for future in futures for row in future.result()])
    if args.out:
        runs.to_csv(args.out, index=False)
    report(runs)


if __name__ == "__main__":
    main()
