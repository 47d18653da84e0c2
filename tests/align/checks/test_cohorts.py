"""What is said of a messy cohort: its gaps, its codes, and rows that count more than once."""

import datetime
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import special

import stantl
from stantl.errors import collect_warnings
from tests.cohorts import COEF, cohort
from tests.helpers import aligned, formula_for, quick

COX = formula_for("cox")
RATIOS = stantl.Source(COEF, se=COEF.abs() / 10, family="cox")
SHORT = {"chains": 1, "draws": 200, "warmup": 200, "seed": 1, "prior": "pcp"}


def said(formula, data, source=None, family="cox"):
    with collect_warnings() as messages:
        aligned(formula, data, source, family)
    return " ".join(messages)


def test_timedeltas_are_refused_with_the_way_to_days():
    data = cohort(60, "cox", 0)
    lasting = data.assign(time=pd.to_timedelta(data["time"], unit="D"))
    for frame in (
        lasting,
        lasting.convert_dtypes(dtype_backend="pyarrow"),
        pl.from_pandas(lasting),
    ):
        with pytest.raises(ValueError, match=r"data\['time'\] / pd.Timedelta\(days=1\)"):
            stantl.fit(COX, frame, RATIOS, family="cox")
    result, days = (
        stantl.fit(COX, data, RATIOS, family="cox", **SHORT),
        lasting["time"][:2],
    )
    for times in (
        days,
        days[0],
        list(days),
        days.to_numpy(),
        datetime.timedelta(3),
        pl.Series(days),
    ):
        for call in (result.predict, result.validate):
            with pytest.raises(ValueError, match="To get days"):
                call(data, times=times)


def test_a_censoring_flag_is_found_by_the_source_by_its_name_or_by_its_heap():
    data = cohort(3000, "cox", 0)
    assert not said(COX, data, RATIOS)
    flag = data.assign(event=1 - data["event"])
    assert "censoring flag" in said(COX, flag, RATIOS)
    assert "censoring flag" in said(
        "Surv(time, CNSR) ~ age", flag.rename(columns={"event": "CNSR"})
    )
    assert not said("Surv(time, CNSR == 0) ~ age", flag.rename(columns={"event": "CNSR"}))
    assert not said("Surv(time, censored) ~ .", data.rename(columns={"event": "censored"}), RATIOS)
    ended = data.assign(event=data["time"] >= 2, time=data["time"].clip(None, 2))
    assert "heaped at the end" in said(COX, ended)


def test_an_accelerated_failure_time_model_is_no_cox_source():
    data = cohort(200, "cox", 0)
    table = pd.DataFrame(
        {"term": COEF.index, "estimate": -COEF.to_numpy(), "std.error": RATIOS.se.to_numpy()}
    )
    assert "accelerated-failure-time" in said(COX, data, table)
    table.loc[4] = ["(Intercept)", 3, 0.1]
    assert "no intercept" in said(COX, data[::30], table)
    table.loc[5] = ["Log(scale)", -0.2, 0.05]
    for source in (table, stantl.Source(table.set_index("term")["estimate"], se=0.1)):
        with pytest.raises(ValueError, match="accelerated-failure-time"):
            aligned(COX, data, source, "cox")
    with pytest.raises(ValueError, match=r"(?i)time ratio"):
        stantl.as_source("Term\tTime ratio (95% CI)\nmale\t0.61 (0.50-0.74)\nage\t0.97 (0.96-0.98)")


def test_dropped_rows_that_take_one_outcome_are_named():
    data = cohort(200, "cox", 0)
    censored, some = data["event"] == 0, data.index % 3 > 0
    message = said(COX, data.assign(time=data["time"].mask(censored)))
    assert f"all {censored.sum()} censored rows" in message
    assert "No censored rows are left" in said(COX, data.assign(event=data["event"].mask(censored)))
    assert "% of the censored rows but 0%" in said(
        COX, data.assign(age=data["age"].mask(censored & some))
    )
    assert said(COX, data.assign(age=data["age"].mask(some))).endswith(
        "'age'. To keep the rows that lack only predictors, pass impute=10."
    )
    data = cohort(200, "bernoulli", 0).assign(age=lambda d: d["age"].mask((d["y"] == 1) & some))
    with pytest.warns(stantl.StantlWarning, match="% of the events but 0% of the non-events"):
        stantl.fit_source("y ~ .", data, family="bernoulli")


def test_event_codes_are_read_before_rows_are_dropped():
    data = cohort(60, "cox", 0).assign(event=lambda d: d["event"] + 1)
    with pytest.raises(ValueError, match="no events"):
        said(COX, data.assign(age=data["age"].mask(data["event"] == 2)))
    data.loc[:5, ["event", "age"]] = 0, np.nan
    with pytest.raises(ValueError, match="values '0', '1', '2'"):
        said(COX, data)


def test_overdispersed_groups_warn_with_the_dispersion():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"x": rng.normal(size=60), "n": rng.integers(100, 200, 60)})
    formula, eta = "cbind(k, n - k) ~ x", 0.6 * data["x"]
    honest = data.assign(k=rng.binomial(data["n"], special.expit(eta)))
    assert stantl.fit_source(formula, honest, family="binomial").n == 60
    data["k"] = rng.binomial(data["n"], special.expit(eta + rng.normal(size=60)))
    outcome = np.column_stack([data["k"], data["n"] - data["k"]])
    glm = sm.GLM(outcome, sm.add_constant(data["x"]), sm.families.Binomial()).fit()
    dispersion = glm.pearson_chi2 / glm.df_resid
    with pytest.warns(stantl.StantlWarning, match=f"dispersion is {dispersion:.1f}.*cbind"):
        stantl.fit_source(formula, data, family="binomial")
    with pytest.warns(stantl.StantlWarning, match="overdispersed"):
        stantl.fit(formula, data, None, family="binomial", **SHORT)
    remedy = f"cbind(round(k / {dispersion}), round((n - k) / {dispersion})) ~ x"
    found = stantl.fit_source(remedy, data, family="binomial").se
    np.testing.assert_allclose(found, glm.bse * np.sqrt(dispersion), rtol=0.1)


@pytest.mark.parametrize("dtype", [float, np.float32])
def test_counts_that_miss_a_whole_number_by_rounding(dtype):
    data = pd.DataFrame({"x": np.arange(101) % 7, "share": np.arange(101, dtype=dtype) / 100})
    y = aligned("cbind(share * 100, 100 - share * 100) ~ x", data, None, "binomial").rows.y
    assert y.as_array().tolist() == [[k, 100 - k] for k in range(101)]
    counts = aligned("I(share * 100) ~ x", data, None, "poisson").rows.y
    assert counts.values.tolist() == [*range(101)]
    with pytest.raises(ValueError, match=r"the value 7\.0001,"):
        aligned("I(0 * share + 7.0001) ~ x", data, None, "poisson")


def test_statas_missing_values_are_missing():
    data = cohort(40, "cox", 0).astype(float)
    data.loc[3, "age"] = data.loc[9, "event"] = data.loc[20, "time"] = np.nan
    data.to_stata(file := io.BytesIO(), write_index=False)
    read = pd.read_stata(io.BytesIO(file.getvalue()), convert_missing=True)
    for frame in (read, pd.read_csv(io.StringIO(data.to_csv(index=False, na_rep=".")))):
        with pytest.warns(stantl.StantlWarning, match="Dropped 3 of 40"):
            found = aligned(COX, frame, None, "cox")
        np.testing.assert_allclose(found.rows.x[:, 1:], data.dropna()[COEF.index])


@pytest.mark.parametrize("right", [".", "male + grade"])
def test_rows_of_the_source_fit_count_twice(right, tmp_path):
    data, formula = cohort(300, "bernoulli", 0).sample(frac=1, random_state=0), f"y ~ {right}"
    first = stantl.fit(formula, data[:80], None, family="bernoulli", **SHORT)
    first.save(tmp_path / "fit.json")
    for source in (first, stantl.as_source(first), tmp_path / "fit.json"):
        assert "80 of these rows were already fitted" in said(
            formula, data[:100], source, "bernoulli"
        )
    assert "already" not in said(formula, data[80:].reset_index(drop=True), first, "bernoulli")
    with pytest.warns(stantl.StantlWarning, match="80 of these 80 are rows that were fitted"):
        first.validate(data[:80].sort_values("age", ignore_index=True))


def test_some_fitted_rows_among_new_ones():
    data = cohort(200, "gaussian", 0).sample(frac=1, random_state=0)
    data["y"] += np.arange(200) / 1000  # ten shared rows are too few to show beside chance repeats
    first = quick("y ~ .", data[:60], None)
    assert len(first.validate(data[60:].reset_index(drop=True))) == 4
    with pytest.warns(stantl.StantlWarning, match="10 of these 150 are rows that were fitted"):
        first.validate(data[50:].reset_index(drop=True))


@pytest.mark.parametrize("right", [".", "marker", "age + male", "male + grade"])
def test_runs_of_the_same_predictors_may_be_clusters(right):
    patients = cohort(30, "gaussian", 0).sample(frac=1, random_state=0)
    visits = patients.loc[patients.index.repeat(5)]
    visits = visits.assign(y=visits["y"] + np.random.default_rng(0).normal(size=150))
    assert "runs with the same predictors" in said(f"y ~ {right}", visits, None, "gaussian")


@pytest.mark.parametrize("right", ["male", "male + grade", "age", "age + male + grade"])
@pytest.mark.parametrize("by", [["y"], ["male"], ["y", "grade", "male"], ["male", "grade", "age"]])
@pytest.mark.parametrize("n", [40, 2000])
def test_sorting_makes_no_clusters(right, by, n):
    data = cohort(n, "bernoulli", 0).sample(frac=1, random_state=0).sort_values(by)
    assert not said(f"y ~ {right}", data, None, "bernoulli")
