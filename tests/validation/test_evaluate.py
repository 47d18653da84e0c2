"""A published model alone: its metrics of risk and net benefit, and paired comparisons."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import special, stats
from sklearn import metrics

import stantl
from stantl.families.partial_likelihood import RiskSets
from stantl.formula.splines import restricted_cubic
from stantl.outcomes import Survival
from tests import warned
from tests.cohorts import COEF, cohort
from tests.helpers import FAMILIES, formula_for, gbsg, standard_errors
from tests.warned import tolerating

SHORT = {"chains": 1, "seed": 1, "engine": "embedded"}
SE = {"age": 0.005, "male": 0.1, "grade": 0.07, "marker": 0.06}
LOGISTIC = stantl.Source(
    {"Intercept": -3, **1.4 * COEF}, se={"Intercept": 0.3, **SE}, family="bernoulli"
)
COX = stantl.as_source(dict(1.4 * COEF), se=SE, survival={2: 0.6, 4: 0.3}, centre=3)
SOURCES = {"bernoulli": (LOGISTIC, None), "cox": (COX, 2)}


def by_metric(table, model="source"):
    return table[table["model"] == model].set_index("metric")[["estimate", "conf_low", "conf_high"]]


def evaluated(family, data):
    return tolerating(stantl.evaluate, warned.FALSE_ALARMS)(
        formula_for(family, "source()"), data, SOURCES[family][0]
    )


def spline(x):
    return restricted_cubic(np.asarray(x), np.quantile(x, [0.1, 0.5, 0.9]).tolist(), {})


@pytest.fixture(scope="module", params=list(SOURCES))
def updated(request):
    family, (source, times) = request.param, SOURCES[request.param]
    data = cohort(150, family, 1, change=-1.5)
    fit = stantl.fit(formula_for(family), data, source, family=family, **SHORT)
    return fit, family, data, times


def test_the_rotterdam_model_on_gbsg_gives_the_values_from_r():
    found = stantl.evaluate("Surv(years, died) ~ source()", *gbsg())
    expected = {"c_index": 0.6524, "calibration_slope": 1.055, "o_e": 1.018, "ici": 0.030}
    expected |= {"brier": 0.2239}  # with the weights of survival::rttright
    table = by_metric(found.validate(times=5))["estimate"]
    assert table[list(expected)].to_dict() == pytest.approx(expected, abs=0.001)
    assert table["scaled_brier"] == pytest.approx(1 - 0.2239 / (0.5084 * 0.4916), abs=0.001)
    benefits = found.net_benefit([0.4, 0.5, 0.6])
    assert benefits["model"].unique().tolist() == ["source", "treat_all"]
    expected = [0.1886, 0.1317, 0.0652, 0.1806, 0.0167, -0.2291]
    np.testing.assert_allclose(benefits["estimate"], expected, atol=1e-4)


def test_logistic_metrics_equal_other_libraries():
    data = cohort(500, "bernoulli", 0)
    y, risk = data["y"], LOGISTIC.predict(data)["estimate"]
    found = by_metric(evaluated("bernoulli", data).validate())
    assert found.index[-3:].tolist() == ["o_e", "ici", "scaled_brier"]
    smooth = sm.Logit(y, sm.add_constant(spline(special.logit(risk)))).fit(disp=0).get_prediction()
    wilson = stats.binomtest(y.sum(), 500).proportion_ci(method="wilson")
    np.testing.assert_allclose(found.loc["o_e"], np.array([y.mean(), *wilson]) / risk.mean())
    assert found["estimate"]["ici"] == pytest.approx(
        np.abs(smooth.predicted - risk).mean(), abs=1e-4
    )
    assert found["estimate"]["scaled_brier"] == pytest.approx(metrics.r2_score(y, risk))
    ax = evaluated("bernoulli", data).plot()
    across, up = ax.lines[1].get_data()
    order, band = np.argsort(risk), ax.collections[1].get_paths()[0].vertices
    np.testing.assert_allclose(
        up, np.interp(across, risk[order], smooth.predicted[order]), atol=2e-3
    )
    lowest = np.interp(across[0], risk[order], smooth.conf_int()[order, 0])
    assert band[:, 1].min() == pytest.approx(lowest, abs=2e-3)
    pyplot.close("all")


def test_survival_metrics_equal_other_libraries():
    lifelines, scores = pytest.importorskip("lifelines"), pytest.importorskip("sksurv.metrics")
    data = cohort(500, "cox", 0)
    found = by_metric(evaluated("cox", data).validate(times=4))["estimate"]
    surviving = COX.predict(data, times=4)["estimate"].to_numpy()
    observed = lifelines.KaplanMeierFitter().fit(data["time"], data["event"]).predict(4)
    assert found["o_e"] == pytest.approx((1 - observed) / (1 - surviving.mean()))
    assert np.mean(surviving ** np.exp(found["calibration_intercept"])) == pytest.approx(observed)
    y = np.rec.fromarrays([data["event"] > 0, data["time"]])
    own, null = (scores.brier_score(y, y, s, 4)[1][0] for s in (surviving, np.full(500, observed)))
    assert (found["brier"], found["scaled_brier"]) == pytest.approx((own, 1 - own / null))
    frame = pd.DataFrame(spline(np.log(-np.log(surviving)))).add_prefix("s")
    frame = frame.assign(time=data["time"].clip(upper=4), event=data["event"] * (data["time"] <= 4))
    smooth = (
        lifelines.CoxPHFitter().fit(frame, "time", "event").predict_survival_function(frame, [4])
    )
    assert found["ici"] == pytest.approx(np.abs(smooth.iloc[0] - surviving).mean(), abs=2e-4)


@pytest.mark.parametrize("family", list(SOURCES))
def test_net_benefit_equals_dcurves(family):
    dcurves = pytest.importorskip("dcurves")
    data, (source, time), thresholds = cohort(400, family, 0), SOURCES[family], [0.1, 0.35, 0.6]
    predicted = source.predict(data, times=time)["estimate"]
    outcome = (
        {"outcome": "event", "time": time, "time_to_outcome_col": "time"}
        if time
        else {"outcome": "y"}
    )
    frame = data.assign(source=1 - predicted if time else predicted)
    theirs = dcurves.dca(data=frame, modelnames=["source"], thresholds=thresholds, **outcome)
    ours = evaluated(family, data).net_benefit(thresholds, times=time)
    assert list(ours)[:5] == ["model", "threshold", "estimate", "conf_low", "conf_high"]
    np.testing.assert_allclose(
        ours["estimate"], theirs.query("model != 'none'")["net_benefit"], atol=1e-12
    )


def test_score_residuals_are_those_of_statsmodels():
    data = cohort(200, "cox", 0).sample(frac=1, random_state=0)
    x, y = data[COEF.index].to_numpy(), data[["time", "event"]].to_numpy()
    theirs = np.nan_to_num(sm.PHReg(y[:, 0], x, y[:, 1]).score_residuals(COEF.to_numpy()))
    sets = RiskSets(Survival.from_array(y), x, x @ COEF.to_numpy())
    np.testing.assert_allclose(sets.score_residuals().sum(axis=0), theirs.sum(axis=0))
    # A row's residual is the gradient's change with the row's weight.
    again = np.append(np.arange(200), 0)
    twice = RiskSets(Survival.from_array(y[again]), x[again], x[again] @ COEF.to_numpy())
    change = twice.derivatives()[0] - sets.derivatives()[0]
    np.testing.assert_allclose(sets.score_residuals()[0], change, rtol=0.1, atol=0.02)


@given(st.integers(0, 1000), st.sampled_from(list(SOURCES)))
def test_the_order_of_rows_changes_nothing(seed, family):
    data, times = cohort(80, family, seed).round({"time": 1}), SOURCES[family][1]
    both = [evaluated(family, rows) for rows in (data, data.sample(frac=1, random_state=0))]
    pd.testing.assert_frame_equal(
        *(tolerating(one.validate, warned.HIGH_K)(times=times) for one in both)
    )
    tables = [
        tolerating(one.net_benefit, warned.HIGH_K, warned.FALSE_ALARMS)([0, 0.4, 0.99], times=times)
        for one in both
    ]
    pd.testing.assert_frame_equal(*tables)
    table = tables[0].dropna()
    assert table["estimate"].between(table["conf_low"], table["conf_high"]).all()


def test_grouped_rows_score_as_their_trials():
    grouped = cohort(150, "binomial", 0)
    single = pd.concat(
        grouped.loc[grouped.index.repeat(grouped[k])].assign(y=k == "yes") for k in ("yes", "no")
    )
    both = (
        stantl.evaluate("cbind(yes, no) ~ source()", grouped, LOGISTIC),
        evaluated("bernoulli", single),
    )
    pd.testing.assert_frame_equal(*(one.validate()[-3:] for one in both), atol=1e-4)
    # A row's trials were sampled together, which can only widen an interval.
    ours, theirs = (one.net_benefit() for one in both)
    assert np.allclose(ours["estimate"], theirs["estimate"])
    assert (ours["conf_low"] <= theirs["conf_low"] + 1e-12).all()
    assert (ours["conf_high"] >= theirs["conf_high"] - 1e-12).all()


@pytest.mark.parametrize("values", [1, 2, 3])
def test_with_few_risks_the_curve_passes_through_each_groups_share(values):
    data = cohort(300, "bernoulli", 0).assign(grade=lambda d: d["grade"].clip(upper=values))
    source = stantl.Source({"Intercept": -2, "grade": 0.4}, se=0.1)
    risk = special.expit(0.4 * data["grade"] - 2)
    found = by_metric(stantl.evaluate("y ~ grade", data, source).validate())
    expected = np.abs(data.groupby("grade")["y"].transform("mean") - risk).mean()
    assert found["estimate"]["ici"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("family", list(FAMILIES))
def test_an_evaluation_is_the_source_side_of_a_fit(family):
    # The fit's reference grade is not the source's, which leaves a constant in a Cox baseline.
    theirs, ours = "age + factor(grade)", "age + relevel(factor(grade), ref=3)"
    source = stantl.fit_source(formula_for(family, theirs), cohort(800, family, 0), family=family)
    data, times = cohort(100, family, 1), 2 if family == "cox" else None
    short = SHORT | {"draws": 100, "warmup": 100}
    fit = stantl.fit(formula_for(family, ours), data, source, family=family, **short)
    alone = stantl.evaluate(formula_for(family, "source()"), data, source).validate(times=times)
    pd.testing.assert_frame_equal(
        by_metric(tolerating(fit.validate, warned.HIGH_K)(times=times)), by_metric(alone)
    )
    if times:
        risks = 1 - source.predict(data, times=2)["estimate"]
        observed = 1 - stats.ecdf(
            stats.CensoredData.right_censored(data["time"], data["event"] == 0)
        ).sf.evaluate(2)
        assert by_metric(alone)["estimate"]["o_e"] == pytest.approx(observed / risks.mean())


def test_a_baseline_follows_a_source_that_is_recoded():
    data = cohort(200, "cox", 0)
    source = stantl.as_source({"male[T.0]": -0.5, "age": 0.03}, se=[0.1, 0.005], survival={2: 0.9})
    found = by_metric(
        stantl.evaluate("Surv(time, event) ~ male + age", data, source).validate(times=2)
    )
    same = stantl.as_source(
        {"male": 0.5, "age": 0.03}, se=[0.1, 0.005], survival={2: 0.9}, centre=0.5
    )
    expected = by_metric(
        stantl.evaluate("Surv(time, event) ~ source()", data, same).validate(times=2)
    )
    pd.testing.assert_frame_equal(found, expected)


def test_a_source_that_gives_no_risks_says_what_to_pass():
    data, formula = cohort(200, "cox", 0), "Surv(time, event) ~ source()"
    for source, options, times, message in (
        (stantl.Source(COEF, se=SE), {}, 2, r"survival=\{time"),
        (COX, {}, 3, "at time 3.*only at 2, 4"),
        (COX, {"missing_terms": ["age"]}, 2, "Without 'age'"),
    ):
        found = stantl.evaluate(formula, data, source, **options)
        with pytest.warns(stantl.StantlWarning, match=message):
            table = by_metric(found.validate(times=times))["estimate"]
        assert (table.notna()["auc"], table.notna()["brier"]) == (True, False)
        for ask in (found.net_benefit, found.plot):
            with pytest.raises(ValueError, match=message):
                ask(times=times)
    with pytest.warns(stantl.StantlWarning, match="no intercept"):
        stantl.evaluate("y ~ .", cohort(200, "bernoulli", 0), stantl.Source(COEF, se=SE)).validate()


@pytest.mark.parametrize("unit", [365, 0.01])
def test_times_in_other_units_than_the_baseline_get_a_message(unit):
    data = cohort(200, "cox", 0).query("time > 0.1").assign(time=lambda d: d["time"] * unit)
    with pytest.warns(stantl.StantlWarning, match="same units"):
        assert np.isnan(
            by_metric(evaluated("cox", data).validate())["estimate"]["calibration_intercept"]
        )


def test_bad_calls_name_their_cause(fitted, source, target):
    counts, found = cohort(50, "poisson", 0), evaluated("cox", cohort(100, "cox", 0))
    for call, message in (
        (lambda: stantl.evaluate("y ~ .", counts, stantl.Source(COEF, se=SE)), "family="),
        (lambda: stantl.evaluate("y ~ .", target, [source, source]), "one source"),
        (lambda: stantl.evaluate("y ~ .", target, None), "one source"),
        (lambda: found.net_benefit(), "times="),
        (lambda: found.net_benefit([10, 20], times=2), "percentages"),
        (lambda: found.plot("coef"), "kind"),
        (lambda: fitted.net_benefit(), "needs risks"),
        (lambda: fitted.validate(against="truth"), "'source' or another Fit"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_paired_interval_is_that_of_the_rows_differences(updated):
    fit, family, _, times = updated
    new = cohort(2000, family, 2, change=-1.5)
    table = fit.validate(new, times=times, against="source")
    plain = fit.validate(new, times=times)
    pd.testing.assert_frame_equal(table[: len(plain)], plain)
    gaps, ours, theirs = (by_metric(table, name) for name in ("difference", "transfer", "source"))
    np.testing.assert_allclose(gaps["estimate"], ours["estimate"] - theirs["estimate"])
    assert gaps["conf_high"]["brier"] < 0
    assert (standard_errors(gaps) < np.hypot(*map(standard_errors, (ours, theirs))))["auc"]
    if family == "bernoulli":
        losses = [(one.predict(new)["estimate"] - new["y"]) ** 2 for one in (fit, LOGISTIC)]
        expected = stats.ttest_rel(*losses).confidence_interval()
        np.testing.assert_allclose(gaps.loc["brier"][1:], expected, rtol=0.01)


@pytest.mark.slow
def test_paired_standard_errors_are_those_of_a_bootstrap(updated):
    _, family, data, times = updated
    fit = stantl.fit(
        formula_for(family), data, SOURCES[family][0], family=family, **SHORT, draws=50
    )
    new = cohort(400, family, 2, change=-1.5)

    def gaps(rows):
        return by_metric(
            tolerating(fit.validate, warned.HIGH_K, warned.FALSE_ALARMS)(
                rows, times=times, against="source"
            ),
            "difference",
        )

    samples = [gaps(new.sample(400, replace=True, random_state=k))["estimate"] for k in range(60)]
    ratios = (gaps(new)["conf_high"] - gaps(new)["estimate"]) / 1.97 / np.std(samples, axis=0)
    assert ratios.drop("ici").between(0.75, 1.4).all(), ratios


@pytest.mark.slow
@pytest.mark.newest
def test_against_another_fit_both_sides_are_left_out(updated):
    fit, family, data, times = updated
    other = stantl.fit(formula_for(family, "age"), data, None, family=family, **SHORT)
    new = cohort(100, family, 2).assign(marker=lambda d: d["marker"].mask(d.index % 9 == 0))
    for rows in (None, new):
        table = tolerating(fit.validate, warned.DROPPED, warned.HIGH_K)(
            rows, times=times, against=other
        )
        complete = None if rows is None else rows.dropna()
        ours, theirs = (
            by_metric(tolerating(f.validate, warned.HIGH_K)(complete, times=times), "transfer")
            for f in (fit, other)
        )
        np.testing.assert_allclose(
            by_metric(table, "difference")["estimate"], (ours - theirs)["estimate"]
        )
    with pytest.raises(ValueError, match="no source"):
        other.validate(against="source")
    fewer = stantl.fit(formula_for(family, "age"), data[5:], None, family=family, **SHORT)
    with pytest.raises(ValueError, match="same rows"):
        fit.validate(against=fewer)


def test_the_decision_curve_draws_the_net_benefit(updated, tmp_path):
    fit, _, _, times = updated
    table = tolerating(fit.net_benefit, warned.HIGH_K)(times=times)
    lines = {
        line.get_label(): line
        for line in tolerating(fit.plot, warned.HIGH_K)("decision", times=times).lines
    }
    for model, rows in table.groupby("model"):
        np.testing.assert_allclose(
            lines[model.replace("_", " ")].get_xydata(), rows[["threshold", "estimate"]]
        )
    pyplot.close("all")
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(
        tolerating(stantl.load(tmp_path / "fit.json").net_benefit, warned.HIGH_K)(times=times),
        table,
    )
