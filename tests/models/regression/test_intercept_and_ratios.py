"""intercept_sd=, the tighter default for ratios, and what a source is said to be worth."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import stantl
from tests import warned
from tests.cohorts import COEF, cohort
from tests.helpers import assert_near_truth, formula_for, rows
from tests.warned import tolerating

FIXED = {"prior": stantl.PCP(tau=0.02), "standardize": False, "seed": 1}


@pytest.mark.parametrize("sd", [0, 0.3])
@pytest.mark.parametrize("n", [3, 30])
def test_a_gaussian_intercept_with_a_prior_equals_dense_algebra(sd, n):
    source, data = stantl.fit_source("y ~ .", cohort(80, "gaussian", 0)), cohort(30, "gaussian", 1)
    data = data.assign(y=data["y"] + 1)[:: 30 // n]
    fit = stantl.fit("y ~ .", data, source, sigma=2, intercept_sd=sd, draws=4000, **FIXED)
    x = data.assign(Intercept=1)[source.coef.index].to_numpy(float)
    from_centred = np.eye(5)
    from_centred[0, 1:] = -x[:, 1:].mean(axis=0)
    change = from_centred @ np.diag([sd**2, *[0.02**2] * 4]) @ from_centred.T
    prior = source.cov.to_numpy() * (2 / source.sigma) ** 2 + change
    gain = prior @ x.T @ np.linalg.inv(4 * np.eye(n) + x @ prior @ x.T)
    residual = data["y"].to_numpy() - x @ source.coef
    np.testing.assert_allclose(fit.coef, source.coef + gain @ residual, rtol=1e-6)
    sds = np.sqrt(np.diag(prior - gain @ x @ prior))
    np.testing.assert_allclose(fit.summary()["std_error"], sds, rtol=0.03)
    delta = change @ np.linalg.solve(prior, gain @ residual)
    np.testing.assert_allclose((fit.summary()["delta"] - delta) / sds, 0, atol=0.02)


def test_sigma_is_learned_from_the_mean_too():
    data = pd.DataFrame({"x": [0, 1, 0, 1, 1, 0], "y": [3.1, 4.2, 2.8, 3.9, 4.1, 3.0]})
    source = stantl.Source({"Intercept": 0, "x": 1}, se=0)
    for prior in ("horseshoe", "pcp"):
        fit = stantl.fit("y ~ x", data, source, intercept_sd=0, prior=prior, seed=1)
        assert fit.predict({"x": [0.5]})["estimate"][0] == pytest.approx(0.5)
        assert fit.glance()["sigma"][0] > 1.5  # every row is 3 too high
        assert np.isfinite(tolerating(fit.loo, warned.HIGH_K)()["elpd"][0])


@pytest.mark.parametrize("sd", [0, 0.4])
def test_a_logistic_intercept_with_a_prior_equals_a_dense_grid(sd, tmp_path):
    data = cohort(40, "bernoulli", 1)[["age", "y"]]
    source = stantl.fit_source("y ~ age", cohort(300, "bernoulli", 0), family="bernoulli")
    fit = stantl.fit(
        "y ~ age", data, source, family="bernoulli", intercept_sd=sd, draws=3000, **FIXED
    )
    to_mean = np.array([[1, data["age"].mean()], [0, 1]])
    cov = to_mean @ source.cov.to_numpy() @ to_mean.T + np.diag([sd**2, 0.02**2])
    grid = np.stack(np.meshgrid(np.linspace(-2, 2, 101), np.linspace(-0.1, 0.2, 101)), -1)
    grid = grid.reshape(-1, 2)
    eta = grid[:, :1] + grid[:, 1:] * (data["age"] - data["age"].mean()).to_numpy()
    logs = stats.bernoulli.logpmf(data["y"].to_numpy(), special.expit(eta)).sum(axis=1)
    mass = special.softmax(
        logs + stats.multivariate_normal.logpdf(grid, to_mean @ source.coef, cov)
    )
    draws = fit.draws()["value"].to_numpy().reshape(-1, 2) @ to_mean.T
    sds = np.sqrt(mass @ (grid - mass @ grid) ** 2)
    np.testing.assert_allclose((draws.mean(axis=0) - mass @ grid) / sds, 0, atol=0.05)
    np.testing.assert_allclose(draws.std(axis=0), sds, rtol=0.04)
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(stantl.load(tmp_path / "fit.json").validate(), fit.validate())


@pytest.mark.parametrize("family", ["student_t", "binomial", "poisson", "negative_binomial"])
def test_a_wide_prior_frees_the_intercept_and_none_keeps_the_sources(family):
    source = stantl.fit_source(
        formula_for(family, ". - x1"), rows(5000, [0.5, 0], 0, family=family), family=family
    )
    data = rows(40, [0.5, 0], 1, family=family, intercept=1.5)
    options = {"family": family, "new_terms": ["x1"], "chains": 2, "draws": 500, "seed": 1}
    free, wide, kept = (
        tolerating(stantl.fit, warned.FALSE_ALARMS)(
            formula_for(family), data, source, intercept_sd=sd, **options
        ).predict(data.mean().to_frame().T, scale="link")["estimate"][0]
        for sd in (None, 10, 0)
    )
    assert wide == pytest.approx(free, abs=0.03)
    assert kept == pytest.approx(source.coef @ [1, data["x0"].mean()], abs=0.06)


def test_intercept_sd_needs_a_level():
    data, slopes = cohort(40, "gaussian", 0), stantl.Source(COEF, se=COEF.abs() / 10)
    table = stantl.Source({"Intercept": -2.3, **COEF}, se={"Intercept": 0.2, **COEF.abs() / 10})
    for formula, source, options, message in (
        ("y ~ .", slopes, {}, "the source has no intercept"),
        ("y ~ .", None, {}, "there is no source"),
        ("y ~ . - 1", slopes, {}, "model has no intercept"),
        ("Surv(age, male) ~ grade", None, {"family": "cox"}, "'cox' model has no intercept"),
        ("y ~ . - grade", table, {"missing_terms": ["grade"]}, "without its missing_terms"),
        ("y ~ .", table, {"intercept_sd": -1}, "at least 0"),
    ):
        with pytest.raises(ValueError, match=message):
            tolerating(stantl.fit, warned.CONTRADICTED)(
                formula, data, source, **{"intercept_sd": 0.1} | options
            )


def test_with_few_events_a_typical_ratio_changes_by_about_five_percent():
    # These rows say next to nothing, so the posterior of the change is nearly its prior.
    data = pd.DataFrame({"x": [-1.0, 0, 1] * 2, "y": [0, 0, 0, 0, 1, 0]})
    options = {"family": "bernoulli", "seed": 1, "draws": 2000}
    source = stantl.Source({"x": 0.0}, se=0)
    tight, plain = (
        tolerating(stantl.fit, "looks like a yes/no term")(
            "y ~ x", data, source, prior=prior, **options
        )
        for prior in ("horseshoe", stantl.Horseshoe(slab=None))
    )
    rng = np.random.default_rng(0)
    tau, local, normal = *rng.standard_cauchy((2, 10**5)), rng.normal(size=10**5)
    expected = np.median(np.abs(normal) / np.hypot(1 / (0.05 * tau * local), 1))
    sizes = [f.draws("delta").query("term == 'x'")["value"].abs().median() for f in (tight, plain)]
    assert sizes[0] * data["x"].std(ddof=0) == pytest.approx(expected, rel=0.2)
    assert sizes[1] > 5 * sizes[0]


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "cox"])
@pytest.mark.parametrize("size", [300, 5000])
def test_a_source_of_noise_lends_no_rows(family, size):
    coef, formula = np.append([0.6, 0.3, 0.2], np.zeros(7)), formula_for(family)
    noise = stantl.fit_source(formula, rows(size, 0 * coef, 0, family=family), family=family)
    options = {"family": family, "chains": 2, "draws": 500, "seed": 1}
    fit = tolerating(stantl.fit, warned.CONTRADICTED)(
        formula, rows(100, coef, 1, family=family), noise, **options
    )
    assert abs(fit.glance()["rows_borrowed"][0]) < 10


def test_means_borrow_only_from_a_source_that_is_like_them():
    rng = np.random.default_rng(0)
    for truth, least, most in ((np.zeros(200), -1, 1), (rng.normal(0, 3, 200), 5, 101)):
        source = stantl.Source.from_means(rng.normal(truth, 0.1), n=100, sigma=1)
        fit = stantl.fit_means(rng.normal(truth), source, n=1, method="exact")
        assert least < fit.glance()["rows_borrowed"][0] < most


def test_a_classifiers_last_layer_is_a_logistic_source():
    rng = np.random.default_rng(0)
    hidden = pd.DataFrame(np.maximum(rng.normal(size=(4000, 4)), 0)).add_prefix("h")
    data = hidden.assign(y=rng.logistic(size=4000) < hidden @ [1, -2, 0.5, 0] + 0.3)
    exact = stantl.fit_source("y ~ .", data, family="bernoulli")
    bias, *weights = exact.coef
    other = rng.normal(size=4)
    for layer in ((weights, bias), ([other, other + weights], [2, 2 + bias])):
        source = stantl.last_layer_source(hidden.to_numpy(), *layer, family="bernoulli")
        assert (source.family, source.sigma) == ("bernoulli", None)
        np.testing.assert_allclose(source.coef, exact.coef)
        np.testing.assert_allclose(source.cov, exact.cov, rtol=0.02, atol=2e-5)
    fit = stantl.fit("y ~ .", data[:40], source, family="bernoulli", chains=1, seed=1)
    assert_near_truth(fit, exact.coef)
