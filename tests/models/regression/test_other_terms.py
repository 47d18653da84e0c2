"""A source that fitted another model: new terms, missing terms, and one slope on all the rest."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import stantl
from stantl.models.regression.omitted_terms import absorption
from tests import warned
from tests.helpers import (
    FAMILIES,
    assert_near_truth,
    assert_same_posterior,
    formula_for,
    gbsg,
    quick,
    rows,
)
from tests.warned import tolerating

SHORT = {"chains": 1, "draws": 500, "warmup": 200, "seed": 1}
TRUTH = np.array([0.3, 0.3, 0.3, 0.3, 0.3, 1.0])


def related(n, seed, family="gaussian", shared=0.8, coef=TRUTH):
    """x5 has the correlation ``shared`` with the sum of the other columns."""
    mix = np.eye(6)
    mix[:5, 5], mix[5, 5] = shared / np.sqrt(5), np.sqrt(1 - shared**2)
    data = rows(n, mix @ coef, seed, family=family)
    names = [f"x{j}" for j in range(6)]
    data[names] = data[names].to_numpy() @ mix
    return data


def source_of(data, family="gaussian", right="."):
    return stantl.fit_source(formula_for(family, right), data, family=family)


def fit(data, source, family="gaussian", **options):
    return tolerating(stantl.fit, warned.FALSE_ALARMS)(
        formula_for(family), data, source, family=family, **SHORT | options
    )


def covers(found, truth):
    table = found.summary().iloc[-len(truth) :]
    return ((table["conf_low"] <= truth) & (truth <= table["conf_high"])).to_numpy()


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3))
def test_with_many_rows_absorption_is_least_squares(seed, old, new):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(20_000, old + new)) @ (np.eye(old + new) + 0.2 * rng.random(old + new))
    x -= x.mean(axis=0)
    is_old = rng.permutation(old + new) < old
    found = absorption(x, np.ones(len(x)), is_old, ~is_old)
    coef = np.linalg.lstsq(x[:, is_old], x[:, ~is_old])[0]
    np.testing.assert_allclose(found.directions[is_old], -coef, atol=0.02)
    residuals = x[:, ~is_old] - x[:, is_old] @ coef
    np.testing.assert_allclose(found.residual_cov, np.cov(residuals.T), atol=0.01)


@pytest.mark.parametrize("family", ["bernoulli", "cox"])
def test_attenuation_is_that_of_a_large_fit(family):
    data, law = rows(60_000, [0.5, 1.2], 0, family=family), FAMILIES[family]
    full, reduced = (source_of(data, family, right).coef["x0"] for right in ("x0 + x1", "x0"))
    y = law.outcome.from_array(data.drop(columns=["x0", "x1"]).to_numpy(float).squeeze())
    eta, own = law.start(y)
    eta = eta.mean() + full * data["x0"].to_numpy()
    for _ in range(20):
        score, weights = law.working(y, eta, own)
        eta, own = eta + score.sum() / weights.sum(), law.refine(y, eta, own)
    assert reduced / full < 0.82
    assert law.attenuation(y, eta, own, 1.2**2) == pytest.approx(reduced / full, abs=0.05)


@pytest.mark.parametrize("family", list(FAMILIES))
def test_a_new_term_is_not_counted_twice(family):
    coef = TRUTH / (2 if family in ("poisson", "negative_binomial") else 1)
    source = source_of(related(5000, 0, family, coef=coef), family, ". - x5")
    found = fit(related(1500, 1, family, coef=coef), source, family, new_terms=["x5"])
    table = found.summary().set_index("term")
    assert_near_truth(found, coef)
    # two_stage goes the whole way from what the source printed, though the population is the same.
    assert abs(table["delta"]["x0":"x4"].mean()) < 0.5 * (table["source"][-6:-1] - coef[:5]).mean()
    np.testing.assert_allclose(table["two_stage"]["x0":"x4"], found.coef["x0":"x4"], atol=0.06)
    assert table.loc["x5", ["source", "delta"]].isna().all()


def test_an_independent_new_term_strengthens_the_old_odds_ratios():
    coef = np.array([0.8, -0.8, 0, 0, 0, 2])
    source = source_of(related(20_000, 0, "bernoulli", 0, coef), "bernoulli", ". - x5")
    assert source.coef["x0"] < 0.55
    pinned = {"new_terms": ["x5"], "prior": stantl.PCP(tau=1e-3)}
    fits = [
        fit(related(400, s, "bernoulli", 0, coef), source, "bernoulli", **pinned) for s in (1, 2, 3)
    ]
    assert np.mean([f.coef["x0"] - f.coef["x1"] for f in fits]) / 2 == pytest.approx(0.8, abs=0.12)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "n"), [("gaussian", 50), ("bernoulli", 150)])
def test_intervals_cover_with_a_new_term(family, n):
    covered, widths = [], []
    for run in range(150):
        source = source_of(related(3000, [run, 0], family), family, ". - x5")
        data = related(n, [run, 1], family)
        found = fit(data, source, family, new_terms=["x5"], seed=run)
        covered.append(covers(found, TRUTH))
        if run < 60:
            widths.append([f.summary()["std_error"][1:6] for f in (found, fit(data, None, family))])
    print(f"coverage with a new term, {family}: {np.mean(covered, axis=0).round(3)}")
    # No term, and not their mean, is further under 95% than 150 runs allow.
    assert np.sum(covered, axis=0).min() >= stats.binom.ppf(1e-4, 150, 0.95)
    assert np.mean(covered) > 0.95 - 3.5 * stats.sem(np.mean(covered, axis=1))
    with_source, without = np.mean(widths, axis=(0, 2))
    print(f"width over that without a source: {with_source / without:.2f}")
    assert with_source < without


def test_a_new_factor_may_have_one_level(big, small):
    source, data = stantl.fit_source("y ~ x + z", big), small.assign(g="a")
    found = quick("y ~ x + z + g", data, source, new_terms=["g"])
    np.testing.assert_allclose(found.coef, quick("y ~ x + z", data, source).coef)


def test_a_covariance_gives_the_fit_without_the_missing_term():
    big, small = related(2000, 0), related(50, 1).drop(columns="x5")
    declared = quick("y ~ .", small, source_of(big), missing_terms=["x5"])
    reduced = quick("y ~ .", small, source_of(big, right=". - x5"))
    np.testing.assert_allclose(declared.summary()["source"], reduced.summary()["source"])
    assert_same_posterior(declared, reduced, within=0.1)
    assert declared.matches().query("source_term == 'x5'")["match"].tolist() == ["missing"]


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "cox"])
@pytest.mark.parametrize(("form", "least"), [("covariance", 0.92), ("errors", 0.85)])
@pytest.mark.slow
def test_intervals_cover_with_a_missing_term(family, form, least):
    truth = source_of(related(100_000, 0, family), family, ". - x5").coef.iloc[-5:].to_numpy()
    covered = []
    for run in range(8):
        source = source_of(related(3000, [run, 1], family), family)
        data = related(100, [run, 2], family).drop(columns="x5")
        source = source if form == "covariance" else source.summary()
        covered.append(covers(fit(data, source, family, missing_terms=["x5"], draws=300), truth))
    assert np.mean(covered) >= least


def test_an_undeclared_missing_term_points_to_the_argument(big, small):
    source = stantl.fit_source("y ~ x + z + g", big)
    with pytest.raises(ValueError, match=r"missing_terms="):
        quick("y ~ x + z", small, source.summary())
    with pytest.warns(stantl.StantlWarning, match="g"):
        quick("y ~ x + z", small, source)


@pytest.mark.parametrize("names", [["g[T.b]", "g[T.c]"], ["gb", "gc"], ["g_b", "g_c"]])
def test_a_variable_covers_its_levels_however_they_are_spelled(names, small):
    source = stantl.Source(dict.fromkeys(["x", "z", *names], 1.0) | {"z": -1.0}, se=0.1)
    found = quick("y ~ x + z", small.drop(columns="g"), source, missing_terms="g").matches()
    assert found.query("match == 'missing'")["source_term"].tolist() == names


@pytest.mark.parametrize(
    ("entry", "message"), [("x", "is in the formula"), ("zz", "no source has.*'z'")]
)
def test_a_wrong_missing_term_is_refused(entry, message, big, small):
    with pytest.raises(ValueError, match=message):
        quick("y ~ x", small, stantl.fit_source("y ~ x + z", big), missing_terms=["z", entry])


def test_new_and_missing_terms_together(tmp_path):
    truth = source_of(related(100_000, 0), right=". - x0").coef.iloc[1:].to_numpy()
    source, data = source_of(related(5000, 1), right=". - x5"), related(200, 2).drop(columns="x0")
    for form in (source, source.summary()):
        found = fit(data, form, new_terms=["x5"], missing_terms=["x0"])
        assert_near_truth(found, truth)
    found.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(stantl.load(tmp_path / "fit.json").loo(True), found.loo(True))


def test_each_of_several_sources_has_its_own_terms():
    sources = {
        "all": source_of(related(3000, 0)),
        "no x5": source_of(related(3000, 1), right=". - x5"),
        "no x0": source_of(related(3000, 2), right=". - x0"),
    }
    data = related(40, 3)
    found, alone = fit(data, sources), fit(data, None)
    assert covers(found, TRUTH).all()
    assert np.sum((found.coef[1:] - TRUTH) ** 2) < 0.3 * np.sum((alone.coef[1:] - TRUTH) ** 2)


def test_the_slope_equals_a_dense_grid():
    coef = np.array([1.0, -1.0, 0.5])
    data, source = (
        rows(30, 0.7 * coef, 0),
        stantl.Source(dict(zip(("x0", "x1", "x2"), coef, strict=True))),
    )
    prior = stantl.Horseshoe(tau=1e-6, slope=True)
    draws = fit(data, source, prior=prior, sigma=1, chains=2, draws=4000).draws("slope")["value"]
    eta = data[["x0", "x1", "x2"]].to_numpy() @ coef
    eta, y = eta - eta.mean(), data["y"].to_numpy() - data["y"].mean()
    slopes, local = np.linspace(0, 1.6, 3201), stats.halfcauchy.ppf(np.linspace(0.002, 0.9999, 999))
    density = stats.norm.pdf(slopes[:, None], 1, ((0.1 * local) ** -2 + 1) ** -0.5).mean(axis=1)
    mass = special.softmax(np.log(density) - np.sum((y - slopes[:, None] * eta) ** 2, axis=1) / 2)
    assert draws.mean() == pytest.approx(mass @ slopes, abs=0.01)
    assert draws.std() == pytest.approx(np.sqrt(mass @ (slopes - mass @ slopes) ** 2), rel=0.06)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_source_that_is_off_throughout_is_rescaled(factor):
    coef = np.random.default_rng(0).normal(0, 0.5, 20)
    source, data = source_of(rows(2000, coef, 1)), rows(40, factor * coef, 2)
    learned, fixed = (fit(data, source, prior=stantl.Horseshoe(slope=s)) for s in ("auto", False))
    assert learned.glance()["slope"][0] == pytest.approx(factor, abs=0.2)
    assert fixed.glance()["slope"][0] == 1
    errors = [np.sum((f.coef[1:] - factor * coef) ** 2) for f in (learned, fixed)]
    assert errors[0] < 0.5 * errors[1]
    table = learned.summary()
    np.testing.assert_allclose(table["two_stage"], table["estimate"], atol=0.03)


@pytest.mark.parametrize("prior", [stantl.Horseshoe(slab=None), "pcp", "r2d2"])
def test_the_papers_priors_have_no_slope(prior, source, target):
    found = fit(target, source, prior=prior, draws=100)
    assert found.glance()["slope"][0] == 1
    with pytest.raises(ValueError, match="variable"):
        found.draws("slope")


def test_a_slope_needs_a_regression_and_a_source(target):
    assert np.isnan(fit(target, None, draws=100).glance()["slope"][0])
    with pytest.raises(ValueError, match="means have no slopes"):
        stantl.fit_means([1, 2], None, n=2, sigma=1, prior=stantl.Horseshoe(slope=True))
    with pytest.raises(ValueError, match="slope must be"):
        stantl.Horseshoe(slope=0.5)


@pytest.mark.parametrize("prior", ["horseshoe", "pcp"])
@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "poisson"])
def test_delta_is_the_change_in_the_sources_own_model(family, prior):
    """With many rows, it is the gap between the two populations' fits without the new term."""

    def population(n, seed, change):
        data = related(n, seed, family, coef=TRUTH / 2 + [change, 0, 0, 0, 0, 0])
        return data.assign(x1=data["x1"] + 2, x5=data["x5"] + 3)

    source, data = source_of(population(40000, 0, 0), family, ". - x5"), population(6000, 1, 0.4)
    options = {"family": family, "new_terms": ["x5"], "prior": prior, **SHORT}
    found = stantl.fit(formula_for(family), data, source, **options)
    table, alone = (
        found.summary().set_index("term")[:-1],
        source_of(data, family, ". - x5"),
    )
    assert ((table["delta"] - (alone.coef - source.coef)) / alone.se).abs().max() < 4
    assert (table["source"] - table["estimate"])["x1":].min() > 0.08  # what x5 takes over
    draws = found.draws("delta").groupby("term")["value"].mean()
    np.testing.assert_allclose(draws[table.index], table["delta"])
    assert draws["x5"] == pytest.approx(found.coef["x5"])
    assert "whole_change" not in found.to_arviz().posterior


def test_grade_did_not_change_in_the_readmes_example():
    women, source = gbsg()
    formula = "Surv(years, died) ~ source() + log1p(pgr)"
    table = stantl.fit(formula, women, source, family="cox", seed=1).summary()
    grade = table[table["term"].str.contains("grade")].iloc[0]
    assert grade["delta_low"] < 0 < grade["delta_high"] and abs(grade["delta"]) < 0.05
    assert grade["two_stage"] < grade["source"] - 0.15
