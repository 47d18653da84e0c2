"""A source that models another label, codes its factors otherwise, or has other units."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.linear_model import LogisticRegression

import stantl
from stantl.errors import collect_warnings
from tests import warned
from tests.helpers import DATA, aligned, quick, rows, source_predictions
from tests.warned import tolerating

R = DATA / "r"
RIGHT = " ~ x0 + x1 + x2"


def slopes(*arguments):
    return aligned(*arguments).sources["source"].belief.mean[1:]


@pytest.fixture(scope="module")
def deaths():
    data = rows(3060, [1, 1, 1], 0, family="bernoulli")
    data["status"] = np.where(data["y"], "dead", "alive")
    return data[:3000], data[3000:]


def logistic(response, data):
    return smf.glm(response + RIGHT, data, family=sm.families.Binomial()).fit()


@pytest.mark.parametrize(
    ("response", "sign"),
    [("I(status == 'dead')", 1), ("I(status != 'alive')", 1), ("I(status == 'alive')", -1)],
)
def test_the_labels_say_which_event_a_source_models(deaths, response, sign):
    big, small = deaths
    expected = sign * logistic("y", big).params[1:]
    for source in (
        logistic("status", big),
        stantl.fit_source("I(status == 'dead')" + RIGHT, big, family="bernoulli"),
    ):
        np.testing.assert_allclose(slopes(response + RIGHT, small, source, "bernoulli"), expected)


def test_the_no_of_a_pair_is_turned_into_its_yes(deaths):
    big, small = deaths
    labels = np.where(big["y"], "case", "control")
    sources = (
        logistic("y", big.assign(y=big["y"].astype(float).astype("category"))),
        LogisticRegression(C=1e6).fit(big[["x0", "x1", "x2"]], labels),
    )
    for source in sources:
        source = tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(source)
        found = slopes("y" + RIGHT, small, source, "bernoulli")
        np.testing.assert_allclose(found, logistic("y", big).params[1:], atol=0.01)


def test_event_settles_what_the_labels_leave_open(deaths):
    big, small = deaths
    alive, expected = logistic("status", big), logistic("y", big).params[1:]
    with pytest.warns(stantl.StantlWarning) as caught:
        aligned("y" + RIGHT, small, alive, "bernoulli")
    assert "event='dead'" in str(caught[0].message)
    table = stantl.as_source(alive).summary()
    for response, source in (
        ("y", stantl.as_source(alive, event="dead")),
        ("status", stantl.as_source(alive, event="dead")),
        ("I(status == 'dead')", stantl.as_source(table, event="alive")),
        ("y", stantl.as_source(table, event=0)),
    ):
        np.testing.assert_allclose(slopes(response + RIGHT, small, source, "bernoulli"), expected)
    with pytest.raises(ValueError, match="event='gone'"):
        aligned(
            "I(status == 'dead')" + RIGHT, small, stantl.as_source(table, event="gone"), "bernoulli"
        )


def test_a_reversed_event_warns_and_is_not_changed(deaths):
    big, small = deaths
    table = stantl.as_source(logistic("status", big)).summary()
    with pytest.warns(stantl.StantlWarning, match="seems reversed.*event="):
        np.testing.assert_allclose(
            slopes("y" + RIGHT, small, table, "bernoulli"), table["estimate"][1:]
        )


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "poisson"])
@pytest.mark.parametrize("form", ["whole", "table"])
@pytest.mark.parametrize(("factor", "words"), [(18, "times"), (1 / 18, "1/")])
def test_milligrams_for_millimoles_warn(family, form, factor, words):
    data = rows(2060, [0.4, -0.4, 0.3, 0.2], 1, family=family)
    data["glucose"] = 5.5 + data.pop("x0")
    source = stantl.fit_source("y ~ .", data[:2000], family=family)
    source, small = source if form == "whole" else source.summary(), data[2000:]
    aligned("y ~ .", small, source, family)
    with pytest.warns(stantl.StantlWarning, match=f"'glucose'.*other units.*{words}"):
        aligned("y ~ .", small.assign(glucose=small["glucose"] * factor), source, family)


@pytest.mark.parametrize("factor", [1000, 0.01])
def test_a_response_in_other_units_warns(source, factor):
    small = rows(60, [1, -1, 0.5, 0, 2], 3)
    with pytest.warns(stantl.StantlWarning, match="response 'y' seems to be in other units"):
        aligned("y ~ .", small.assign(y=small["y"] * factor), source)


@pytest.mark.slow
def test_the_check_is_quiet_when_only_some_slopes_changed():
    warned = 0
    for run in range(150):
        rng, family = np.random.default_rng(run), ("gaussian", "bernoulli", "poisson")[run % 3]
        beta = rng.normal(0, 0.4, 6)
        changed = beta + rng.normal(0, 0.4, 6) * (rng.random(6) < 0.3)
        source = stantl.fit_source("y ~ .", rows(500, beta, rng, family=family), family=family)
        with collect_warnings() as messages:
            aligned("y ~ .", rows(60, changed, rng, family=family), source, family)
        warned += bool(messages)
    assert warned <= 3


@pytest.mark.parametrize("coding", ["Sum", "Helmert", "Poly", "Treatment('b')"])
@pytest.mark.parametrize("terms", ["x + {g}", "x * {g}"])
def test_patsys_contrasts_are_converted(coding, terms, big, small):
    result = smf.ols("y ~ " + terms.format(g=f"C(g, {coding})"), big).fit()
    formula = "y ~ " + terms.format(g="factor(g, levels=c('a', 'b', 'c'))")
    for source in (result, result.summary()):
        found = source_predictions(formula, small, source)
        np.testing.assert_allclose(found, result.predict(small), atol=2e-3)


@pytest.mark.parametrize("coding", ["treatment", "sum", "helmert", "poly"])
def test_rs_contrasts_are_converted(coding):
    data = pd.read_csv(R / "contrast_data.csv")
    paths = {"obj": R / f"{coding}_tidy.csv", "cov": R / f"{coding}_vcov.csv"}
    expected = stantl.fit_source("y ~ x + factor(k)", data)
    for contrasts in (coding, {"k": coding}, *[None] * (coding in ("treatment", "poly"))):
        source = stantl.as_source(**paths, contrasts=contrasts)
        found = aligned("y ~ x + factor(k)", data[:40], source).sources["source"]
        np.testing.assert_allclose(found.belief.mean, expected.coef)
        np.testing.assert_allclose(
            found.belief.root @ found.belief.root.T, expected.cov, atol=1e-10
        )


@pytest.mark.parametrize("coding", ["sum", "helmert"])
@pytest.mark.parametrize("with_cov", [True, False])
def test_numbered_contrasts_that_pass_for_levels_warn(coding, with_cov):
    cov = R / f"{coding}_vcov.csv" if with_cov else None
    source = stantl.as_source(R / f"{coding}_tidy.csv", cov=cov)
    with pytest.warns(stantl.StantlWarning, match="contrasts="):
        aligned("y ~ x + factor(k)", pd.read_csv(R / "contrast_data.csv")[:60], source)


def test_rs_cell_means():
    data = pd.read_csv(R / "data.csv").assign(h=lambda d: d["b"].map({False: "u", True: "v"}))
    found = source_predictions("y ~ g:h", data, R / "cells_tidy.csv")
    np.testing.assert_allclose(found, data.groupby(["g", "h"])["y"].transform("mean"))


@pytest.mark.parametrize("formula", ["y ~ 0 + b + x", "y ~ b/x", "y ~ x:b", "y ~ g:b", "y ~ b * x"])
def test_booleans_are_factors(formula, big):
    expected = smf.ols(formula, big).fit()
    for data in (big, (big[k : k + 200] for k in (0, 200, 400))):
        source = stantl.fit_source(formula, data)
        assert len(source.coef) == len(expected.params)
        np.testing.assert_allclose(source_predictions(formula, big, source), expected.fittedvalues)
    np.testing.assert_allclose(source_predictions(formula, big, expected), expected.fittedvalues)


def test_a_polynomial_with_rs_constants():
    data, constants = pd.read_csv(R / "data.csv"), (R / "orthogonal_coefs.txt").read_text()
    found = source_predictions(
        f"y ~ poly(x, 2, coefs = {constants})", data[:30], R / "orthogonal_tidy.csv"
    )
    np.testing.assert_allclose(found, smf.ols("y ~ x + I(x**2)", data).fit().fittedvalues[:30])


def test_a_bare_power_warns(big):
    with pytest.warns(stantl.StantlWarning, match=r"I\(x\^2\)"):
        assert list(stantl.fit_source("y ~ x + x^2", big).coef.index) == ["Intercept", "x"]


def test_a_new_intercept_is_no_cause_for_a_warning(source, target):
    table = source.summary()[1:]
    for form in (source, table):
        fit = quick("y ~ .", target, form, new_terms=["Intercept"])
        assert fit.coef["Intercept"] == pytest.approx(0.5, abs=0.5)


@pytest.mark.parametrize("name", ["logit_tidy.csv", "logit_ratios.csv"])
def test_odds_ratios_beside_a_covariance(name):
    source = stantl.as_source(R / name, cov=R / "logit_vcov.csv", family="bernoulli")
    expected = stantl.fit_source("event ~ x + g", pd.read_csv(R / "data.csv"), family="bernoulli")
    np.testing.assert_allclose(source.coef, expected.coef, atol=1e-6)
