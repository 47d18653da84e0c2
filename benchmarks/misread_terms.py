"""How often the rows give away one misread term, and how often honest pairs are left in peace.

    python benchmarks/misread_terms.py FOLDER

FOLDER is as for real_data.py. Each source is as a paper prints it, with standard errors alone. A
misreading counts if it makes the source's loss on the whole target a quarter worse.
"""

import argparse
import copy
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from pairs import Pair, read_pairs
from source_check import forms, warnings_of

import stantl
from stantl.api.as_source import as_sources
from stantl.classical.calibration import rough_parameters
from stantl.errors import collect_warnings
from stantl.families import get_family
from stantl.pipeline.plan import Plan

UNITS = (2.2, 10, 12, 38.67, 100)
Case = tuple[str, str, stantl.Source, pd.DataFrame]  # the kind, the column, the source, the target


def printed(pair: Pair, data: pd.DataFrame) -> stantl.Source:
    """The table of a fit to the source's rows."""
    with collect_warnings():
        whole = stantl.fit_source(pair.formula, data, family=pair.family)
    return forms(whole)["table"]


def with_column(data: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """With other values in one column."""
    data = data.copy()
    data[values.name] = values
    return data


def loss(pair: Pair, source: stantl.Source, target: pd.DataFrame) -> float:
    """The squared error or the log loss. For Cox it is that of the partial likelihood."""
    with collect_warnings():
        aligned = Plan(pair.formula, target, as_sources(source), family=pair.family).target(target)
    y, eta = aligned.rows.y, aligned.rows.x @ aligned.sources["source"].belief.mean
    if pair.family == "gaussian":
        return float(np.mean((y.values - eta) ** 2))
    eta = np.clip(eta - np.median(eta) * (pair.family == "cox"), -100, 100)
    family = get_family(pair.family)
    params = rough_parameters(family, y)
    return -family.derivatives(y, eta[:, None], eta, params)[0]


def misread(pair: Pair, most: int) -> Iterator[Case]:
    """The misreadings that matter, of up to ``most`` columns."""
    rng, plain = np.random.default_rng(0), printed(pair, pair.source)
    columns = [c for c in pair.predictors if c in plain.coef and plain.coef.notna()[c]]
    for column in rng.permutation(columns)[:most]:
        x, cases = pair.target[column], []
        turned = copy.copy(plain)
        turned.coef = plain.coef.mask(plain.coef.index == column, -plain.coef)
        cases.append(("reversed sign", turned, x, plain, x))
        if x.nunique() > 10:
            factor = rng.choice(UNITS)
            cases += [("other units", plain, x * k, plain, x) for k in (factor, 1 / factor)]
        if x.nunique() > 10 and (least := min(x.min(), pair.source[column].min())) > 0:
            logged = printed(pair, with_column(pair.source, np.log(pair.source[column])))
            cases.append(("dropped log", logged, x, logged, np.log(x)))
            cases += (
                [("doubled log", logged, np.log(np.log(x)), logged, np.log(x))] if least > 1 else []
            )
        for kind, wrong, seen, right, meant in cases:
            data, honest = (with_column(pair.target, values) for values in (seen, meant))
            if loss(pair, wrong, data) > 1.25 * loss(pair, right, honest):
                yield kind, column, wrong, data


def trials(pair: Pair, sizes: list[int], splits: int, most: int) -> Iterator[dict[str, object]]:
    """Whether a warning comes, and whether it names the column."""
    honest = [("honest", "", printed(pair, pair.source), pair.target)] * splits
    for seed, (kind, column, source, target) in enumerate([*honest, *misread(pair, most)]):
        for n in sizes:
            data = target.sample(min(n, len(target)), random_state=seed)
            said = warnings_of(pair.formula, data, source, pair.family)
            named = repr(str(column)) in said if column else np.nan
            yield {"data": pair.name, "kind": kind, "n": n, "warns": bool(said), "names": named}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", nargs="+", type=int, default=[60, 500])
    parser.add_argument("--splits", type=int, default=10)
    parser.add_argument("--columns", type=int, default=8)
    args = parser.parse_args()
    pairs = read_pairs(args.folder)
    runs = pd.DataFrame(r for p in pairs for r in trials(p, args.rows, args.splits, args.columns))
    runs = runs.astype({"warns": float, "names": float})
    is_honest = runs["kind"] == "honest"
    print(runs[is_honest].pivot_table("warns", "data", "n").round(2).to_string(), "\n")
    for kind in (runs["kind"], is_honest.map({True: "honest", False: "any misreading"})):
        shares = runs.groupby([kind, "n"]).agg(
            cases=("warns", "size"), warns=("warns", "mean"), names=("names", "mean")
        )
        print(shares.round(3).to_string(na_rep=""), "\n")
