"""Effective draws a second: stantl against Gibbs sampling, textbook Stan, and PyMC with nutpie.

    pip install pymc nutpie
    python benchmarks/speed.py

Every method has the same data, model and cores, runs in a fresh process, and is timed from the
data frame to the draws of β₂. Imports and compiling are not timed. Figures are medians over the
seeds, but for the total of divergences.
"""

import argparse
import importlib.util
import multiprocessing
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rivals
from problems import fresh, peak_memory, problem
from threadpoolctl import threadpool_limits

import stantl
from stantl.api.as_source import as_sources
from stantl.api.fit import result_of
from stantl.engines.base import usable_cores
from stantl.models.regression.linear import Linear
from stantl.models.regression.model import Regression
from stantl.models.regression.setup import set_up
from stantl.pipeline.plan import Plan
from stantl.sampling.diagnostics import convergence

METHODS = ("cmdstan", "embedded", "gibbs", "textbook", "pymc")
PRIORS = {"horseshoe": stantl.Horseshoe(slab=None), "pcp": stantl.PCP()}
Draws = dict[str, np.ndarray]


def with_stantl(
    data: pd.DataFrame, source: stantl.Source, **options: Any
) -> tuple[Draws, int, float]:
    """The draws, the divergences and the seconds of a whole fit() call."""
    started = time.perf_counter()
    fit = stantl.fit("y ~ .", data, source, **options)
    seconds = time.perf_counter() - started
    return result_of(fit).posterior.sampled.variables, fit.glance()["divergences"][0], seconds


def with_rival(
    data: pd.DataFrame, source: stantl.Source, method: str, prior: str, chains: int, seed: int
) -> tuple[Draws, int, float]:
    """The same for a sampler that borrows stantl's reduction and recovery."""

    def reduced() -> tuple[Regression, dict[str, Any]]:
        plan = Plan("y ~ .", data, as_sources(source), PRIORS[prior])
        target = plan.target(data)
        model = Linear(set_up(target.rows, plan.specification(target)))
        return model, model.stan_data(()) | plan.prior.data(model.scales)

    compiled = rivals.pymc_model(reduced()[1], prior) if method == "pymc" else None
    started, divergences = time.perf_counter(), 0
    model, arrays = reduced()
    if compiled is not None:
        import nutpie

        with threadpool_limits(1):
            trace = nutpie.sample(
                compiled,
                chains=chains,
                cores=usable_cores(),
                seed=seed,
                progress_bar=False,
                save_warmup=False,
            )
        draws = {name: trace.posterior[name].to_numpy() for name in ("delta", "sigma", "tau")}
        divergences = int(trace.sample_stats["diverging"].sum())
    else:
        with (
            threadpool_limits(1),
            ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool,
        ):
            futures = [
                pool.submit(rivals.gibbs, arrays, 500, 4000, seed + k) for k in range(chains)
            ]
            runs = [future.result() for future in futures]
        draws = {name: np.stack([run[name] for run in runs]) for name in runs[0]}
    flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in draws.items()}
    beta = model.posterior(flat, np.random.default_rng(seed))["beta"]
    seconds = time.perf_counter() - started
    return draws | {"beta": beta.reshape(chains, -1, beta.shape[1])}, divergences, seconds


def measure(
    n: int, p: int, features: str, prior: str, method: str, chains: int, seed: int
) -> dict[str, Any]:
    """One method on one problem."""
    warnings.simplefilter("ignore")
    data, source = problem(n, p, features)
    options: dict[str, Any] = {
        "prior": PRIORS[prior],
        "engine": method,
        "chains": chains,
        "seed": seed,
    }
    with tempfile.TemporaryDirectory() as folder:
        if method == "textbook":
            program = Path(folder, "textbook.stan")
            program.write_text(rivals.TEXTBOOK if prior == "horseshoe" else rivals.TEXTBOOK_PCP)
            options |= {"prior": program, "engine": "auto", "adapt_delta": 0.8}
        if method not in ("gibbs", "pymc"):  # compile first
            stantl.fit("y ~ .", data, source, **options | {"chains": 1, "draws": 4, "warmup": 1})
        with peak_memory() as peak:
            if method in ("gibbs", "pymc"):
                draws, divergences, seconds = with_rival(data, source, method, prior, chains, seed)
            else:
                draws, divergences, seconds = with_stantl(data, source, **options)
    # δ's ESS counts too, since the source's error adds independent noise to β₂.
    parts = [draws["beta"], draws["delta"], draws["sigma"][..., None], draws["tau"][..., None]]
    r_hat, ess = np.hstack([convergence(part) for part in parts])
    return {
        "seconds": seconds,
        "min_ess": ess.min(),
        "ess_per_second": ess.min() / seconds,
        "of_coefficients": convergence(draws["beta"])[1].min() / seconds,
        "max_r_hat": r_hat.max(),
        "divergences": divergences,
        "peak_mb": peak[0],
    }


def main() -> None:
    """Run every method on every problem."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--sizes", nargs="+", default=["100x20", "500x512", "2000x512"])
    parser.add_argument(
        "--features",
        nargs="+",
        default=["independent", "relu"],
        choices=["independent", "relu", "relu48"],
    )
    parser.add_argument("--priors", nargs="+", default=list(PRIORS), choices=PRIORS)
    parser.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    if "pymc" in args.methods and not importlib.util.find_spec("nutpie"):
        parser.error("install pymc and nutpie, or leave pymc out of --methods")
    for prior in args.priors:
        methods = [m for m in args.methods if (m, prior) != ("gibbs", "pcp")]
        for size in args.sizes:
            for features in args.features:
                case = (*map(int, size.split("x")), features, prior)
                runs = [
                    {"method": method} | fresh(measure, *case, method, args.chains, seed)
                    for seed in range(1, args.seeds + 1)
                    for method in methods
                ]
                groups = pd.DataFrame(runs).groupby("method", sort=False)
                table = groups.median().assign(divergences=groups["divergences"].sum())
                table["first_over_this"] = table["ess_per_second"].iloc[0] / table["ess_per_second"]
                table["on_coefficients"] = (
                    table["of_coefficients"].iloc[0] / table["of_coefficients"]
                )
                print(f"{prior}, {size}, {features}\n{table.round(2).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
