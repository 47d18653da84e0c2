"""The Gaussian regression, against dense algebra and closed forms."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import stantl
from stantl.models.regression.reduction import compress, reduce
from stantl.sampling.shortcuts.tuning import Tuning
from tests import warned
from tests.helpers import assert_same_posterior, predictions, python, quick, rows
from tests.warned import tolerating


@pytest.mark.parametrize(("n", "p"), [(30, 6), (5, 12), (8, 8)])
@given(seed=st.integers(0, 10**6), rank=st.integers(0, 6), intercept=st.booleans())
def test_reduced_likelihood_equals_the_dense_one(n, p, seed, rank, intercept):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(n, p)), rng.normal(size=n)
    mean, root = rng.normal(size=p), rng.normal(size=(p, rank))
    data = compress(x, y, intercept)
    reduced = reduce(data, mean, root)
    # A flat intercept leaves the contrasts of y.
    keep = np.linalg.svd(np.ones((n, 1)))[0][:, 1:].T if intercept else np.eye(n)
    cov = keep @ (np.eye(n) + x @ root @ root.T @ x.T) @ keep.T
    gaps = []
    for sigma in (0.5, 1.0, 3.0):
        delta = rng.normal(size=p)
        dense = stats.multivariate_normal.logpdf(
            keep @ (y - x @ (mean + delta)), cov=sigma**2 * cov
        )
        ours = stats.norm.logpdf(reduced.u, reduced.R @ delta, sigma).sum()
        gaps.append(dense - ours + data.dof * np.log(sigma) + data.rss / (2 * sigma**2))
    assert np.ptp(gaps) < 1e-7
    assert len(reduced.u) <= min(n, p)


@pytest.mark.parametrize(("n", "p"), [(30, 4), (6, 10)])
@pytest.mark.parametrize("intercept", [True, False])
def test_posterior_equals_the_closed_form_at_fixed_scales(n, p, intercept):
    formula, sigma, tau = "y ~ ." + " - 1" * (not intercept), 1.5, 0.3
    source = stantl.fit_source(formula, rows(2 * p + 5, np.ones(p), seed=0))
    data = rows(n, np.ones(p), seed=1)
    fit = stantl.fit(
        formula,
        data,
        source,
        prior=stantl.PCP(tau=tau),
        sigma=sigma,
        standardize=False,
        draws=5000,
        seed=1,
    )
    x = data.assign(Intercept=1.0)[source.coef.index].to_numpy()
    change = np.where(source.coef.index == "Intercept", 1e8, tau**2)
    precision = np.linalg.inv(sigma**2 * source.cov / source.sigma**2 + np.diag(change))
    cov = np.linalg.inv(precision + x.T @ x / sigma**2)
    mean = cov @ (precision @ source.coef + x.T @ data["y"] / sigma**2)
    summary, sd = fit.summary(), np.sqrt(np.diag(cov))
    np.testing.assert_allclose(summary["estimate"], mean, atol=1e-6)
    np.testing.assert_allclose(summary["std_error"], sd, rtol=0.03)
    np.testing.assert_allclose((summary["conf_high"] - mean) / sd, 1.96, atol=0.08)
    np.testing.assert_allclose(
        summary["two_stage"], source.coef + change * (precision @ (mean - source.coef)), atol=1e-5
    )
    spread = np.sqrt(np.sum(x @ cov * x, axis=1) + sigma**2)
    np.testing.assert_allclose((x @ mean - fit.predict(data)["conf_low"]) / spread, 1.96, atol=0.08)


def test_horseshoe_equals_quadrature_for_one_term():
    data = rows(25, [0.5], seed=1, intercept=0)
    prior = stantl.Horseshoe(tau=0.7, slab=None)
    fit = stantl.fit(
        "y ~ x0 - 1", data, None, prior=prior, sigma=1, standardize=False, draws=4000, seed=1
    )
    information, score = data["x0"] @ data["x0"], data["x0"] @ data["y"]

    def weighted(local, power):
        variance = 1 / (information + 25 / (0.7 * local) ** 2)
        evidence = np.sqrt(variance) / local * np.exp(score**2 * variance / 2)
        return (variance * score) ** power * evidence / (1 + local**2)

    total, first = (integrate.quad(weighted, 0, np.inf, args=(k,))[0] for k in (0, 1))
    assert fit.coef["x0"] == pytest.approx(first / total, abs=0.01)


@pytest.mark.slow
def test_centring_leaves_the_posterior_as_it_is(monkeypatch):
    source = stantl.fit_source("y ~ .", rows(2000, np.ones(6), 0))
    data, fits = rows(80, [2, 0, 1.3, 1, 1, 1], 1), []
    for power in (0.0, 0.5):
        monkeypatch.setattr(Tuning, "centring", power)
        fits.append(stantl.fit("y ~ .", data, source, draws=3000, seed=1))
    assert_same_posterior(*fits, within=0.06)
    without, lifted = (np.log(fit.draws("tau")["value"]) for fit in fits)
    assert not without.equals(lifted)
    levels = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(lifted.quantile(levels), without.quantile(levels), atol=0.06)


def test_the_outlook_tells_clear_changes_from_doubtful_ones():
    upper, source = 10 * np.eye(20), np.ones(20)
    assert Tuning.of(upper, np.eye(20)[0] * 9, None) == Tuning(0.05, True)
    assert Tuning.of(upper, np.eye(20)[0] * 5, None) == Tuning(0.05, False)
    assert Tuning.of(upper, 9 * source, source) == Tuning(0, True)
    assert not Tuning.of(np.triu(np.ones((20, 20))), np.zeros(20), None).clear
    assert Tuning.of(upper[:10], 9 * source[:10], None) == Tuning(0, False)


def test_a_shorter_run_still_gives_the_draws_asked_for():
    source = stantl.fit_source("y ~ .", rows(3000, np.ones(101), 0))
    data = rows(600, np.append(2.0, np.ones(100)), 1)
    fit = stantl.fit("y ~ .", data, source, chains=2, draws=101, warmup=150, seed=1)
    assert len(fit.draws("sigma")) == 202
    assert fit.coef["x0"] == pytest.approx(2, abs=0.15)


def test_learned_sigma_equals_quadrature():
    data = rows(12, [1, -1], seed=4, sigma=2)
    fit = stantl.fit("y ~ .", data, None, prior=stantl.PCP(tau=100), draws=4000, seed=1)
    rss = np.linalg.lstsq(data.assign(y=1), data["y"])[1][0]
    sigma = np.exp(np.linspace(-3, 4, 2000))
    # The prior's median is a pilot estimate; least squares' is near enough for a prior this wide.
    density = sigma**-9 * np.exp(-rss / 2 / sigma**2 - np.log(sigma / np.sqrt(rss / 9)) ** 2 / 2)
    assert fit.glance()["sigma"][0] == pytest.approx(density @ sigma / density.sum(), rel=0.03)


def test_a_large_real_change_passes_the_slab(source):
    fit = stantl.fit("y ~ .", rows(40, [51, -1, 0.5, 0, 2], seed=5), source, seed=1)
    assert fit.coef["x0"] == pytest.approx(51, abs=0.5)
    assert fit.glance()["sigma"][0] < 1.4


@pytest.mark.parametrize("seed", range(4))
def test_a_large_real_change_in_a_skewed_column_passes_too(seed):
    def skewed(n, slope):
        data = rows(n, [0, 1], seed + n)
        return data.assign(x0=np.exp(data["x0"]), y=data["y"] + slope * np.exp(data["x0"]))

    source = stantl.fit_source("y ~ .", skewed(1000, 1))
    fit = stantl.fit("y ~ .", skewed(40, 6), source, adapt_delta=0.99, seed=1)
    assert fit.coef["x0"] == pytest.approx(6, abs=0.4)
    assert fit.glance()["sigma"][0] < 1.6


def test_one_outlier_among_many_columns_goes_into_sigma():
    source, data = stantl.Source(np.ones(81), se=0.02), rows(40, np.ones(80), seed=1)
    data.loc[0, "y"] += 15
    fit = stantl.fit("y ~ .", data, source, seed=1)
    # To fit that row, the coefficients would have to move by this much.
    assert np.sum((fit.coef[1:] - 1) ** 2) < 15**2 / np.sum(data.iloc[0, :-1] ** 2) / 5
    assert fit.glance()["sigma"][0] > 1.8


def test_one_outlier_in_a_rare_level_is_not_taken_for_a_change():
    big = rows(2000, [1, 1], seed=0).assign(rare=lambda d: d.index % 10 == 0)
    small = rows(60, [1, 1], seed=1).assign(rare=lambda d: d.index == 0)
    small.loc[0, "y"] += 12
    source = stantl.fit_source("y ~ .", big)
    assert abs(stantl.fit("y ~ .", small, source, seed=1).coef["rare"]) < 1
    plain = stantl.fit("y ~ .", small, source, prior=stantl.Horseshoe(slab=None), seed=1)
    assert plain.coef["rare"] > 8


@pytest.mark.parametrize("prior", ["horseshoe", "pcp"])
@pytest.mark.parametrize("case", ["wide", "three rows", "constant", "duplicate", "all constant"])
def test_awkward_designs_fit(case, prior):
    p = 30 if case == "wide" else 3
    big, small = rows(500, np.ones(p), 0), rows(3 if case == "three rows" else 15, np.ones(p), 1)
    if case == "duplicate":
        big["again"], small["again"] = big["x0"], small["x0"]
    small = small.assign(
        **dict.fromkeys({"constant": ["x0"], "all constant": ["x0", "x1", "x2"]}.get(case, []), 2.0)
    )
    fit = tolerating(stantl.fit, warned.FALSE_ALARMS)(
        "y ~ .", small, stantl.fit_source("y ~ .", big), prior=prior, seed=1
    )
    assert np.isfinite(fit.summary().drop(columns="term")).all(axis=None)
    assert fit.glance()["max_r_hat"][0] < 1.02
    assert fit.coef["x1"] == pytest.approx(1, abs=0.6)


def test_an_aliased_source_direction_is_unknown_not_zero():
    big = rows(500, [1, 1], seed=0).assign(x1=lambda d: d["x0"])
    big["y"] = 2 * big["x0"] + np.random.default_rng(1).normal(size=500)
    fit = quick(
        "y ~ .",
        rows(60, [4, -2], seed=2),
        stantl.fit_source("y ~ .", big),
        prior=stantl.PCP(tau=1e-3),
    )
    np.testing.assert_allclose(fit.coef[1:], [4, -2], atol=0.3)


def test_no_source_shrinks_to_zero(target):
    summary = quick("y ~ .", target, None, prior=stantl.PCP(tau=1e-4)).summary()
    assert (summary["source"] == 0).all()
    np.testing.assert_allclose(summary["estimate"], [target["y"].mean(), 0, 0, 0, 0, 0], atol=1e-4)


def test_a_fit_can_be_the_next_source(source, target):
    tiny = stantl.PCP(tau=1e-5)
    first = quick("y ~ .", target[:20], source, prior=tiny, draws=8000)
    chained, whole = (
        quick("y ~ .", target[20:], first, prior=tiny),
        quick("y ~ .", target, source, prior=tiny),
    )
    np.testing.assert_allclose(chained.coef[1:], whole.coef[1:], atol=0.015)
    assert not np.allclose(predictions(chained, target), predictions(first, target), atol=1e-3)


def test_many_rows_need_no_square_matrix(source):
    data = rows(100_000, [1, -1, 0.5, 1.5, 2], seed=1)
    tracemalloc.start()
    fit = stantl.fit("y ~ .", data, source, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert fit.coef["x3"] == pytest.approx(1.5, abs=0.02)


def test_import_is_light():
    code = "import stantl, sys\n"
    code += "print({'arviz', 'matplotlib', 'cmdstanpy', 'stanli', 'sklearn'} & set(sys.modules))"
    assert python(code).stdout.strip() == "set()"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "lasso"}, "Choose from 'horseshoe'"),
        ({"family": "gamma"}, "Choose from 'gaussian'"),
        ({"engine": "jags"}, "Choose from 'auto'"),
        ({"sigma": -1}, "sigma must be"),
        ({"chains": 0}, "chains must be"),
        ({"adapt_delta": 1.5}, "between 0 and 1"),
        ({"standardize": "no"}, "True or False"),
        ({"draws": 10**9}, "limit of 1,000,000"),
    ],
)
def test_bad_arguments_are_named(source, target, options, message):
    with pytest.raises(stantl.StantlError, match=message) as caught:
        stantl.fit("y ~ .", target, source, **options)
    assert isinstance(caught.value, ValueError)


def test_data_without_noise_or_rows_are_refused(source, target):
    with pytest.raises(ValueError, match="fit the response exactly"):
        tolerating(stantl.fit, warned.CONTRADICTED)("y ~ .", target.assign(y=target["x0"]), source)
    with pytest.raises(ValueError, match="at least 2"):
        stantl.fit("y ~ .", target[:1], source)


def test_too_many_terms_are_refused_at_once():
    with pytest.raises(ValueError, match="limit of 10,000"):
        stantl.fit("y ~ .", rows(3, np.ones(10_001), 0), None)
    with pytest.raises(ValueError, match="limit of 100,000,000"):
        stantl.fit("y ~ .", rows(3, np.ones(200), 0), None, draws=200_000)
