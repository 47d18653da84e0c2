"""Student t and negative binomial fits: stantl beside the same model in PyMC, sampled by nutpie.

    pip install pymc nutpie
    python benchmarks/peer.py [--rows 3000] [--seeds 3]

The model is the plain horseshoe, written as a PyMC user would write it. Each side has its default
settings and the same cores. Imports and compiling are not timed.
"""

import argparse
import time
import warnings

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
from problems import problem

import stantl
from stantl.api.fit import result_of
from stantl.engines.base import usable_cores
from stantl.sampling.diagnostics import convergence


def in_pymc(data: pd.DataFrame, source: stantl.Source, family: str, unit: float) -> pm.Model:
    """``unit`` is the standard error of one scaled column, which the horseshoe is stated in."""
    x, y = data.drop(columns="y"), data["y"].to_numpy()
    scale = np.where(x.nunique() == 2, 1, x.std())
    root = np.linalg.cholesky(source.cov.loc[x.columns, x.columns])
    with pm.Model() as model:
        sigma = pm.LogNormal("sigma", 0, 1) if family == "student_t" else 1
        local = pm.HalfCauchy("tau", 1) * pm.HalfCauchy("local", 1, shape=x.shape[1])
        change = sigma * unit * local * pm.Normal("z", shape=x.shape[1]) / scale
        error = pm.math.dot(root, pm.Normal("error", shape=x.shape[1]))
        beta = pm.Deterministic("beta", source.coef[x.columns].to_numpy() + error + change)
        eta = pm.Normal("level", 0, 5) + pm.math.dot((x - x.mean()).to_numpy(), beta)
        if family == "student_t":
            pm.StudentT("y", nu=pm.Gamma("nu", 2, 0.1), mu=eta, sigma=sigma, observed=y)
        else:
            pm.NegativeBinomial(
                "y", mu=pm.math.exp(eta), alpha=pm.HalfNormal("spread") ** -2, observed=y
            )
    return model


def figures(
    beta: np.ndarray, tau: np.ndarray, seconds: float, divergences: int
) -> dict[str, float]:
    """Of draws shaped (chain, draw, term) and (chain, draw)."""
    slopes, of_tau = convergence(beta)[1].min(), convergence(tau[..., None])[1][0]
    speeds = {"of_all": min(slopes, of_tau) / seconds, "of_coefficients": slopes / seconds}
    return speeds | {"seconds": seconds, "divergences": divergences}


def main() -> None:
    """Print each side's medians over the seeds, and the largest gap between their estimates."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--rows", type=int, default=3000)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for family in ("student_t", "negative_binomial"):
        data, source = problem(args.rows, 10, "mixed", family=family)
        options = {"family": family, "prior": stantl.Horseshoe(slab=None), "engine": "embedded"}
        first = result_of(stantl.fit("y ~ .", data, source, seed=0, **options))
        weight = first.family.working(first.y, first.mean_eta(), first.typical_params())[1].sum()
        compiled, runs = nutpie.compile_pymc_model(in_pymc(data, source, family, weight**-0.5)), []
        for seed in range(1, args.seeds + 1):
            fit = stantl.fit("y ~ .", data, source, seed=seed, **options)
            ours, facts = result_of(fit).posterior.variables, fit.glance().iloc[0]
            found = figures(
                ours["beta"][..., 1:], ours["tau"], facts["seconds"], facts["divergences"]
            )
            started = time.perf_counter()
            trace = nutpie.sample(
                compiled, chains=4, cores=usable_cores(), seed=seed, progress_bar=False
            )
            seconds, diverged = (
                time.perf_counter() - started,
                int(trace.sample_stats["diverging"].sum()),
            )
            beta, tau = (trace.posterior[name].to_numpy() for name in ("beta", "tau"))
            runs += [
                {"method": "stantl"} | found,
                {"method": "pymc"} | figures(beta, tau, seconds, diverged),
            ]
        gap = np.abs(fit.coef[1:] - beta.mean(axis=(0, 1))) / beta.std(axis=(0, 1))
        table = pd.DataFrame(runs).groupby("method", sort=False).median()
        print(f"{family}\n{table.round(2)}\nlargest gap in sds: {gap.max():.2f}\n", flush=True)


if __name__ == "__main__":
    main()
