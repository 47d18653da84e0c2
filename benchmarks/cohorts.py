"""Imputation and random intercepts: coverage, leakage, error on real pairs, and time.

python benchmarks/cohorts.py gaps | groups | leak | time [--runs 100]
python benchmarks/cohorts.py pairs --data FOLDER [--runs 5]
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from pairs import read_pair, read_pairs
from problems import formula, problem

import stantl

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.cohorts import COEF, cohort, grouped, with_gaps
from tests.helpers import formula_for

TERMS = " + ".join(COEF.index)
SHORT = {"engine": "embedded", "chains": 1, "draws": 400, "warmup": 200}
Row = dict[str, object]


def sources(family: str, seed: int) -> dict[str, dict[str, object]]:
    """A source whose effect of sex is off by 0.3; and no source, with next to no shrinkage."""
    rows = cohort(3000, family, 10**6 + seed, change=-0.3)
    fitted = stantl.fit_source(formula_for(family, TERMS), rows, family=family)
    return {"source": {"source": fitted}, "flat": {"source": None, "prior": stantl.PCP(tau=3)}}


def covered(fit: stantl.Fit) -> Row:
    """Whether each slope's interval holds the truth."""
    table = fit.summary().set_index("term").loc[COEF.index]
    return dict(COEF.between(table["conf_low"], table["conf_high"]))


def gaps(seed: int) -> list[Row]:
    """150 rows, of which a quarter lack each of three predictors."""
    found = []
    for family in ("gaussian", "bernoulli", "cox"):
        data = cohort(150, family, seed)
        outcome = data["event"] - np.log(data["time"]) if family == "cox" else data["y"]
        for cause, driver in (("age", data["age"]), ("outcome", outcome)):
            gappy = with_gaps(data, seed, 0.22, driver, list(COEF.index[1:]))
            for name, given in sources(family, seed).items():
                fit = stantl.fit(
                    formula_for(family, TERMS),
                    gappy,
                    family=family,
                    impute=5,
                    seed=seed,
                    **given,
                    **SHORT,
                )
                found.append({"case": f"{family}, by {cause}, {name}"} | covered(fit))
    return found


def groups(seed: int) -> list[Row]:
    """25 patients seen 6 times. Age and sex vary between them, and the rest within."""
    found = []
    for family in ("gaussian", "bernoulli", "poisson"):
        data, model = grouped(25, 6, family, seed), f"y ~ {TERMS} + (1 | patient)"
        for name, given in sources(family, seed).items():
            fit = stantl.fit(model, data, family=family, seed=seed, **given, **SHORT)
            sd = fit.draws("group_sd")["value"].quantile([0.025, 0.975]).to_numpy()
            found.append(
                {"case": f"{family}, {name}"} | covered(fit) | {"group_sd": sd[0] < 0.8 < sd[1]}
            )
    return found


def leak(seed: int) -> list[Row]:
    """The left-out AUC of 150 rows with gaps, and that of 2,000 fresh ones."""
    data, fresh = (
        cohort(n, "bernoulli", at, change=1) for n, at in ((150, seed), (2000, 10**5 + seed))
    )
    given = sources("bernoulli", seed)["source"]
    fit = stantl.fit(
        f"y ~ {TERMS}",
        with_gaps(data, seed),
        family="bernoulli",
        impute=5,
        seed=seed,
        **given,
        **SHORT,
    )
    scored = {"left out": None, "fresh, with gaps": with_gaps(fresh, seed), "fresh, whole": fresh}
    query = "model == 'transfer' and metric == 'auc'"
    aucs = {name: fit.validate(new).query(query)["estimate"].item() for name, new in scored.items()}
    return [{"case": "auc", **aucs, "gap": aucs["left out"] - aucs["fresh, with gaps"]}]


def on_pair(folder: Path, seed: int) -> list[Row]:
    """Test error with 60 rows and a fifth of four predictors missing."""
    pair, rng = read_pair(folder), np.random.default_rng(seed)
    rows = pair.target.sample(frac=1, random_state=seed)
    train, test = rows[:60], rows[60:2060]
    for name in pair.source.select_dtypes(exclude="number"):
        test = test[test[name].isin(pair.source[name])]
    gappy = with_gaps(train, seed, columns=rng.choice(pair.predictors, 4, replace=False))

    def error(data: pd.DataFrame, impute: int | None = None) -> float:
        fit = stantl.fit(pair.formula, data, pair.estimates, impute=impute, seed=seed, **SHORT)
        return float(np.mean((fit.predict(test, None)["estimate"] - test[pair.response]) ** 2))

    whole = error(train)
    return [
        {"case": pair.name, "dropped": error(gappy) / whole, "imputed": error(gappy, 5) / whole}
    ]


def seconds(family: str, rows: int, size: int = 0, impute: int | None = None) -> float:
    """The median time of a default fit of 10 terms, with groups of ``size`` rows if that is set."""
    data, source = problem(rows, 10, "independent", family=family, group_size=size)
    data = with_gaps(data, 0, columns=data.columns[:4]) if impute else data
    model, times = formula(family) + " + (1 | group)" * bool(size), []
    stantl.fit(model, data, source, family=family, impute=impute, chains=1, draws=4, warmup=1)
    for seed in range(3):
        started = time.perf_counter()
        stantl.fit(model, data, source, family=family, impute=impute, seed=seed)
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def timings() -> None:
    """Ratios of times, all from this run."""
    for family in ("gaussian", "bernoulli", "poisson", "cox"):
        one, five = (seconds(family, 150, impute=count) for count in (None, 5))
        plain, some, many = (seconds(family, *case) for case in ((600, 0), (600, 6), (6000, 6)))
        print(
            f"{family}: 5 imputations over one fit {five / one:.2f}; 100 groups over none "
            f"{some / plain:.2f}; 1,000 groups over 100 {many / some:.2f}",
            flush=True,
        )


def quiet(task: Callable[..., list[Row]], *arguments: object) -> list[Row]:
    """Short chains warn, and so do a few runs by chance."""
    warnings.simplefilter("ignore")
    return task(*arguments)


def main() -> None:
    """Print the means over the runs."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=["gaps", "groups", "leak", "pairs", "time"])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    if args.study == "time":
        warnings.simplefilter("ignore")
        return timings()
    if args.study == "pairs":
        names = [pair.name for pair in read_pairs(args.data) if pair.family == "gaussian"]
        tasks = [(on_pair, args.data / name, seed) for name in names for seed in range(args.runs)]
    else:
        tasks = [
            ({"gaps": gaps, "groups": groups, "leak": leak}[args.study], seed)
            for seed in range(args.runs)
        ]
    with ProcessPoolExecutor(args.workers) as pool:
        table = pd.DataFrame(
            row for rows in pool.map(quiet, *zip(*tasks, strict=True)) for row in rows
        )
    means = table.set_index("case").astype(float).groupby("case", sort=False).mean()
    if args.study == "gaps":
        means["all"] = means.mean(axis=1)
    print(means.round(3).to_string(), "\nmean", means.mean().round(3).to_dict())


if __name__ == "__main__":
    main()
