"""A model that is known only by a column of predictions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from sklearn import metrics

import stantl
from tests import warned
from tests.cohorts import COEF, cohort
from tests.helpers import DATA, FAMILIES, formula_for
from tests.warned import tolerating

TERMS = " + ".join(COEF.index)
SHORT = {"chains": 1, "draws": 400, "seed": 1}
from_predictions = stantl.Source.from_predictions
evaluate = tolerating(stantl.evaluate, warned.FALSE_ALARMS)
fit = tolerating(stantl.fit, warned.FALSE_ALARMS)


def scored(family, n, seed=1, change=0.0):
    """A cohort with the column "guess", the source of that column, and the model behind it."""
    model = stantl.fit_source(formula_for(family, TERMS), cohort(3000, family, 0), family=family)
    data, time = cohort(n, family, seed, change=change), 2.0 if family == "cox" else None
    guess = model.predict(data, times=time)["estimate"]
    data["guess"] = 1 - guess if time else guess
    return data, from_predictions("guess", family=family, time=time), model


def by_metric(table):
    return table.query("model == 'source'").set_index("metric")["estimate"]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_linear_model_scores_the_same_as_predictions_and_as_coefficients(family):
    data, source, model = scored(family, 300)
    options = {"times": 2} if family == "cox" else {}
    if family == "cox":  # both then know the baseline at one time only
        surviving = model.predict(data[:1], times=2)["estimate"].iloc[0]
        centre = model.predict(data[:1], scale="link")["estimate"].iloc[0]
        model = stantl.as_source(model, survival={2: surviving}, centre=centre)
    ours, theirs = (
        evaluate(formula_for(family, "source()"), data, one).validate(**options)
        for one in (source, model)
    )
    kept = (ours["metric"] != "coverage") | (family != "gaussian")  # which needs the model's σ
    pd.testing.assert_frame_equal(ours[kept], theirs[kept], rtol=1e-5, atol=1e-7)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_the_metrics_of_tied_risks_are_scikit_learns(seed):
    rng = np.random.default_rng(seed)
    risk = rng.integers(1, 20, 200) / 20
    data = pd.DataFrame({"my risk": risk, "y": rng.random(200) < risk**1.3}).sort_values("y")
    source = from_predictions("my risk", family="bernoulli")
    found = by_metric(evaluate("y ~ source()", data, source).validate())
    assert found["auc"] == pytest.approx(metrics.roc_auc_score(data["y"], data["my risk"]))
    assert found["brier"] == pytest.approx(metrics.brier_score_loss(data["y"], data["my risk"]))
    assert found["o_e"] == pytest.approx(data["y"].mean() / risk.mean())


def test_the_rmse_is_scikit_learns():
    data, source, _ = scored("gaussian", 100)
    found = by_metric(evaluate("y ~ source()", data, source).validate())
    assert found["rmse"] == pytest.approx(metrics.root_mean_squared_error(data["y"], data["guess"]))


def test_the_metrics_of_risks_by_a_time_are_scikit_survivals():
    theirs, (data, source, _) = pytest.importorskip("sksurv.metrics"), scored("cox", 500)
    found = by_metric(evaluate("Surv(time, event) ~ source()", data, source).validate(times=2))
    y = np.rec.fromarrays([data["event"] > 0, data["time"]])
    c_index = theirs.concordance_index_censored(y["f0"], y["f1"], data["guess"])[0]
    assert found["c_index"] == pytest.approx(c_index)
    assert found["auc"] == pytest.approx(
        theirs.cumulative_dynamic_auc(y, y, data["guess"], 2)[0][0]
    )
    assert found["brier"] == pytest.approx(theirs.brier_score(y, y, 1 - data["guess"], 2)[1][0])


@pytest.mark.parametrize("scale", ["response", "link", "score"])
def test_with_many_rows_a_fit_is_logistic_recalibration(scale):
    rng = np.random.default_rng(0)
    eta = rng.normal(-1, 2, 4000)
    column = {"response": special.expit(eta), "link": eta, "score": np.round(10 * eta + 60)}[scale]
    data = pd.DataFrame({"guess": column, "y": rng.random(4000) < special.expit(0.5 + 0.5 * eta)})
    source = from_predictions("guess", family="bernoulli", scale=scale)
    x = sm.add_constant(column if scale == "score" else eta)
    expected = sm.Logit(data["y"].to_numpy(float), x).fit(disp=0)
    found = fit("y ~ source()", data, source, family="bernoulli", **SHORT).summary()
    assert np.abs((found["estimate"] - expected.params) / expected.bse).max() < 0.4
    np.testing.assert_allclose(found["std_error"], expected.bse, rtol=0.25)


@pytest.mark.parametrize("formula", ["y ~ source() + .", "y ~ .", f"y ~ {TERMS}"])
def test_other_terms_start_at_zero_and_a_changed_one_is_found(formula):
    data, source, _ = scored("gaussian", 300, change=1.0)
    found = fit(formula, data, source, **SHORT)
    table = found.summary().set_index("term")
    assert table["source"].to_dict() == {"Intercept": 0, "guess": 1} | dict.fromkeys(COEF.index, 0)
    assert table["estimate"]["male"] == pytest.approx(1, abs=4 * table["std_error"]["male"])
    assert table["shrinkage"][COEF.index].idxmin() == "male"
    assert list(found.matches().iloc[:, -1]).count("starts at 0") == len(COEF)


def test_a_declared_term_is_new():
    data, source, _ = scored("bernoulli", 200)
    found = fit("y ~ age + male", data, source, family="bernoulli", new_terms=["age"], **SHORT)
    table = found.summary().set_index("term")["source"]
    assert np.isnan(table["age"]) and table["male"] == 0


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_does_the_whole_job_with_gaps_and_groups(family, tmp_path):
    data, source, _ = scored(family, 120)
    data = data.assign(site=np.arange(120) % 6, age=data["age"].where(data.index % 9 > 0))
    formula = formula_for(family, "source() + age + (1 | site)")
    times = {"times": 2} if family == "cox" else {}
    options = {"family": family, "impute": 2, "prior": "pcp", **SHORT, "draws": 200}
    found, new = fit(formula, data, source, **options), data.dropna()[:5]
    found.save(tmp_path / "fit.json")
    loaded = stantl.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.predict(new, **times), found.predict(new, **times))
    ours, theirs = (tolerating(one.validate, warned.HIGH_K)(**times) for one in (found, loaded))
    pd.testing.assert_frame_equal(ours, theirs)
    updated = stantl.as_source(stantl.as_source(found).equation(**times))
    unseen = found.predict(new.drop(columns="site"), None, scale="link")["estimate"]
    np.testing.assert_allclose(updated.predict(new, scale="link")["estimate"], unseen, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "bernoulli"},
        {"family": "poisson", "scale": "link"},
        {"family": "gaussian", "scale": "score"},
        {"family": "cox", "time": 2},
        {"family": "cox", "scale": "score"},
    ],
)
def test_the_sheet_the_equation_and_the_file_all_keep_what_it_is(options, tmp_path):
    data, source = scored(options["family"], 150)[0], from_predictions("guess", **options)
    data["guess"] = data["guess"].rank() / 200
    source.save(tmp_path / "source.json")
    source.sheet(data, path=tmp_path / "sheet.csv")
    formula = formula_for(options["family"], "source() + age")
    settings = {"family": options["family"], "prior": "pcp", **SHORT, "draws": 50}
    expected = fit(formula, data, source, **settings).summary()
    for form in (tmp_path / "source.json", tmp_path / "sheet.csv", source.equation()):
        pd.testing.assert_frame_equal(fit(formula, data, form, **settings).summary(), expected)


def test_the_fixtures_of_predictions_open():
    source = stantl.load(DATA / "saved" / "source-predictions-v6.json")
    assert source.predict({"guess": [0.25]}, times=2)["estimate"][0] == pytest.approx(0.75)
    assert "known only by its predictions" in repr(source)


def test_the_report_says_what_the_source_is(tmp_path):
    data, source, _ = scored("bernoulli", 200)
    found = fit("y ~ source() + male", data, source, family="bernoulli", **SHORT)
    tolerating(found.report, warned.HIGH_K)(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "known only by its predictions" in page and "logit_of(guess)" in page


def test_a_score_has_no_calibration():
    data = scored("bernoulli", 300)[0].assign(points=lambda d: np.round(30 * d["guess"]))
    source = from_predictions("points", family="bernoulli", scale="score")
    with pytest.warns(stantl.StantlWarning, match="can rank rows but not predict"):
        found = by_metric(stantl.evaluate("y ~ source()", data, source).validate()).dropna()
    assert found.to_dict() == {
        "auc": pytest.approx(metrics.roc_auc_score(data["y"], data["points"]))
    }
    with pytest.raises(ValueError, match="can rank rows"):
        source.predict(data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(guess=100 * d["guess"]), "between 0 and 1. If these are percentages"),
        (lambda d: d.assign(guess=d["guess"] - 0.5), r"'guess' has the value -0.*and 1. For a lin"),
        (lambda d: d.rename(columns={"guess": "Guess"}), "predictions are needed.*'guess'"),
        (lambda d: d.assign(guess="high"), "guess"),
    ],
)
def test_a_column_that_holds_no_risks_is_refused_everywhere(change, message):
    data, source, _ = scored("bernoulli", 60)
    for call in (
        lambda: stantl.evaluate("y ~ source()", change(data), source),
        lambda: stantl.fit("y ~ .", change(data), source, family="bernoulli"),
        lambda: source.predict(change(data)),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_risk_of_exactly_0_or_1_is_moved_with_a_warning():
    data, source, _ = scored("bernoulli", 200)
    data.loc[[0, 1, 199], "guess"] = [0, 0, 1]
    with pytest.warns(stantl.StantlWarning, match="exactly 0 or 1"):
        found = by_metric(evaluate("y ~ source()", data, source).validate())
    assert found["auc"] == pytest.approx(metrics.roc_auc_score(data["y"], data["guess"]))
    assert found["brier"] == pytest.approx(metrics.brier_score_loss(data["y"], data["guess"]), 1e-4)
    assert found.notna().all()


def test_risks_for_another_time_are_refused():
    data, source, _ = scored("cox", 200)
    evaluation = evaluate("Surv(time, event) ~ source()", data, source)
    for call in (
        evaluation.validate,
        evaluation.net_benefit,
        lambda times: source.predict(data, times=times),
    ):
        with pytest.raises(ValueError, match="risks by time 2, so they say nothing of time 1"):
            call(times=1)


def test_chances_of_surviving_in_place_of_risks_get_a_warning():
    data, source, _ = scored("cox", 400)
    data.loc[[3, 390], "guess"] = 1 - 1e-11  # which flatten a slope, but no ranks
    with pytest.warns(stantl.StantlWarning, match="1 less a chance of surviving"):
        stantl.evaluate("Surv(time, event) ~ source()", data.eval("guess = 1 - guess"), source)


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        ("risk", {"family": "cox"}, "time="),
        ("risk", {"family": "bernoulli", "time": 5}, "time= is only for"),
        ("risk", {"family": "cox", "time": 5, "scale": "link"}, "time= is only for"),
        ("risk", {"family": "cox", "time": -1}, "time must be"),
        ("risk", {"family": "bernoulli", "scale": "percent"}, "scale"),
        ([0.1, 0.2], {"family": "bernoulli"}, "name of the data's column"),
    ],
)
def test_the_arguments_are_checked(column, options, message):
    with pytest.raises(ValueError, match=message):
        from_predictions(column, **options)


def test_a_level_that_no_fitted_row_had_keeps_the_sources_prediction(tmp_path):
    data, source, _ = scored("gaussian", 60)
    data["ward"] = np.resize(["a", "b"], 60)
    fit("y ~ ward", data, source, **SHORT).save(tmp_path / "fit.json")
    found, new = stantl.load(tmp_path / "fit.json"), {"guess": [1, 1], "ward": ["a", "c"]}
    with pytest.warns(stantl.StantlWarning, match="No fitted row had the level 'c' of 'ward'"):
        assert np.ptp(found.predict(new)["estimate"]) == 0
    with pytest.raises(ValueError, match="nothing is known of its effect"):
        fit("y ~ ward", data, source, new_terms=["ward"], **SHORT).predict(new)


@pytest.mark.parametrize("family", ["gaussian", "bernoulli"])
@pytest.mark.parametrize("value", [0, 3])
def test_a_column_that_is_constant_in_the_rows_moves_no_prediction(family, value):
    data, source, _ = scored(family, 60)
    found = fit("y ~ age + pool", data.assign(pool=value), source, family=family, **SHORT)
    new = {"guess": [0.5, 0.5], "age": [60, 60], "pool": [value, 12_500]}
    assert np.ptp(found.predict(new)["estimate"]) < 1e-6


def test_risks_that_are_given_as_a_linear_predictor_get_a_warning():
    source = from_predictions("guess", family="bernoulli", scale="link")
    with pytest.warns(stantl.StantlWarning, match="If they are risks, leave scale= out"):
        evaluate("y ~ source()", scored("bernoulli", 100)[0], source)
