"""The prior acts on centred products and powers, so a predictor's origin does not matter."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import stantl
from stantl.models.regression.setup import set_up
from tests import warned
from tests.cohorts import cohort
from tests.helpers import FAMILIES, aligned, formula_for, plan_for, quick
from tests.warned import tolerating

RIGHTS = [
    "age * male + marker",
    "age + I(age^2) + I(age^3) + male",
    "age * factor(grade) + marker",
    "factor(grade) + age:factor(grade)",
    "age * male * marker",
    "age * male + I(age^2) + I(age^2 * male)",
    "bs(age, df=4) + marker * male",
]
SHORT = {"chains": 1, "draws": 500, "warmup": 250, "seed": 1}


def shifted(data):
    return data.assign(age=data["age"] + 300, male=data["male"] + 1, marker=data["marker"] - 4)


def prior_columns(formula, data, source, family="gaussian"):
    plan = plan_for(formula, data, source, family=family)
    target = tolerating(plan.target, warned.FALSE_ALARMS)(data)
    setup = set_up(target.rows, plan.specification(target), ratio_scale=True)
    return setup.rows.centred().predictors * setup.rescale, setup


def test_a_product_is_that_of_centred_and_scaled_variables():
    data = cohort(50, "gaussian", 0)
    x, _ = prior_columns("y ~ age * male + I(age^2)", data, None)
    age, male = (data["age"] - data["age"].mean()) / data["age"].std(ddof=0), data["male"]
    product = age * (male - male.mean())
    np.testing.assert_allclose(x[:, 3], product - product.mean(), atol=1e-9)
    square = age**2 - np.polyval(np.polyfit(age, age**2, 1), age)
    np.testing.assert_allclose(x[:, 2], square / square.std(ddof=0), atol=1e-9)


def test_a_splines_columns_are_orthogonal():
    x, _ = prior_columns("y ~ ns(marker, df=4)", cohort(80, "gaussian", 0), None)
    np.testing.assert_allclose(np.corrcoef(x.T), np.eye(4), atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=6)
@given(seed=st.integers(0, 999), right=st.sampled_from(RIGHTS), n=st.sampled_from([30, 120]))
def test_an_origin_changes_neither_the_priors_columns_nor_the_pilot(family, seed, right, n):
    formula, found = formula_for(family, right), []
    for change in (pd.DataFrame.copy, shifted):
        big, small = change(cohort(600, family, seed)), change(cohort(n, family, seed + 1, 0.5))
        source = tolerating(stantl.fit_source, warned.FALSE_ALARMS)(formula, big, family=family)
        x, setup = prior_columns(formula, small, source, family)
        found.append(np.column_stack([x, setup.rows.centred().predictors @ setup.pilot.coef]))
    np.testing.assert_allclose(*found, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_an_origin_changes_no_prediction_and_no_highest_order_term(family):
    formula, found = formula_for(family, "age * male + I(age^2) + marker"), []
    for change in (pd.DataFrame.copy, shifted):
        big, small = change(cohort(800, family, 0)), change(cohort(100, family, 1, 0.8))
        source = stantl.fit_source(formula, big, family=family)
        fit = tolerating(stantl.fit, warned.FALSE_ALARMS)(
            formula, small, source, family=family, chains=2, draws=2000, seed=1
        )
        times = {"times": 3} if family == "cox" else {}
        terms = fit.summary().set_index("term").loc[["age:male", "I(age^2)", "marker"]]
        table = pd.concat([terms, fit.predict(small, "confidence", **times)])
        found.append(table[["estimate", "conf_low", "conf_high"]].to_numpy())
    gaps = np.abs(found[0] - found[1]) / np.ptp(found[0], axis=1, keepdims=True)
    # The ends of one interval in a hundred are noisy, where few draws reach a long tail.
    assert gaps[:, 0].max() < 0.04 and np.quantile(gaps[:, 1:], 0.95) < 0.1


def test_the_posterior_equals_dense_algebra_on_centred_columns(tmp_path):
    big, data = cohort(300, "gaussian", 0), cohort(40, "gaussian", 1, 1)
    source = stantl.fit_source("y ~ age * male", big)
    fit = quick("y ~ age * male", data, source)
    x = np.column_stack([np.ones(40), data["age"], data["male"], data["age"] * data["male"]])
    (age, male), sd = data[["age", "male"]].mean(), big["age"].std(ddof=0)
    # The coefficients of 1, age / sd, male, and (age - mean)(male - mean) / sd.
    to_user = np.diag([1, 1 / sd, 1, 1 / sd])
    to_user[:3, 3] = np.array([age * male, -male, -age]) / sd
    change = to_user @ np.diag([1e6, 0.04, 0.04, 0.04]) @ to_user.T
    prior = source.cov.to_numpy() / source.sigma**2 + change
    precision = np.linalg.inv(np.eye(40) + x @ prior @ x.T)
    residual = precision @ (data["y"] - x @ source.coef)
    np.testing.assert_allclose(fit.coef, source.coef + prior @ x.T @ residual, rtol=1e-4)
    fit.save(tmp_path / "fit.json")
    sds = np.diag(precision) ** -0.5
    elpd = -((residual * sds) ** 2) / 2 - np.log(sds * np.sqrt(2 * np.pi))
    np.testing.assert_allclose(
        stantl.load(tmp_path / "fit.json").loo(True)["elpd"], elpd, atol=1e-4
    )


def ages(n, rng, by_sex=0.02):
    data = pd.DataFrame({"age": rng.normal(60, 10, n), "sex": rng.integers(0, 2, n)})
    years = data["age"] - 60
    return data.assign(eta=0.03 * years + data["sex"] * (0.5 + by_sex * years) + years**2 / 1000)


@pytest.mark.slow
def test_a_product_that_changed_is_found():
    covered = []
    for rng in map(np.random.default_rng, range(30)):
        big, small = (
            d.assign(y=rng.normal(d["eta"])) for d in (ages(5000, rng), ages(100, rng, by_sex=0.08))
        )
        formula = "y ~ age * sex + I(age^2)"
        fit = tolerating(stantl.fit, warned.FALSE_ALARMS)(
            formula, small, stantl.fit_source(formula, big), **SHORT
        )
        low, high = fit.summary().set_index("term").loc["age:sex", ["conf_low", "conf_high"]]
        covered.append(low < 0.08 < high)
    assert np.mean(covered) >= 0.6  # on raw columns it is about 0.1


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "cox"])
def test_standard_errors_take_their_correlations_from_the_target(family):
    formula = formula_for(family, "age * male + I(age^2) + factor(grade)")
    whole = stantl.fit_source(formula, data := cohort(2000, family, 0), family=family)
    table = stantl.Source(whole.coef, se=whole.se)
    root = aligned(formula, data, table, family).sources["source"].belief.root
    cov, scale = (root @ root.T)[FAMILIES[family].reported, FAMILIES[family].reported], whole.se
    np.testing.assert_allclose(np.sqrt(np.diag(cov)), whole.se)
    np.testing.assert_allclose((cov - whole.cov) / np.outer(scale, scale), 0, atol=0.12)


def test_without_standardising_they_stay_independent():
    data, source = cohort(40, "gaussian", 0), stantl.Source({"age": 0.03, "grade": 0.3}, se=0.05)
    plan = plan_for("y ~ age + grade", data, source, standardize=False)
    root = tolerating(plan.target, warned.OTHER_UNITS)(data).sources["source"].belief.root[1:]
    np.testing.assert_allclose(root @ root.T, np.eye(2) * 0.05**2)


@pytest.mark.parametrize("family", ["gaussian", "bernoulli"])
@pytest.mark.parametrize("dropped", ["age:sex", "I(age^2)"])
def test_a_dropped_product_or_power_is_allowed_for(family, dropped):
    rng = np.random.default_rng(0)
    big, small = (
        d.assign(
            y=rng.normal(d["eta"])
            if family == "gaussian"
            else rng.binomial(1, special.expit(d["eta"]))
        )
        for d in (ages(20_000, rng, 0.04), ages(300, rng, 0.04))
    )
    whole = stantl.fit_source("y ~ age * sex + I(age^2)", big, family=family)
    formula = f"y ~ age * sex + I(age^2) - {dropped}"
    reduced = stantl.fit_source(formula, big, family=family)
    options = {"family": family, "missing_terms": [dropped], "prior": stantl.PCP(tau=1e-3)}
    fit = stantl.fit(formula, small, stantl.Source(whole.coef, se=whole.se), **options | SHORT)
    alone = stantl.fit_source(formula, small, family=family)
    np.testing.assert_allclose(
        (fit.summary()["source"].to_numpy() - reduced.coef) / alone.se, 0, atol=0.6
    )
    assert (fit.summary()["std_error"].to_numpy() < 0.6 * alone.se)[1:].all()
    assert fit.matches().set_index("source_term")["match"][dropped] == "missing"


@pytest.mark.parametrize("tie", [0, 1])
def test_a_fit_as_a_source_says_what_a_dropped_term_leaves_in_the_others(tie, tmp_path):
    def rows(n, seed):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(n, 5)), columns=[*"abcde"])
        data["e"] += tie * data["a"]
        return data.assign(y=rng.normal(data @ [0.5, 0.4, -0.4, 0.3, 0.6]))

    first = stantl.fit("y ~ .", rows(150, 1), stantl.fit_source("y ~ .", rows(5000, 0)), **SHORT)
    stantl.as_source(first).save(tmp_path / "source.json")
    for source in (first, tmp_path / "source.json"):
        second = quick("y ~ . - e", rows(30, 2), source, missing_terms=["e"])
        expected = [0.5 + 0.6 * tie, 0.4, -0.4, 0.3]
        np.testing.assert_allclose(second.summary()["source"][1:], expected, atol=0.12)
