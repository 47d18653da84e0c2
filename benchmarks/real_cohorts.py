"""What centres, strata, coarse times and intercept_sd= add to the time of a fit with many rows.

    python benchmarks/real_cohorts.py [--engine cmdstan] [--seeds 3] [--growth] [TITLE ...]

Each line is measured in a fresh process, and gives medians over the seeds. A seed decides both the
rows and the draws. ``cost`` is the time for each effective draw of the worst parameter, over that
of the family's plain fit. With --growth, the rows, centres and strata are multiplied by ten, and
the ratios are to the first line of each table. Imports and compiling are not timed.
"""

import argparse
import time
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from problems import formula, fresh, peak_memory, response

import stantl

SLOPES = np.array([0.5, -0.4, 0.3, 0.6, -0.2, 0.1, 0.4, -0.3])
TERMS = [f"x{at}" for at in range(len(SLOPES))]


@dataclass(frozen=True)
class Case:
    """A cohort's family and size, and what it has that a tidy one does not."""

    family: str
    rows: int = 3000
    centres: int = 0
    strata: int = 0
    years: bool = False
    intercept_sd: float | None = None

    def table(self, rng: np.random.Generator, change: float = 0.2) -> pd.DataFrame:
        """Rows with binary and skewed terms, at sites of unequal size whose levels have sd 0.5."""
        x = rng.normal(size=(self.rows, len(SLOPES)))
        x[:, 1::3], x[:, 2] = x[:, 1::3] > [0, 0.5, 1], rng.gamma(4, 0.5, self.rows) - 2
        eta = x @ SLOPES + change * x[:, 0] - (self.family == "bernoulli")
        table, sites = pd.DataFrame(x, columns=TERMS), self.centres or self.strata
        if sites:
            sizes = np.linspace(1, 3, sites)
            table["site"] = rng.choice(sites, self.rows, p=sizes / sizes.sum())
            eta += rng.normal(0, 0.5, sites)[table["site"]]
        table = table.assign(**response(eta, self.family, rng))
        if self.family == "cox":  # in years, with ten of follow-up
            table["event"] &= table["time"] < 2
            table["time"] = (np.ceil if self.years else np.abs)(5 * table["time"].clip(upper=2))
        return table

    @property
    def formula(self) -> str:
        sites = ["(1 | site)"] * bool(self.centres) + ["strata(site)"] * bool(self.strata)
        return formula(self.family).replace(".", " + ".join(TERMS + sites))


def measure(case: Case, engine: str, seeds: int) -> dict[str, float]:
    """The medians of whole default fits, and the number of their divergences."""
    warnings.simplefilter("ignore")
    plain, found = Case(case.family, 10_000), []
    study = plain.table(np.random.default_rng(0), 0)
    source = stantl.fit_source(plain.formula, study, family=case.family)
    options = {"family": case.family, "engine": engine, "intercept_sd": case.intercept_sd}
    for seed in range(1, seeds + 1):
        data = case.table(np.random.default_rng(seed))
        if seed == 1:
            stantl.fit(case.formula, data, source, chains=1, draws=4, warmup=50, **options)
        with peak_memory() as peak:
            started = time.perf_counter()
            fit = stantl.fit(case.formula, data, source, seed=seed, **options)
            seconds = time.perf_counter() - started
        ess, divergences = fit.glance().iloc[0][["min_ess_bulk", "divergences"]]
        found.append([seconds, peak[0], ess, seconds / ess, divergences])
    table = pd.DataFrame(found, columns=["seconds", "peak_mb", "ess", "cost", "divergences"])
    return table.median().to_dict() | {"divergences": table["divergences"].sum()}


FEATURES = {
    "logistic": {
        "plain": Case("bernoulli"),
        "40 centres": Case("bernoulli", centres=40),
        "intercept_sd=0.5": Case("bernoulli", intercept_sd=0.5),
    },
    "Cox": {
        "plain": Case("cox"),
        "40 centres": Case("cox", centres=40),
        "40 strata": Case("cox", strata=40),
        "whole years": Case("cox", years=True),
    },
}


def tenfold(case: Case) -> dict[str, Case]:
    """A case, and the same with ten times the rows, the sites, and both."""
    more = replace(case, centres=10 * case.centres, strata=10 * case.strata)
    cases = [case, replace(case, rows=10 * case.rows), more, replace(more, rows=10 * case.rows)]
    return {f"{one.rows:,} rows, {one.centres or one.strata} sites": one for one in cases}


GROWTH = {
    "logistic, centres": tenfold(Case("bernoulli", centres=40)),
    "Cox, centres": tenfold(Case("cox", centres=40)),
    "Cox, strata": tenfold(Case("cox", strata=6)),
    "Cox, whole years": tenfold(Case("cox", years=True)),
}


def main() -> None:
    """Print a table for each group of cases."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--engine", default="embedded")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--growth", action="store_true")
    parser.add_argument("titles", nargs="*", help="of the tables to print; by default all")
    args = parser.parse_args()
    for title, cases in (GROWTH if args.growth else FEATURES).items():
        if args.titles and title not in args.titles:
            continue
        lines = [fresh(measure, case, args.engine, args.seeds) for case in cases.values()]
        table = pd.DataFrame(lines, list(cases))
        table["cost"] /= table["cost"].iloc[0]
        sizes = table[["seconds", "peak_mb"]]
        table = table.join((sizes / sizes.iloc[0]).add_suffix("_ratio"))
        print(f"{title}\n{table.round(2).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
