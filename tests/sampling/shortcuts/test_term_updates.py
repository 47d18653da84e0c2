"""The steps that follow Stan's for a wide horseshoe, which must leave the posterior as it is."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stantl
from stantl.sampling import run
from stantl.sampling.shortcuts import term_updates
from tests.helpers import assert_same_posterior

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def stan_data(slab, tau_fixed):
    """Three correlated terms: one changed, one is in doubt, and one rests on two rows."""
    correlation = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])
    upper = np.linalg.cholesky(correlation).T * [5, 6, 3]
    return {
        "R": upper,
        "u": upper @ [1.5, 0.45, 0],
        "unit": np.full(3, 0.2),
        "support": np.array([25, 25, 2]),
        "source": np.array([0.3, -1, 0.5]),
        "slab": slab,
        "tau_fixed": tau_fixed,
    }


def exact_draws(data, rng, size=400_000, kept=8000):
    """Scales from their prior, kept by their marginal likelihood, and then δ from its normal."""
    sigma, slope = rng.uniform(0.8, 1.3, size), rng.normal(1, 0.1, size)
    log_tau, slab_raw = np.log(np.abs(rng.standard_cauchy(size))), 4 / rng.gamma(4, size=size)
    tau = np.full(size, data["tau_fixed"]) if data["tau_fixed"] else 0.5 * np.exp(log_tau)
    precision = (0.2 * tau[:, None] * rng.standard_cauchy((size, 3))) ** -2.0
    if data["slab"]:
        precision += np.column_stack([1 / slab_raw, 1 / slab_raw, 4 / np.sqrt(slab_raw)])
    common = (slope[:, None] - 1) * data["source"]
    rest = (data["u"] - common @ data["R"].T) / sigma[:, None]
    whole = data["R"].T @ data["R"] + precision[:, None] * np.eye(3)
    mean = np.linalg.solve(whole, (rest @ data["R"])[..., None])[..., 0]
    logs = np.log(precision).sum(axis=1) - np.linalg.slogdet(whole)[1]
    weights = np.exp((logs + np.sum((mean @ data["R"].T - rest) * rest, axis=1)) / 2)
    at = rng.choice(size, kept, p=weights / weights.sum())
    noise = np.linalg.cholesky(np.linalg.inv(whole[at])) @ rng.standard_normal((kept, 3, 1))
    scales = {"sigma": sigma, "slope": slope, "tau": tau, "log_tau": log_tau, "slab_raw": slab_raw}
    return {name: values[at] for name, values in scales.items()} | {
        "delta": common[at] + sigma[at, None] * (mean[at] + noise[..., 0]),
        "delta_scale": precision[at] ** -0.5,
    }


@pytest.mark.parametrize(("slab", "tau_fixed"), [(0, 0), (1, 0), (1, 0.4)])
def test_exact_draws_move_and_stay_exact(slab, tau_fixed):
    rng, data = np.random.default_rng(1), stan_data(slab, tau_fixed)
    draws = exact_draws(data, rng)
    moved = ["delta", "delta_scale", *["tau"] * (not tau_fixed)]
    before = np.column_stack([draws[name] for name in moved])
    for _ in range(6):  # a wrong step drifts further each time
        term_updates.update_terms(draws, data, rng)
    after = np.column_stack([draws[name] for name in moved])
    for old, new in zip(before.T, after.T, strict=True):
        assert stats.ks_2samp(old, new).pvalue > 1e-4
        assert stats.spearmanr(old, new).statistic < 0.9  # τ moves least, in its short steps
    np.testing.assert_allclose(np.cov(after[:, :3].T), np.cov(before[:, :3].T), atol=0.008)
    assert not tau_fixed or np.all(draws["tau"] == tau_fixed)


def test_they_suit_many_distinct_columns_of_full_rank():
    def suited(upper):
        r, p = upper.shape
        data = {"r": r, "p": p, "R": upper, "information": np.sum(upper**2, axis=0)}
        return term_updates.are_suited(data)

    twins, empty = np.eye(400), np.diag(np.arange(400.0))
    twins[0, 1] = 2
    assert suited(np.eye(400))
    assert suited(empty)
    assert not suited(np.eye(399))
    assert not suited(np.eye(401)[:400])
    assert not suited(twins)


def cohort(n, coef, seed):
    """Skewed, correlated and binary columns. The last is 1 in two rows of a small cohort."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, len(coef))) + 0.6 * rng.normal(size=(n, 1))
    x[:, 1::3], x[:, 2::3] = x[:, 1::3] > 0.7, np.exp(x[:, 2::3] / 2)
    x[:, -1] = np.arange(n) % 40 == 0
    return pd.DataFrame(x).add_prefix("x").assign(y=rng.normal(3 + x @ coef))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["embedded", pytest.param("cmdstan", marks=pytest.mark.cmdstan)])
@pytest.mark.parametrize("prior", [stantl.Horseshoe(), stantl.Horseshoe(slab=None)])
def test_many_steps_keep_the_posterior_of_the_stan_program(monkeypatch, prior, engine):
    source = stantl.fit_source("y ~ .", cohort(3000, np.ones(12), 0))
    data = cohort(80, 1.1 + np.r_[1, 0, 0.5, np.zeros(8), 2], 1)
    options = {"prior": prior, "engine": engine, "draws": 2500, "adapt_delta": 0.95, "seed": 1}
    plain = stantl.fit("y ~ .", data, source, **options)
    monkeypatch.setattr(term_updates, "_MANY_TERMS", 1)
    monkeypatch.setattr(term_updates, "_SWEEPS", 25)
    stepped = stantl.fit("y ~ .", data, source, **options)
    assert not stepped.coef.equals(plain.coef)
    assert_same_posterior(plain, stepped, within=0.07)
    one, other = (np.log(fit.draws("tau")["value"]).quantile(LEVELS) for fit in (plain, stepped))
    np.testing.assert_allclose(one, other, atol=0.12)
    np.testing.assert_allclose(*(fit.summary()["shrinkage"] for fit in (plain, stepped)), atol=0.03)


@pytest.mark.slow
@pytest.mark.newest
def test_a_wide_fit_has_the_posterior_and_the_effective_draws_of_longer_chains(monkeypatch):
    source = stantl.fit_source("y ~ .", cohort(5000, np.ones(400), 0))
    data = cohort(700, 1 + 0.3 * (np.arange(400) < 15), 1)
    options = {"chains": 2, "engine": "embedded", "seed": 1}
    stepped = stantl.fit("y ~ .", data, source, **options)
    monkeypatch.setattr(term_updates, "_MANY_TERMS", 401)
    plain = stantl.fit("y ~ .", data, source, **options)
    assert not stepped.coef.equals(plain.coef)
    assert_same_posterior(plain, stepped, within=0.25)
    assert stepped.glance()["divergences"][0] == 0
    assert stepped.summary()["ess_bulk"].min() > 0.8 * plain.summary()["ess_bulk"].min()


@pytest.mark.parametrize(("given", "used"), [((None, None), (250, 0.8)), ((400, 0.9), (400, 0.9))])
def test_a_users_settings_are_kept(monkeypatch, given, used):
    seen, sample = [], run.engines.sample

    def watched(program, data, options, keep):
        seen.append((options.warmup, options.adapt_delta))
        return sample(program, data, options, keep)

    monkeypatch.setattr(run.engines, "sample", watched)
    monkeypatch.setattr(term_updates, "_MANY_TERMS", 1)
    options = {"chains": 1, "draws": 50, "warmup": given[0], "adapt_delta": given[1], "seed": 1}
    stantl.fit("y ~ .", cohort(80, np.ones(4), 1), None, **options)
    assert seen == [used]
