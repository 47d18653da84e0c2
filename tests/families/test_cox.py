"""Survival: the partial likelihood, the baseline hazard, and what Surv() takes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import stantl
from stantl.families import hazard
from stantl.outcomes import Survival
from tests import warned
from tests.helpers import DATA, FAMILIES, assert_near_truth, assert_same_posterior, rows
from tests.warned import tolerating

FORMULA = "Surv(time, event) ~ x0 + x1"


def cohort(n, seed, coef=(0.6, -0.4)):
    return rows(n, coef, seed, family="cox")


def fit(data, source, formula=FORMULA, **options):
    options = {"family": "cox", "prior": "pcp", "chains": 2, "seed": 1} | options
    return stantl.fit(formula, data, source, **options)


@pytest.fixture(scope="module")
def ratios():
    return stantl.as_source("Term\tHR (95% CI)\nx0\t1.82 (1.65-2.01)\nx1\t0.67 (0.61-0.74)")


@given(st.integers(0, 1000), st.sampled_from([0, 1, 6]))
def test_the_first_stage_equals_statsmodels_with_ties(seed, digits):
    data = cohort(150, seed).assign(time=lambda d: d["time"].round(digits), z=np.arange(150) / 99)
    ours = stantl.fit_source(FORMULA + " + offset(z)", data, family="cox")
    options = {"status": data["event"], "offset": data["z"].to_numpy(), "ties": "efron"}
    theirs = smf.phreg("I(time + 1) ~ x0 + x1", data, **options).fit()
    assert list(ours.coef.index) == ["x0", "x1"]
    np.testing.assert_allclose(ours.coef, theirs.params, atol=1e-7)
    np.testing.assert_allclose(ours.cov, theirs.cov_params(), rtol=1e-4, atol=1e-8)


def test_aliased_and_separated_terms_are_learned_from_the_target():
    big = cohort(300, 0).assign(flag=lambda d: (d.index < 40) & (d["event"] == 0), same=1.0)
    with pytest.warns(stantl.StantlWarning, match="separate"):
        source = stantl.fit_source(FORMULA + " + flag + same", big, family="cox")
    small = cohort(200, 1).assign(flag=lambda d: d.index < 100, same=lambda d: d.index % 2)
    found = tolerating(fit, warned.CONTRADICTED)(small, source, FORMULA + " + flag + same").coef
    np.testing.assert_allclose(found, [0.6, -0.4, 0, 0], atol=0.35)


def test_the_density_is_a_hazard_times_its_survival():
    y, family = Survival.from_array(cohort(60, 0)[["time", "event"]].to_numpy()), FAMILIES["cox"]
    own = family.constants(y)
    own["baseline"] = np.random.default_rng(0).dirichlet(np.ones(len(own["exposure"])))

    def rate(time):
        return np.exp(0.3) * hazard.rates(np.array([time]), own)[0] @ own["baseline"]

    expected = [
        event * np.log(rate(time)) - integrate.quad(rate, 0, time)[0]
        for time, event in y.as_array()
    ]
    np.testing.assert_allclose(family.log_density(y, np.full(60, 0.3), own), expected, atol=1e-6)


@pytest.mark.slow
def test_a_large_target_gives_coxs_estimates_and_the_true_curves():
    data = cohort(1500, 0)
    found = fit(data, None, prior=stantl.PCP(tau=10), draws=500)
    exact = stantl.fit_source(FORMULA, data, family="cox")
    np.testing.assert_allclose((found.coef - exact.coef) / exact.se, 0, atol=0.2)
    np.testing.assert_allclose(found.summary()["std_error"], exact.se, rtol=0.1)
    new, times = pd.DataFrame({"x0": [0, 1], "x1": [1, 0]}, ["a", "b"]), [0, 0.2, 0.5, 1]
    table = found.predict(new, times=times)
    assert " ".join(table) == "time estimate conf_low conf_high"
    assert (list(table.index), list(table["time"])) == ([*"aaaabbbb"], 2 * times)
    truth = np.exp(-np.outer(np.exp([0.1, 1.1]), np.power(times, 1.5))).ravel()
    np.testing.assert_allclose(table["estimate"], truth, atol=0.03)
    np.testing.assert_allclose(found.predict(new, scale="link")["estimate"], found.coef[::-1])


def test_the_units_of_time_and_the_origin_of_columns_change_nothing(ratios):
    data = cohort(80, 1)
    other = data.assign(time=data["time"] * 365, x0=data["x0"] + 2000)
    one, two = fit(data, ratios, draws=2000), fit(other, ratios, draws=2000)
    assert_same_posterior(one, two, within=0.1)
    np.testing.assert_allclose(
        one.predict(data, times=1)["estimate"], two.predict(other, times=365)["estimate"], atol=0.01
    )


@pytest.mark.parametrize(
    "left",
    [
        "Surv(time, event + 1)",
        "Surv(time, event == 1)",
        "Surv(event = word, time = time)",
        "survival::Surv(time, flag, type = 'right')",
    ],
)
def test_events_however_they_are_coded(left, ratios):
    data = cohort(40, 1).assign(flag=lambda d: d["event"] > 0)
    data["word"] = np.where(data["flag"], "Yes", "No")
    options = {"draws": 50, "warmup": 50}
    expected = fit(data, ratios, **options).coef
    assert fit(data, ratios, f"{left} ~ x0 + x1 - 1", **options).coef.equals(expected)


def test_a_group_without_events_is_not_read_as_all_events(ratios):
    data = cohort(60, 1).assign(
        site=lambda d: d["event"] * (d.index % 2), event=lambda d: d["event"] + 1
    )
    data.loc[data["site"] == 0, "event"] = 1
    table = tolerating(stantl.fit_groups, warned.GROUPS_WARNED)(
        FORMULA, data, ratios, by="site", family="cox", draws=50
    )
    assert "no events" in table["error"][0]


def test_ties_and_times_of_zero(ratios):
    data = cohort(200, 2).assign(time=lambda d: (d["time"] * 5).round())
    assert (data.query("event == 1")["time"] == 0).any()
    found = fit(data, ratios)
    assert_near_truth(found, [0.6, -0.4])
    assert np.isfinite(found.loo()["elpd"][0])


def test_one_event_is_enough(ratios):
    found = fit(cohort(30, 2).assign(event=lambda d: d.index == 3), ratios)
    assert found.glance()["max_r_hat"][0] < 1.05
    assert 0.7 < found.predict({"x0": [0], "x1": [0]}, times=0.5)["estimate"][0] < 1


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(time - 0.5, event) ~ x0", "negative time"),
        ("Surv(time, 0 * event) ~ x0", "no events"),
        ("Surv(0 * time, event) ~ x0", "only times of zero"),
        ("Surv(time, 2 * event) ~ x0", "values '0', '2'.*=="),
        ("Surv(time, status) ~ x0", "values 'alive', 'dead'.*status =="),
        ("Surv(2 * time, time, event) ~ x0", "entry is after the exit"),
        ("Surv(time, event, type = 'left') ~ x0", "right censoring"),
        ("Surv(time, event) ~ x0 + strata(status)", "the stratum 'alive' has no events"),
        ("Surv(time, event) ~ 1", "no predictors"),
        ("time ~ x0", r"needs Surv\(time, event\)"),
    ],
)
def test_what_cannot_be_fitted_is_named(formula, message):
    data = cohort(30, 0).assign(status=lambda d: np.where(d["event"], "dead", "alive"))
    with pytest.raises(ValueError, match=message):
        fit(data, None, formula)
    with pytest.raises(ValueError, match=message):
        stantl.fit_source(formula, data, family="cox")


def test_times_are_checked(ratios, fitted, target):
    data = cohort(40, 1)
    found = fit(data, ratios, draws=100)
    with pytest.warns(stantl.StantlWarning, match="past the last follow-up"):
        late = found.predict(data[:1], times=data["time"].max() * np.array([1, 1.01, 2]))
    assert late["estimate"].is_monotonic_decreasing
    for options, message in (({}, "times="), ({"times": -1}, "at least zero")):
        with pytest.raises(ValueError, match=message):
            found.predict(data, **options)
    with pytest.raises(ValueError, match="for survival fits"):
        fitted.predict(target, times=1)
    with pytest.raises(ValueError, match="needs family='cox'"):
        stantl.fit(FORMULA, data, None)


def test_every_form_of_a_cox_source_meets_the_same_terms():
    data = pd.read_csv(DATA / "r" / "data.csv").assign(time=lambda d: d.index + 1.0)
    formula = "Surv(time, event) ~ x + g + b"
    exact = pd.read_csv(DATA / "r" / "cox_tidy.csv")["estimate"]
    bare = stantl.Source(exact.to_numpy(), se=0.1)
    for source in (DATA / "r" / "prints" / "cox_summary.txt", bare):
        found = tolerating(fit, warned.BY_POSITION)(data, source, formula, draws=20, warmup=20)
        np.testing.assert_allclose(found.summary()["source"], exact, atol=1e-4)
        assert set(found.matches()["match"]) == {"matched"}
