"""impute= and lists of completed tables."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stantl
from stantl.validation.pooling import pooled
from tests import warned
from tests.cohorts import COEF, cohort, grouped, registry, with_gaps
from tests.helpers import (
    FAMILIES,
    assert_near_truth,
    formula_for,
    mixed_rows,
    plan_for,
    python,
    quick,
    quick_only,
)
from tests.warned import tolerating

TERMS = " + ".join(COEF.index)
FAST = {"chains": 2, "draws": 200, "warmup": 150, "seed": 1, "engine": "embedded"}
MIXED = "y ~ log(x) + ns(z, df=2) + g + b"


def completed(formula, data, count=3, family="gaussian", seed=0):
    plan = plan_for(formula, data, None, family=family, impute=count)
    return plan.completed([data], seed, for_fitting=True)[1]


@pytest.fixture(scope="module")
def gappy():
    return with_gaps(mixed_rows(70, 1).astype({"b": object}), 1, columns="xzgb")


@pytest.fixture(scope="module")
def imputed(gappy):
    source = stantl.fit_source(MIXED, mixed_rows(2000, 0))
    return stantl.fit(
        "y ~ source()", gappy, source, impute=3, **FAST | {"draws": 1000, "prior": "pcp"}
    )


@pytest.mark.filterwarnings("error")
@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["object", "category", "string"]))
def test_gaps_get_only_values_that_were_seen_and_nothing_else_changes(seed, kind):
    data = with_gaps(mixed_rows(40, seed).astype({"g": kind, "b": "boolean"}), seed, columns="xzgb")
    data.index = data.index[::-1] // 2
    before, tables = data.copy(), completed(MIXED, data, 2, seed=seed)
    pd.testing.assert_frame_equal(data, before)
    assert not tables[0].equals(tables[1])
    for table in tables:
        for name, column in data.items():
            assert table[name][column.notna()].tolist() == column.dropna().tolist()
            assert table[name].isin(column.dropna()).all()


def test_all_rows_are_used_under_the_usual_names(imputed, gappy):
    assert imputed.glance()["n"][0] == 70
    assert list(imputed.coef.index) == list(stantl.fit_source(MIXED, mixed_rows(70, 1)).coef.index)
    assert imputed.draws()["chain"].nunique() == 6
    assert "3 imputations" in repr(imputed)
    assert imputed.loo()["n"][0] == 70
    with pytest.warns(stantl.StantlWarning, match="Dropped .* pass impute=10"):
        quick(MIXED, gappy, None)


def test_rows_with_gaps_are_predicted_alike_in_any_company(imputed, tmp_path):
    whole = mixed_rows(200, 2)
    new = with_gaps(whole.astype({"b": object}), 2, 0.3, columns="xzgb")
    found = imputed.predict(new)
    assert whole["y"].between(found["conf_low"], found["conf_high"]).mean() > 0.88
    widths, lacking = found["conf_high"] - found["conf_low"], new["g"].isna()
    assert widths[lacking].mean() > 1.3 * widths[~lacking].mean()
    imputed.save(tmp_path / "fit.json")
    for fit in (stantl.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(imputed))):
        pd.testing.assert_frame_equal(fit.predict(new.drop(columns="y")[::-3]), found[::-3])
    row = new[lacking][:1]
    pd.testing.assert_frame_equal(imputed.predict(row.assign(g=None)), found.loc[row.index])
    with pytest.raises(ValueError, match="level 'd'"):
        imputed.predict(new.assign(g="d"))


def test_a_list_of_tables_is_pooled_by_rubins_rules(gappy):
    formula = "y ~ x + z + g + b"
    tables = completed(formula, gappy, 4)
    each = pd.concat(quick(formula, table, None).summary() for table in tables).groupby(
        "term", sort=False
    )
    found = quick(formula, [tables[0], *(table[::-1] for table in tables[1:])], None)
    variance = each["std_error"].apply(lambda se: np.mean(se**2)) + 1.25 * each["estimate"].var()
    np.testing.assert_allclose(found.coef, each["estimate"].mean(), atol=1e-8)
    np.testing.assert_allclose(found.summary()["std_error"], np.sqrt(variance), rtol=0.05)
    assert found.glance()["max_r_hat"][0] < 1.01  # though the imputations differ
    assert found.predict(gappy)["estimate"].notna().all()
    with pytest.warns(stantl.StantlWarning, match="scored as they were completed"):
        found.validate()


def test_pooled_intervals_are_rubins():
    estimates, se = np.array([0.3, 0.5, 0.45]), np.array([0.1, 0.12, 0.11])
    reach = stats.norm.ppf(0.95) * se
    tables = [
        pd.DataFrame({"estimate": [e], "conf_low": e - r, "conf_high": e + r})
        for e, r in zip(estimates, reach, strict=True)
    ]
    within, between = np.mean(se**2), 4 / 3 * estimates.var(ddof=1)
    dof, total = 2 * (1 + within / between) ** 2, np.sqrt(within + between)
    expected = stats.t.interval(0.9, dof, estimates.mean(), total)
    np.testing.assert_allclose(pooled(tables, 0.9).iloc[0, 1:], expected)


def test_no_outcome_reaches_the_rows_that_are_scored():
    """Nearly half of the one predictor is missing."""
    rng, source = (
        np.random.default_rng(0),
        stantl.Source({"Intercept": 0, "x": 1}, family="bernoulli"),
    )
    data = pd.DataFrame({"x": rng.normal(size=2000), "y": rng.integers(0, 2, 2000)})
    data["x"] = (data["x"] + 2 * data["y"])[:1100]
    auc, of_opposite = (
        tolerating(stantl.evaluate, warned.CONTRADICTED)(
            "y ~ x", table, source, impute=3
        ).validate()["estimate"][0]
        for table in (data, data.assign(y=1 - data["y"]))
    )
    assert auc == pytest.approx(1 - of_opposite, abs=1e-12)  # so both had the same imputations
    assert auc < 0.86  # with the outcome's help it is 0.92


@pytest.mark.parametrize("family", quick_only(FAMILIES, "gaussian", "cox"))
def test_every_family_does_the_whole_job_with_gaps_and_groups(family, tmp_path):
    source = stantl.fit_source(formula_for(family, TERMS), cohort(3000, family, 0), family=family)
    has_groups = family in ("gaussian", "bernoulli", "cox")
    data = grouped(25, 5, family, 1, sd=0.8 * has_groups)
    times = {"times": 2} if family == "cox" else {}
    data = with_gaps(
        data.assign(extra=np.random.default_rng(0).exponential(size=125)),
        0,
        columns=[*COEF.index, "extra"],
    )
    right = "source() + sqrt(extra)" + " + (1 | patient)" * has_groups
    found = stantl.fit(formula_for(family, right), data, source, family=family, impute=2, **FAST)
    assert_near_truth(found, [*COEF, 0])
    found.save(tmp_path / "fit.json")
    loaded = stantl.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.summary(), found.summary())
    for new in (None, data.assign(marker=data["marker"] + 0.05)):
        table = tolerating(found.validate, warned.HIGH_K)(new, against="source", **times)
        assert table.query("model == 'transfer'")["estimate"].notna().all()
        pd.testing.assert_frame_equal(
            tolerating(loaded.validate, warned.HIGH_K)(new, against="source", **times), table
        )
    assert np.isfinite(tolerating(found.loo, warned.HIGH_K)()["elpd"][0])
    tolerating(found.report, warned.HIGH_K)(tmp_path / "report.html", **times)
    assert "Values of marker imputed" in (tmp_path / "report.html").read_text()
    assert found.plot("ppc").lines
    assert found.to_arviz().posterior.sizes["chain"] == 4


@pytest.mark.slow
def test_imputation_removes_the_bias_of_gaps_that_depend_on_the_outcome():
    """Over 30 cohorts, each coefficient's mean error is within its Monte Carlo error."""
    formula, imputed, dropped = f"y ~ {TERMS}", [], []
    for seed in range(30):
        data = cohort(4000, "gaussian", seed)
        gappy, whole = (
            with_gaps(data, 100 + seed, 0.25, data["y"]),
            stantl.fit_source(formula, data),
        )
        each = [stantl.fit_source(formula, t).coef for t in completed(formula, gappy, 2, seed=seed)]
        imputed.append(np.mean(each, axis=0) - whole.coef)
        dropped.append(
            tolerating(stantl.fit_source, warned.DROPPED, warned.FALSE_ALARMS)(formula, gappy).coef
            - whole.coef
        )
    bound = stats.t.isf(1e-4, 29)
    assert np.abs(stats.ttest_1samp(imputed, 0).statistic).max() < bound
    assert np.abs(stats.ttest_1samp(dropped, 0).statistic[1:]).min() > 2 * bound


@pytest.mark.parametrize("share", [1, 0.3], ids=["every row", "some rows"])
@pytest.mark.parametrize("family", quick_only(["gaussian", "bernoulli", "cox"], "bernoulli"))
def test_the_last_bit_of_a_predictor_changes_no_imputed_value(family, share):
    rng = np.random.default_rng(0)
    data = cohort(150, family, 0).assign(site=rng.choice(list("abc"), 150))
    data = with_gaps(data, 1, columns=[*COEF.index, "site"])
    formula = formula_for(family, "age + male + grade + log(marker) + site")

    def imputations(table):
        plan = plan_for(formula, table, None, family=family, impute=2)
        _, for_fitting, imputer = plan.completed([table], 0, for_fitting=True)
        return pd.concat([*for_fitting, *imputer.completions(table, 0)])

    expected = imputations(data)
    for name in COEF.index:
        moved = np.nextafter(data[name], rng.choice([-np.inf, np.inf]))
        found = imputations(data.assign(**{name: moved.where(rng.random(150) < share, data[name])}))
        pd.testing.assert_frame_equal(found, expected, rtol=1e-14, atol=1e-300)


def test_what_a_group_shares_is_taken_from_its_other_rows():
    data = grouped(30, 5, "gaussian", 0)
    gappy = with_gaps(data, 0).assign(age=lambda d: d["age"].mask(d["patient"] == 101))
    for table in completed(f"y ~ {TERMS} + (1 | patient)", gappy, 2):
        assert table["male"].tolist() == data["male"].tolist()
        assert (table.groupby("patient")["age"].nunique() == 1).all()


def test_only_predictors_are_imputed():
    data = with_gaps(registry(100, 0), 0, 0.1, columns=["age", "site", "time"])
    plan = plan_for(
        "Surv(entry, time, event) ~ age + strata(site)", data, None, family="cox", impute=2
    )
    with pytest.warns(stantl.StantlWarning, match=r"Dropped .* in 'time', 'site'\.$"):
        tables = plan.completed([data], 0, for_fitting=True)[1]
    assert tables[0].index.equals(data.dropna(subset=["site", "time"]).index)


def test_rows_without_gaps_are_fitted_once():
    data = mixed_rows(40, 0)
    plain, found = (quick("y ~ x + g", data, None, impute=count) for count in (None, 5))
    pd.testing.assert_frame_equal(found.summary(), plain.summary())
    pd.testing.assert_frame_equal(*(fit.validate(mixed_rows(30, 1)) for fit in (found, plain)))
    assert found.predict(data[:1].assign(x=np.nan))["estimate"].notna().all()


@pytest.mark.parametrize(
    ("make", "impute", "message"),
    [
        (lambda d: d.assign(x=np.nan), 5, "'x' is missing in every row"),
        (lambda d: d.assign(g=None), 5, "'g' is missing in every row"),
        (lambda d: d, 1, "at least 2"),
        (lambda d: d, True, "how many imputations"),
        (lambda d: [d, d], 2, "leave impute= out"),
        (lambda d: [], None, "empty list"),
        (lambda d: [d, d[1:]], None, "it has 29 rows"),
        (lambda d: [d, d.drop(columns="z")], None, "only one has 'z'"),
        (lambda d: [d, d.set_axis(d.index + 1)], None, "other labels"),
        (lambda d: [d, d[::-1].reset_index(drop=True)], None, "'y' has other values"),
        (lambda d: [d, d.assign(x=d["x"][1:])], None, "other rows of it are incomplete"),
        (lambda d: [d, d.replace({"g": {"c": "d"}})], None, "Only some of the completed tables"),
    ],
)
def test_what_cannot_be_pooled_is_named(make, impute, message):
    with pytest.raises(ValueError, match=message):
        stantl.fit("y ~ x + g", make(mixed_rows(30, 0)), None, impute=impute)


def test_an_empty_column_is_named_for_source_too():
    data = cohort(30, "gaussian", 0).assign(age=np.nan)
    with pytest.raises(ValueError, match="'age' is missing in every row"):
        stantl.evaluate("y ~ source()", data, stantl.Source(COEF), impute=5)


@pytest.mark.slow
def test_the_missing_extra_is_named():
    code = """
import sys, stantl
sys.modules["sklearn"] = None
try:
    stantl.fit("y ~ x", {"x": [1, 2, None, 4, 3], "y": [1, 3, 2, 5, 1]}, None, impute=2)
except ValueError as error:
    print(error)
"""
    assert "stantl[impute]" in python(code).stdout


def test_the_least_ess_is_held_to_the_chains_of_one_imputation(gappy):
    with pytest.warns(stantl.StantlWarning, match=r"ESS is \d+ \(under 200\)"):
        stantl.fit("y ~ x + z", gappy, None, impute=3, **FAST | {"draws": 20, "prior": "pcp"})


def test_what_a_group_shares_is_copied_when_scoring_too():
    data = grouped(60, 4, "bernoulli", 0)
    gappy = data.assign(male=data["male"].where(data.groupby("patient").cumcount() < 2))
    source, formula = stantl.Source({"Intercept": -2.3, **COEF}), f"y ~ {TERMS} + (1 | patient)"
    expected = stantl.evaluate(formula, data, source).validate()
    found = stantl.evaluate(formula, gappy, source, impute=3)
    for new in (None, gappy.assign(patient=gappy["patient"] + 1000)):
        pd.testing.assert_frame_equal(found.validate(new), expected)


def test_a_limit_is_checked_before_any_imputing(gappy, monkeypatch):
    monkeypatch.setattr("stantl.imputation.imputer._equations", pytest.fail)
    with pytest.raises(ValueError, match="chains × draws × terms"):
        stantl.fit("y ~ g", gappy, None, impute=1000, chains=2, draws=20000)


def test_what_was_recorded_at_one_visit_is_copied_with_a_warning():
    data = grouped(30, 4, "gaussian", 0)
    gappy = data.assign(age=data["age"].mask(data["patient"].duplicated()))
    plan = plan_for(f"y ~ {TERMS} + (1 | patient)", gappy, None, impute=2)
    with pytest.warns(
        stantl.StantlWarning, match="one value of 'age', which is taken as a constant"
    ):
        tables = plan.completed([gappy], 0, for_fitting=True)[1]
    assert tables[0]["age"].tolist() == data["age"].tolist()
