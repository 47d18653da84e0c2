"""Cox fits to times that were recorded coarsely: survival against Kaplan–Meier's, and coverage.

python benchmarks/coarse_times.py [--runs 100] [RECORDING ...]
"""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import stantl
from stantl.outcomes.survival import kaplan_meier

FORMULA = "Surv(time, event) ~ age + male + marker"
COEF = np.array([0.04, 0.7, -0.4])
VISITS = np.array([0.25, 0.5, 1, 2, 3, 5, 8])
RECORDINGS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "years": np.ceil,
    "completed years": np.floor,
    "visits": lambda time: VISITS[np.searchsorted(VISITS, time)],
    "months": lambda time: np.ceil(12 * time),
    "weeks": lambda time: np.ceil(52 * time),
    "exact": np.positive,
}


def cohort(n: int, coef: np.ndarray, shape: float, rng: np.random.Generator) -> pd.DataFrame:
    """Weibull times in years, censored between 1 and 8."""
    x = pd.DataFrame({"age": rng.normal(60, 10, n).round(), "male": rng.random(n) < 0.4})
    x["marker"] = rng.lognormal(0, 0.6, n)
    eta = x.to_numpy(float) @ coef - 2.2
    event, end = 3.5 * rng.weibull(shape, n) * np.exp(-eta / shape), rng.uniform(1, 8, n)
    return x.assign(time=np.minimum(event, end), event=event <= end)


def one_run(recording: str, run: int) -> pd.DataFrame:
    """200 rows, in which the effect of sex has changed by N(0, 0.3²)."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    rng, record = np.random.default_rng(run), RECORDINGS[recording]
    shape, truth = (0.6, 1, 1.8)[run % 3], COEF + np.array([0, rng.normal(0, 0.3), 0])
    source = stantl.fit_source(FORMULA, cohort(2000, COEF, shape, rng), family="cox")
    data = cohort(200, truth, shape, rng)
    data["time"] = record(data["time"].to_numpy())
    fit = stantl.fit(FORMULA, data, source, family="cox", chains=2, draws=500, seed=run)
    times, shares = kaplan_meier(*data[["time", "event"]].to_numpy(float).T)
    times, shares = times[1:], shares[1:]
    predicted = fit.predict(data, None, times=times).groupby("time")["estimate"].mean()
    table = fit.summary()
    return pd.DataFrame({"time": times, "gap": predicted.to_numpy() - shares}).assign(
        run=run,
        at_risk=np.sum(data["time"].to_numpy() >= times[:, None], axis=1),
        coverage=np.mean((table["conf_low"] <= truth) & (truth <= table["conf_high"])),
        divergent=fit.glance()["divergences"][0] > 0,
    )


def summary(runs: pd.DataFrame) -> dict[str, float]:
    """Times count if half of the runs recorded them. Kaplan–Meier's is rough with few at risk."""
    sizes, each = runs["gap"].abs(), runs.groupby("run").first()
    common = runs.groupby("time")["gap"].transform("size") >= len(each) / 2
    return {
        "mean gap, worst time": runs[common].groupby("time")["gap"].mean().abs().max(),
        "its mean size": sizes[common].groupby(runs["time"]).mean().max(),
        "a run's largest, 20 at risk": sizes[runs["at_risk"] >= 20]
        .groupby(runs["run"])
        .max()
        .mean(),
        **each[["coverage", "divergent"]].mean(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="*", default=list(RECORDINGS))
    parser.add_argument("--runs", type=int, default=100)
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        found = {
            name: summary(
                pd.concat(
                    pool.map(one_run, [name] * args.runs, range(args.runs)), ignore_index=True
                )
            )
            for name in args.recordings
        }
    print(pd.DataFrame(found).T.round(3).to_string(na_rep=""))
