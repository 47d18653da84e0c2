"""Simulated targets whose source fitted another model, or whose rows are awkward.

python benchmarks/simulations.py [--runs 100] [STUDY ...]
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from problems import formula, response
from threadpoolctl import threadpool_limits

import stantl
from stantl.families.partial_likelihood import partial_likelihood
from stantl.outcomes import Survival

Rng = np.random.Generator
Results = Iterator[dict[str, Any]]
SIZES = {"gaussian": 50, "bernoulli": 150, "poisson": 50, "cox": 150}


def outcome(x: np.ndarray, coef: np.ndarray, family: str, rng: Rng) -> pd.DataFrame:
    """The columns x0, x1, ..., with a response."""
    eta = x @ coef / (2 if family == "poisson" else 1)
    return pd.DataFrame(x).add_prefix("x").assign(**response(eta, family, rng))


def fit(data: pd.DataFrame, source: Any, family: str, less: str = "", **options: Any) -> stantl.Fit:
    """A short run, since hundreds are averaged."""
    short = {"chains": 1, "draws": 500, "warmup": 250, "seed": 1, "engine": "embedded"}
    return stantl.fit(formula(family, less), data, source, family=family, **short, **options)


def correlated(n: int, spread: str, rng: Rng) -> np.ndarray:
    """Six columns. The last is correlated 0.8 with the sum of the others, or with the first."""
    x = rng.normal(size=(n, 6))
    shared = x[:, 0] if spread == "one" else x[:, :5].sum(axis=1) / np.sqrt(5)
    x[:, 5] = 0.8 * shared + 0.6 * x[:, 5]
    return x


def intervals(fit: stantl.Fit, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each slope's interval covers, and its width."""
    low, high = fit.summary()[["conf_low", "conf_high"]].to_numpy()[-len(truth) :].T
    return (low <= truth) & (truth <= high), high - low


def new(rng: Rng) -> Results:
    """The source lacks x5."""
    for family, n in SIZES.items():
        for spread, gamma in (("all", 1), ("one", 1), ("all", 0.5)):
            coef = np.append(np.full(5, 0.3), gamma)
            big, small = (outcome(correlated(k, spread, rng), coef, family, rng) for k in (5000, n))
            source = stantl.fit_source(formula(family, "x5"), big, family=family)
            truth = coef / (1 + (family == "poisson"))
            covered, width = intervals(fit(small, source, family, new_terms=["x5"]), truth)
            alone = intervals(fit(small, None, family), truth)[1]
            row = {"case": f"{family}, {spread}, {gamma}", "width": np.mean(width[:5] / alone[:5])}
            yield row | {f"x{j}": value for j, value in enumerate(covered)}


def missing(rng: Rng) -> Results:
    """The target lacks x5. The truth is the reduced model's fit to many rows."""
    coef = np.append(np.full(5, 0.3), 1)
    for family, n in SIZES.items():
        for spread in ("all", "one"):
            big, small, many = (
                outcome(correlated(k, spread, rng), coef, family, rng) for k in (5000, n, 50_000)
            )
            truth = stantl.fit_source(formula(family, "x5"), many, family=family).coef[-5:]
            source = stantl.fit_source(formula(family), big, family=family)
            for form, given in (("covariance", source), ("errors", source.summary())):
                found = fit(small.drop(columns="x5"), given, family, missing_terms=["x5"])
                covered, width = intervals(found, truth.to_numpy())
                row = {"case": f"{family}, {spread}, {form}", "width": width.mean()}
                yield row | {f"x{j}": value for j, value in enumerate(covered)}


def slope(rng: Rng) -> Results:
    """Test error over the noise, with 20 terms and 40 rows."""
    coef = rng.normal(0, 0.5, 20)
    source = stantl.fit_source("y ~ .", outcome(rng.normal(size=(2000, 20)), coef, "gaussian", rng))
    for factor in (0.5, 1, 2):
        small, row = outcome(rng.normal(size=(40, 20)), factor * coef, "gaussian", rng), {}
        for name, learn in (("with slope", True), ("without", False)):
            found = fit(small, source, "gaussian", prior=stantl.Horseshoe(slope=learn))
            row[name] = 1 + np.sum((found.coef - np.append(0, factor * coef)) ** 2)
        yield {"case": f"times {factor}"} | row


def outliers(rng: Rng) -> Results:
    """Squared error in β, with 3 of 60 rows off by about 15 σ."""
    coef = rng.normal(size=10)
    source = stantl.fit_source("y ~ .", outcome(rng.normal(size=(2000, 10)), coef, "gaussian", rng))
    coef[0] += 1
    small = outcome(rng.normal(size=(60, 10)), coef, "gaussian", rng)
    small.loc[:2, "y"] += rng.choice([-1, 1], 3) * rng.uniform(10, 20, 3)
    fits = {family: fit(small, source, family) for family in ("gaussian", "student_t")}
    yield {"case": "outliers"} | {k: np.sum((f.coef[1:] - coef) ** 2) for k, f in fits.items()}


def skewed(rng: Rng) -> Results:
    """Cox with no change and 80 rows: partial log-likelihood an event, less the source's."""
    for sd in (0.8, 1.2):
        coef = rng.normal(0, 0.25, 8)

        def rows(n: int, sd: float = sd, coef: np.ndarray = coef) -> pd.DataFrame:
            x = np.column_stack([rng.lognormal(0, sd, (n, 5)), rng.random((n, 3)) < 0.15])
            x[:, :5] /= np.sqrt(np.expm1(sd**2) * np.exp(sd**2))
            return outcome(x, coef, "cox", rng)

        source = stantl.fit_source(formula("cox"), rows(3000), family="cox")
        small, test = rows(80), rows(1000).to_numpy(float)
        x, y = test[:, :8], Survival.from_array(test[:, 8:])
        scores = {
            form: partial_likelihood(y, x, x @ fit(small, given, "cox").coef.to_numpy())[0]
            for form, given in (("whole", source), ("table", source.summary()))
        }
        own = partial_likelihood(y, x, x @ source.coef.to_numpy())[0]
        yield {"case": f"log sd {sd}"} | {k: (v - own) / y.event.sum() for k, v in scores.items()}


def events(rng: Rng) -> Results:
    """Squared error and coverage with 25 events in 100 rows, and five slopes."""
    coef = np.array([0.5, -0.4, 0.3, 0.2, 0])

    def rows(n: int, slopes: np.ndarray, family: str) -> pd.DataFrame:
        x = pd.DataFrame(rng.normal(size=(n, 5))).add_prefix("x")
        if family == "bernoulli":
            return x.assign(y=rng.logistic(size=n) < x @ slopes - 1.3)
        time = rng.exponential(size=n) / np.exp(x @ slopes)
        return x.assign(time=time.clip(upper=time.quantile(0.25)), event=time < time.quantile(0.25))

    for family in ("bernoulli", "cox"):
        source = stantl.fit_source(formula(family), rows(2000, coef, family), family=family)
        for change in (0, 0.8):
            truth = coef + change * rng.choice([-1, 1]) * (np.arange(5) == rng.integers(5))
            found = fit(rows(100, truth, family), source, family)
            error, covered = np.sum((found.coef[-5:] - truth) ** 2), intervals(found, truth)[0]
            yield {"case": f"{family}, {change}", "error": error, "coverage": covered.mean()}


def products(rng: Rng) -> Results:
    """Raw squares and products: a source's two forms, and a product or a square that changed."""
    terms = "y ~ age * (sex + sbp) + bmi + I(age^2) + I(bmi^2)"

    def rows(n: int, by_sex: float = 0.02, square: float = 0.005) -> pd.DataFrame:
        a, b, s = rng.normal(0, [10, 4, 15], (n, 3)).T
        sex = rng.integers(0, 2, n)
        eta = 0.03 * a + a * a / 1e3 + sex * (0.5 + by_sex * a) + 0.05 * b + square * b * b
        eta += 0.01 * s + a * s / 2e3
        columns = {"age": a + 60, "sex": sex, "bmi": b + 27, "sbp": s + 130, "eta": eta}
        return pd.DataFrame(columns).assign(y=rng.normal(eta))

    whole, small, test = stantl.fit_source(terms, rows(2000)), rows(40), rows(400)
    options = {"chains": 1, "draws": 500, "warmup": 250, "seed": 1, "engine": "embedded"}
    for form, source in (("covariance", whole), ("errors", stantl.Source(whole.coef, se=whole.se))):
        found = stantl.fit(terms, small, source, **options).predict(test, None)["estimate"]
        yield {"case": f"no change, {form}", "error": np.mean((found - test["eta"]) ** 2)}
    for term, truth, data in (
        ("age:sex", 0.08, rows(100, by_sex=0.08)),
        ("I(bmi^2)", 0.02, rows(100, square=0.02)),
    ):
        row = stantl.fit(terms, data, whole, **options).summary().set_index("term").loc[term]
        covered = float(row["conf_low"] <= truth <= row["conf_high"])
        yield {"case": f"{term} is {truth}", "estimate": row["estimate"], "coverage": covered}


def wide(rng: Rng) -> Results:
    """Test error with 60 terms, 30 rows and standard errors alone; three slopes changed."""
    for name, shared in (("independent", 0), ("correlated", 1.2)):
        loadings, coef = shared * rng.normal(size=(3, 60)) / 3**0.5, rng.normal(0, 0.3, 60)
        big, small, test = (
            rng.normal(size=(n, 60)) + rng.normal(size=(n, 3)) @ loadings for n in (400, 30, 500)
        )
        whole = stantl.fit_source("y ~ .", outcome(big, coef, "gaussian", rng))
        coef[:3] += 0.5
        source = stantl.Source(whole.coef, se=whole.se, sigma=whole.sigma)
        found = fit(outcome(small, coef, "gaussian", rng), source, "gaussian").coef.to_numpy()
        yield {"case": name, "error": np.mean((found[0] + test @ (found[1:] - coef)) ** 2)}


STUDIES = {
    study.__name__: study
    for study in (new, missing, slope, outliers, skewed, events, products, wide)
}


def one_run(study: Callable[[Rng], Results], run: int) -> list[dict[str, Any]]:
    """One replicate."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    return list(study(np.random.default_rng(run)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--runs", type=int, default=100)
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for study in map(STUDIES.__getitem__, args.studies):
            runs = pool.map(one_run, [study] * args.runs, range(args.runs))
            table = pd.DataFrame([row for run in runs for row in run]).groupby("case", sort=False)
            print(f"{study.__doc__}\n{table.mean().round(3).to_string()}\n", flush=True)
