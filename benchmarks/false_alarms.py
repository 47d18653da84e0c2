"""How often each warning about a cohort stays quiet on honest rows of the real pairs.

    python benchmarks/false_alarms.py FOLDER

FOLDER is as for real_data.py. Rows are taken at random, in the file's order, and sorted. The
checks run before sampling, so none is done.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from pairs import Pair, read_pairs
from source_check import all_warnings

import stantl
from stantl.errors import collect_warnings
from stantl.formula.overlap import Fingerprints, rows_in_common
from stantl.outcomes import Survival
from stantl.outcomes.episodes import predictors_change
from stantl.results.columns import ColumnNotes

SIGNS = {
    "runs": "runs with the same",
    "stacked": "stacked in one table",
    "censoring flag": "as a censoring flag",
    "reversed signs": "signs of the source seem reversed",
    "dropped outcome": "They include|are left",
}


def samples(pair: Pair, n: int, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
    """At random, in the file's order, sorted by outcome, and sorted by two predictors."""
    random, start = pair.target.sample(n, random_state=rng), rng.integers(len(pair.target) - n)
    yield random
    yield pair.target[start : start + n]
    yield random.sort_values(pair.outcome)
    yield random.sort_values(rng.choice(pair.predictors, 2, replace=False).tolist())


def marks(rows: pd.DataFrame, pair: Pair) -> Fingerprints:
    """Of a table whose index counts from 0, as that of any file does."""
    codes = rows.apply(lambda c: pd.Categorical(c, pair.target[c.name].unique()).codes)
    return Fingerprints.of(codes.to_numpy(float), (), pd.RangeIndex(len(rows)))


def trials(pair: Pair, n: int, splits: int) -> Iterator[dict[str, object]]:
    """Whether each warning stays quiet, and whether a reversed flag is found."""
    for rng in map(np.random.default_rng, range(splits)):
        for data in samples(pair, n, rng):
            gaps = data[pair.predictors[0]].where(rng.random(n) > 0.15)
            said = pd.Series(
                all_warnings(pair.formula, rows, pair.estimates, pair.family)
                for rows in (data, data.assign(**{pair.predictors[0]: gaps}))
            )
            row: dict[str, object] = {k: not said.str.contains(v).any() for k, v in SIGNS.items()}
            others = pair.target.drop(data.index)
            others = others.sample(min(n, len(others)), random_state=rng)
            row["rows in common"] = not rows_in_common(marks(data, pair), marks(others, pair))
            row |= _notes_are_quiet(data, pair)
            if pair.family == "bernoulli":
                row["overdispersion"] = not _overdispersed(data, pair)
            else:
                row["dropped outcome"] = row["dropped outcome"] if pair.family == "cox" else None
            if pair.family == "cox":
                flag = data.assign(**{pair.response: 1 - data[pair.response]})
                found = all_warnings(pair.formula, flag, pair.estimates, "cox")
                row["changing predictor"] = not _seems_split(data, pair, rng)
                row["(finds a flag)"] = "reversed" in found
            else:
                row["censoring flag"] = row["reversed signs"] = None
            yield {"data": pair.name, "n": n} | row


def _notes_are_quiet(data: pd.DataFrame, pair: Pair) -> dict[str, bool]:
    """On predicting all the target's other rows at once, and on pairing two fits of these rows."""
    whole, fewer = (
        ColumnNotes.of(data, predictors, pair.outcome)
        for predictors in (pair.predictors, pair.predictors[1:])
    )
    with collect_warnings() as said:
        whole.report_far_values(pair.target.drop(data.index))
    return {
        "far values": not said,
        "order": whole.shares_a_column(fewer) and not whole.reordered(fewer),
    }


def _seems_split(data: pd.DataFrame, pair: Pair, rng: np.random.Generator) -> bool:
    """Of rows that are given a delayed entry, at a time that the target has, so that many tie."""
    y = data[pair.outcome].to_numpy(float)
    entry = rng.choice(pair.target[pair.outcome[0]], len(y))
    x = pd.get_dummies(data[pair.predictors]).to_numpy(float)
    return predictors_change(x, Survival.of(*y.T, entry * (entry < y[:, 0])), None)


def _overdispersed(data: pd.DataFrame, pair: Pair) -> bool:
    """Of the rows grouped by the quartiles of their first three predictors."""
    keys = data[pair.predictors[:3]].apply(lambda c: (c.rank(pct=True) * 4 - 1e-9) // 1)
    cells = data[pair.response].groupby([keys[c] for c in keys]).agg(k="sum", n="size")
    with collect_warnings() as said:
        stantl.fit_source("cbind(k, n - k) ~ .", cells.reset_index(), family="binomial")
    return any("overdispersed" in message for message in said)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", nargs="+", type=int, default=[60, 150])
    parser.add_argument("--splits", type=int, default=10)
    args = parser.parse_args()
    pairs = read_pairs(args.folder)
    runs = pd.DataFrame(r for p in pairs for n in args.rows for r in trials(p, n, args.splits))
    runs = runs.set_index(["n", "data"]).astype(float)
    print(runs.groupby("data").mean().round(2).to_string(na_rep=""), "\n")
    print(runs.groupby("n").mean().round(3).to_string(), "\n")
    print(runs.agg(["mean", "count"]).round(3).to_string())
