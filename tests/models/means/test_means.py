"""Normal means: quadrature against SciPy's, and Stan against quadrature."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import stantl
from stantl.models.means import quadrature
from tests.helpers import assert_same_posterior

Source = stantl.Source


def problem(p=30, n=4, seed=0):
    rng = np.random.default_rng(seed)
    old = rng.uniform(-3, 3, p)
    return old, rng.normal(old + 3 * (np.arange(p) < p // 5), 1, (n, p))


def exact(target, source, **options):
    return stantl.fit_means(target, source, method="exact", **options)


@pytest.mark.parametrize("tau", [1e-6, 0.05, 30.0])
def test_horseshoe_quadrature_equals_adaptive_integration(tau):
    z, unit = np.array([0.0, 0.4, -1.5, 3.0, 12.0]), np.sqrt(1 / 10 + 1 / 4)
    fit = exact(
        z, Source.from_means(np.zeros(5), n=10, sigma=1), n=4, prior=stantl.Horseshoe(tau=tau)
    )
    for value, row in zip(z, fit.summary().itertuples(), strict=True):

        def mean_of(function, value=value):
            def integrand(log_scale):
                ratio = np.exp(2 * log_scale)
                weight = stats.norm.pdf(value, 0, unit * np.sqrt(1 + ratio)) / np.cosh(
                    log_scale - np.log(tau)
                )
                return weight * np.array([function(ratio / (1 + ratio)), 1])

            top, bottom = integrate.quad_vec(
                integrand, -35, 25, points=[np.log(tau), 0], epsrel=1e-8
            )[0]
            return top / bottom

        delta = value * mean_of(lambda passed: passed)
        assert row.delta == pytest.approx(delta, abs=1e-5)
        assert row.estimate == pytest.approx(delta + 4 / 14 * (value - delta), abs=1e-5)

        def below(passed, value=value, end=row.conf_high, q=4 / 14):
            sd = unit * np.sqrt((1 - q) ** 2 * passed + q * (1 - q))
            return stats.norm.cdf(end, (q + (1 - q) * passed) * value, sd)

        assert mean_of(below) == pytest.approx(0.975, abs=1e-4)


def test_pcp_at_fixed_tau_is_the_precision_weighted_mean():
    old, table = problem()
    summary = exact(
        table, Source.from_means(old, n=10), sigma=1.1, prior=stantl.PCP(tau=0.5)
    ).summary()
    first, second = 1 / (1.21 / 10 + 0.25), 4 / 1.21
    mean = (first * old + second * table.mean(axis=0)) / (first + second)
    np.testing.assert_allclose(summary["estimate"], mean)
    np.testing.assert_allclose(
        summary["conf_low"], mean - stats.norm.ppf(0.975) / np.sqrt(first + second), atol=1e-6
    )


@pytest.mark.parametrize("prior", ["horseshoe", "pcp", stantl.PCP(rate=1.0)])
@pytest.mark.parametrize("sigma", [1.0, None])
def test_stan_agrees_with_quadrature(prior, sigma):
    old, table = problem(n=2)
    source = Source.from_means(old, n=50, sigma=sigma)
    sampled, integrated = (
        stantl.fit_means(table, source, prior=prior, draws=2500, seed=1),
        exact(table, source, prior=prior, seed=1),
    )
    assert_same_posterior(integrated, sampled, within=0.06)
    for column in ("conf_low", "delta_high", "shrinkage"):
        np.testing.assert_allclose(
            sampled.summary()[column], integrated.summary()[column], atol=0.1
        )
    columns = ["sigma", "tau"]
    np.testing.assert_allclose(sampled.glance()[columns], integrated.glance()[columns], rtol=0.04)
    draws = integrated.draws().groupby("term", sort=False)["value"]
    np.testing.assert_allclose(draws.mean(), integrated.coef, atol=0.04)
    np.testing.assert_allclose(draws.std(), integrated.summary()["std_error"], rtol=0.06)


@pytest.mark.parametrize("prior", ["horseshoe", "pcp"])
def test_knots_change_nothing(prior, monkeypatch):
    old, table = problem(p=2500)
    source = Source.from_means(old, n=50, sigma=1)
    knotted = exact(table, source, prior=prior).summary()
    monkeypatch.setattr(quadrature, "_KNOTS", 3000)
    pd.testing.assert_frame_equal(
        exact(table, source, prior=prior).summary(), knotted, atol=2e-3, rtol=0
    )


@given(
    st.integers(0, 1000),
    st.sampled_from([1e-6, 1.0, 1e6]),
    st.sampled_from(["horseshoe", "pcp"]),
    st.sampled_from([1, 2, 40]),
    st.sampled_from([0, 1, 1e4]),
)
def test_units_signs_and_order_do_not_matter(seed, unit, prior, p, jump):
    old, table = problem(p, seed=seed)
    table[:, 0] += jump
    base = exact(table, Source.from_means(old, n=9), prior=prior).coef.to_numpy()
    moved = exact(
        -unit * table[:, ::-1], Source.from_means(-unit * old[::-1], n=9), prior=prior
    ).coef
    np.testing.assert_allclose(-moved[::-1] / unit, base, atol=1e-5)
    assert (np.abs(base - old) <= np.abs(table.mean(axis=0) - old) + 1e-9).all()


def test_a_million_means():
    old, table = problem(p=10**6, n=1)
    fit = exact(table[0], Source.from_means(old, n=100, sigma=1), n=1)
    assert np.mean((fit.coef - old - 3 * (np.arange(10**6) < 200_000)) ** 2) < 0.8
    with pytest.raises(ValueError, match="limit"):
        fit.draws()
    with pytest.raises(ValueError, match="method='exact'"):
        stantl.fit_means(table[0], Source.from_means(old, n=100, sigma=1), n=1)


def test_means_are_matched_by_name():
    source = Source.from_means({"a": 0.0, "b": 10.0, "c": 20.0}, n=100, sigma=1)
    fit = exact({"c": 20.2, "a": 0.1}, source, n=5)
    assert fit.summary()[["term", "source"]].to_numpy().tolist() == [["c", 20.0], ["a", 0.0]]
    with pytest.raises(ValueError, match="no mean named 'd'"):
        exact({"d": 1.0}, source, n=5)


def test_missing_cells_use_the_rest_of_their_column():
    old, table = problem()
    table[1:, 0] = np.nan
    with pytest.warns(stantl.StantlWarning, match="3 missing"):
        summary = exact(
            table, Source.from_means(old, n=50, sigma=1), prior=stantl.PCP(tau=1e3)
        ).summary()
    np.testing.assert_allclose(summary["std_error"][:2], [1, 0.5], rtol=1e-3)


def test_a_sigma_that_the_rows_contradict_warns():
    old, table = problem()
    with pytest.warns(stantl.StantlWarning, match="sigma is taken as 0.1"):
        exact(table, Source.from_means(old, n=50, sigma=0.1))


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ([1.0, 2, 3], {"n": 2}, "noise is unknown"),
        ([1.0, 2, 3], {"sigma": 1}, "n= must say"),
        ([1.0, 2], {"n": 2, "sigma": 1}, "2 means and the source 3"),
        ([1.0, np.inf, 3], {"n": 2, "sigma": 1}, "infinite"),
        ([["a", "b", "c"]], {"sigma": 1}, "only numbers"),
        ([1.0, 2, 3], {"n": 2, "sigma": 1, "prior": "r2d2"}, "method='stan'"),
    ],
)
def test_refusals(target, options, message):
    with pytest.raises(ValueError, match=message):
        exact(target, Source.from_means([1, 2, 3], n=9), **options)
