"""How often the check of a source warns: on honest pairs, on spoiled ones, and in simulation.

    python benchmarks/source_check.py FOLDER

FOLDER is as for real_data.py. Each source is tried whole, and as a paper would print it: without
its covariance.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from pairs import Pair, read_pairs
from scipy import special

import stantl
from stantl.align.target import align
from stantl.api.source import record_of
from stantl.errors import collect_warnings
from stantl.families import get_family
from stantl.formula.terms import parse_formula

SIGNS = ("other units", "seems reversed", "look like")


def all_warnings(
    formula: str,
    data: pd.DataFrame,
    source: stantl.Source,
    family: str,
    signs: tuple[str, ...] = (),
) -> str:
    """What a fit says before it samples, or only those warnings that have one of ``signs``."""
    with collect_warnings() as messages:
        parsed = get_family(family).formula(parse_formula(formula, list(data.columns)))
        align(parsed, data, get_family(family), {"source": record_of(source)}, [])
    return " ".join(m for m in messages if not signs or any(sign in m for sign in signs))


def warnings_of(formula: str, data: pd.DataFrame, source: stantl.Source, family: str) -> str:
    """What the check of the source says."""
    return all_warnings(formula, data, source, family, SIGNS)


def forms(source: stantl.Source) -> dict[str, stantl.Source]:
    """A source, and its printed table."""
    table = stantl.Source(source.coef, se=source.se, n=source.n, family=source.family)
    known = record_of(source).details
    record_of(table).details = replace(known, scale=None, unknown=None)
    return {"whole": source, "table": table}


def real(pair: Pair, rows: int, splits: int) -> Iterator[dict[str, object]]:
    """Each split of a pair: as it is, with one column times or over 18, and reversed."""
    measured = [c for c in pair.predictors if pair.target[c].dtype.kind in "if"]
    measured = [c for c in measured if pair.target[c].nunique() > 10]
    for form, source in forms(pair.estimates).items():
        for split in range(splits):
            data = pair.target.sample(rows, random_state=split)

            def said(data: pd.DataFrame, source: stantl.Source = source) -> str:
                return warnings_of(pair.formula, data, source, pair.family)

            row: dict[str, object] = {"data": pair.name, "form": form, "quiet": not said(data)}
            for name, factor in (("times 18", 18), ("over 18", 1 / 18)) if measured else ():
                column = measured[split % len(measured)]
                row[name] = repr(column) in said(data.assign(**{column: data[column] * factor}))
            if pair.family == "bernoulli":
                other = data.assign(**{pair.response: 1 - data[pair.response]})
                row["reversed"] = "reversed" in said(other)
            yield row


def simulated(rows: int, runs: int) -> Iterator[dict[str, object]]:
    """Targets drawn from the model: a horseshoe change from a source of 1,000 rows."""
    for run in range(runs):
        rng = np.random.default_rng(run)
        family, p = ("gaussian", "bernoulli", "poisson")[run % 3], int(rng.choice([2, 5, 20]))
        beta = rng.normal(size=p) * (1 if family == "gaussian" else 1 / np.sqrt(p))
        scales = np.abs(rng.standard_cauchy(p) * rng.standard_cauchy()) / np.sqrt(rows)
        delta = rng.normal(size=p) * scales / np.sqrt(1 + (scales / beta.std().clip(0.5)) ** 2)
        centres, units = rng.choice([0, 4], p), np.exp(rng.normal(0, 2, p))
        tables = []
        for n, coef in ((1000, beta), (rows, beta + delta)):
            x = rng.normal(size=(n, p))
            eta = x @ coef
            y = {
                "gaussian": rng.normal(eta),
                "bernoulli": rng.binomial(1, special.expit(eta)),
                "poisson": rng.poisson(np.exp(np.minimum(eta, 10))),
            }[family]
            tables.append(pd.DataFrame((x + centres) * units).add_prefix("x").assign(y=y))
        for form, source in forms(stantl.fit_source("y ~ .", tables[0], family=family)).items():
            quiet = not warnings_of("y ~ .", tables[1], source, family)
            yield {"family": family, "form": form, "quiet": quiet}


def main() -> None:
    """Print the shares."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=60)
    parser.add_argument("--splits", type=int, default=20)
    parser.add_argument("--runs", type=int, default=900)
    args = parser.parse_args()
    runs = pd.DataFrame(r for p in read_pairs(args.folder) for r in real(p, args.rows, args.splits))
    runs = runs.set_index(["form", "data"]).astype(float)
    print(runs.groupby(["form", "data"]).mean().round(2).to_string(), "\n")
    print(runs.groupby("form").mean().round(3).to_string(), "\n\nSimulated\n")
    drawn = pd.DataFrame(simulated(args.rows, args.runs))
    print(drawn.pivot_table("quiet", "family", "form", margins=True).astype(float).round(3))


if __name__ == "__main__":
    main()
