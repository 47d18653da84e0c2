"""The shortcut for many rows must give the posterior of the exact likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import stantl
from stantl.engines.base import Run
from stantl.sampling import regression
from stantl.sampling.shortcuts import resampling
from tests.helpers import ROOT, assert_same_posterior, formula_for, rows


@pytest.fixture
def taken(monkeypatch):
    """Whether each try of the shortcut held."""
    found, real = [], regression.sample_shortcut

    def watched(*arguments):
        found.append(bool(result := real(*arguments)))
        return result

    monkeypatch.setattr(regression, "sample_shortcut", watched)
    return found


@pytest.mark.parametrize("intercept", [True, False])
def test_a_skewed_posterior_equals_a_dense_grid(intercept, taken):
    # The quadratic's mean is off by a twentieth of an sd, which resampling must undo.
    data = rows(1000, [0.5], 1, family="poisson", intercept=0).assign(t=-1.2)
    data["y"] = np.random.default_rng(0).poisson(np.exp(data["t"] + 0.5 * data["x0"]))
    options = {"prior": stantl.PCP(tau=0.3), "standardize": False, "draws": 4000, "seed": 1}
    formula = "y ~ x0 + offset(t)" + " - 1" * (not intercept)
    fit = stantl.fit(formula, data, stantl.Source({"x0": 0.2}, se=0.1), family="poisson", **options)
    assert taken == [True]
    level, slope = np.meshgrid(np.linspace(-0.8, 0.8, 81) * intercept, np.linspace(-0.2, 1.1, 81))
    eta = level[..., None] + slope[..., None] * data["x0"].to_numpy() - 1.2
    logs = eta @ data["y"].to_numpy() - np.exp(eta).sum(axis=-1) - (slope - 0.2) ** 2 / 0.2
    mass = special.softmax(logs)
    for values, (_, row) in zip((slope, level), fit.summary()[::-1].iterrows(), strict=False):
        mean = np.sum(mass * values)
        sd = np.sqrt(np.sum(mass * (values - mean) ** 2))
        assert (row["estimate"], row["std_error"]) == pytest.approx((mean, sd), abs=0.025 * sd)


@pytest.mark.parametrize("intercept_sd", [0, 0.05])
def test_an_intercept_with_a_prior_equals_a_dense_grid(intercept_sd, taken):
    rng = np.random.default_rng(0)
    x = rng.gamma(4, 0.5, 1500)
    data = pd.DataFrame({"x": x, "y": rng.binomial(1, special.expit(0.5 * x - 1.85))})
    source = stantl.Source({"Intercept": -1.8, "x": 0.4}, se=0.0)
    options = {"prior": stantl.PCP(tau=0.3), "standardize": False, "draws": 4000, "seed": 1}
    fit = stantl.fit(
        "y ~ x", data, source, family="bernoulli", intercept_sd=intercept_sd, **options
    )
    assert taken == [True]
    shift, change = np.meshgrid(np.linspace(-5, 5, 41), np.linspace(-0.3, 0.5, 61))
    slope = 0.4 + change
    level = -1.8 + intercept_sd * shift - change * x.mean()
    eta = level[..., None] + slope[..., None] * x
    logs = eta @ data["y"].to_numpy() - np.logaddexp(0, eta).sum(axis=-1)
    mass = special.softmax(logs - shift**2 / 2 - (change / 0.3) ** 2 / 2)
    for values, (_, row) in zip((level, slope), fit.summary().iterrows(), strict=True):
        mean = np.sum(mass * values)
        sd = np.sqrt(np.sum(mass * (values - mean) ** 2))
        assert (row["estimate"], row["std_error"]) == pytest.approx((mean, sd), abs=0.04 * sd)


@pytest.mark.parametrize(
    ("family", "prior"),
    [
        ("bernoulli", "horseshoe"),
        pytest.param("binomial", "r2d2", marks=pytest.mark.slow),
        pytest.param("poisson", "pcp", marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
@pytest.mark.newest
def test_it_agrees_with_sampling_the_exact_likelihood(family, prior, taken, monkeypatch):
    formula = formula_for(family)
    source = stantl.fit_source(formula, rows(2000, [0.6, -0.4, 0], 0, family=family), family=family)
    data = rows(1000, [0.6, -0.4, 0.25], 1, family=family)
    options = {"family": family, "prior": prior, "chains": 2, "draws": 1500, "seed": 1}
    short = stantl.fit(formula, data, source, **options)
    monkeypatch.setattr(regression, "_shortcut", lambda setup: None)
    long = stantl.fit(formula, data, source, **options)
    assert taken == [True]
    assert_same_posterior(short, long, within=0.12)
    for column in ("delta", "shrinkage"):
        np.testing.assert_allclose(short.summary()[column], long.summary()[column], atol=0.04)
    assert list(short.to_arviz().posterior) == list(long.to_arviz().posterior)


@pytest.mark.parametrize("screened", [True, False])
def test_a_level_without_events_gets_the_exact_likelihood(screened, taken, monkeypatch):
    data = rows(1000, [0.5], 1, family="bernoulli")
    data["rare"] = ((data["y"] == 0) & (data.index < 12)).astype(int)
    if not screened:
        monkeypatch.setattr(resampling, "is_promising", lambda *arguments: True)
    options = {"family": "bernoulli", "prior": stantl.PCP(tau=10), "chains": 1, "seed": 1}
    fit = stantl.fit("y ~ .", data, None, **options)
    assert taken == [False]
    assert fit.coef["rare"] < -6


def test_a_users_file_gets_its_familys_data(taken):
    options = {"prior": ROOT / "vignettes" / "laplace.stan", "chains": 1, "draws": 200, "seed": 1}
    stantl.fit(
        "y ~ .",
        rows(1000, [0.5], 1, family="poisson"),
        None,
        family="poisson",
        **options,
    )
    assert not taken


@pytest.mark.parametrize("surplus", [2, 3, 6])
def test_resampling_follows_the_weights_and_keeps_no_draw_three_times(surplus):
    rng = np.random.default_rng(0)
    draws = rng.normal(size=4 * 3000 * surplus)
    weights = resampling.ratios(0.25 * draws, 4)  # which turn N(0, 1) into N(0.25, 1)
    assert resampling.are_even(weights, surplus)
    assert not resampling.are_even(resampling.ratios(0.6 * draws, 4), surplus)
    kept = resampling.systematic(weights, surplus, rng)
    assert kept.shape == (4, 3000)
    assert np.take_along_axis(draws.reshape(4, -1), kept, 1).mean() == pytest.approx(0.25, abs=0.03)
    assert max(np.bincount(chain).max() for chain in kept) <= 2


def test_no_divergence_is_lost_among_the_draws_that_are_left_out():
    diverging = np.array([[1.0, 0, 0, 0, 0, 0], [0, 0, 0, 1, 0, 1]])
    run = Run("embedded", {"a": np.arange(12).reshape(2, 6)}, {"diverging": diverging})
    kept = run.taken(np.array([[1, 2, 5], [0, 3, 4]]))
    assert kept.variables["a"].tolist() == [[1, 2, 5], [6, 9, 10]]
    assert kept.statistics["diverging"].tolist() == [[1, 0, 0], [0, 1, 1]]
