"""Showing that the updated model is better: validate(), its plot, ratios and rows borrowed."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from scipy import special, stats
from sklearn import metrics

import stantl
from stantl.api.fit import result_of
from stantl.outcomes.survival import kaplan_meier
from stantl.validation.held_out import Models, held_out
from tests import warned
from tests.helpers import DATA, FAMILIES, formula_for, pareto_k, quick, rows, standard_errors
from tests.warned import tolerating

OLD, NEW = [0.8, -0.5, 0], [0.8, -0.5, 0.6]
SHORT = {"chains": 2, "draws": 500, "seed": 1, "engine": "embedded"}


def source_of(family, n=1000, coef=OLD):
    return stantl.fit_source(formula_for(family), rows(n, coef, 0, family=family), family=family)


def fit(family, data, source, **options):
    return tolerating(stantl.fit, warned.FALSE_ALARMS)(
        formula_for(family), data, source, family=family, **SHORT | options
    )


def estimates(table, model="transfer"):
    return table[table["model"] == model].set_index("metric")["estimate"]


def published(source, data):
    return data.assign(Intercept=1)[source.coef.index] @ source.coef


@pytest.fixture(scope="module")
def logistic():
    return fit("bernoulli", rows(100, NEW, 1, family="bernoulli"), source_of("bernoulli"))


@pytest.fixture(scope="module")
def cox():
    return fit("cox", rows(100, NEW, 1, family="cox"), source_of("cox"))


def test_linear_metrics_equal_other_libraries(fitted, source):
    new = rows(200, [1, -1, 0.5, 1.5, 2], 5)
    table, ours = fitted.validate(new, level=0.9), fitted.predict(new, level=0.9)
    eta, reach = published(source, new), special.ndtri(0.95) * source.sigma
    theirs = pd.DataFrame({"estimate": eta, "conf_low": eta - reach, "conf_high": eta + reach})
    assert list(table) == ["model", "metric", "estimate", "conf_low", "conf_high"]
    for model, guess in (("transfer", ours), ("source", theirs)):
        found = table[table["model"] == model].set_index("metric").drop(columns="model")
        mean, y = guess["estimate"], new["y"]
        assert found["estimate"]["rmse"] == pytest.approx(metrics.root_mean_squared_error(y, mean))
        covered = y.between(guess["conf_low"], guess["conf_high"]).mean()
        assert found["estimate"]["coverage"] == pytest.approx(covered)
        for name, ols in (
            ("intercept", sm.OLS(y - mean, np.ones(200)).fit()),
            ("slope", sm.OLS(y, sm.add_constant(mean)).fit()),
        ):
            reach = stats.t.ppf(0.95, ols.df_resid) * max(ols.bse.iloc[-1], ols.HC3_se.iloc[-1])
            expected = ols.params.iloc[-1] + reach * np.array([0, -1, 1])
            np.testing.assert_allclose(found.loc[f"calibration_{name}"], expected, atol=1e-6)


@pytest.mark.parametrize("family", ["bernoulli", "binomial", "poisson"])
def test_glm_metrics_equal_other_libraries(family):
    source, new = source_of(family), rows(300, NEW, 2, family=family)
    result = fit(family, rows(60, NEW, 1, family=family), source)
    law = sm.families.Poisson() if family == "poisson" else sm.families.Binomial()
    table, y = result.validate(new), new[["yes", "no"] if family == "binomial" else "y"]
    means = {"source": law.link.inverse(published(source, new))}
    for model, mean in (means | {"transfer": result.predict(new)["estimate"]}).items():
        found, eta = estimates(table, model), law.link(np.asarray(mean))
        expected = {
            "calibration_intercept": sm.GLM(y, np.ones(300), law, offset=eta).fit().params.iloc[0],
            "calibration_slope": sm.GLM(y, sm.add_constant(eta), law).fit().params.iloc[1],
        }
        if family == "bernoulli":
            expected["auc"] = metrics.roc_auc_score(y, mean)
            expected["brier"] = metrics.brier_score_loss(y, mean)
        assert found[list(expected)].to_dict() == pytest.approx(expected, abs=1e-4)


def test_survival_metrics_equal_lifelines(cox):
    lifelines = pytest.importorskip("lifelines")
    new = rows(300, NEW, 2, family="cox").round({"time": 1}).query("time > 0")
    table, eta = cox.validate(new, times=0.55), cox.predict(new, scale="link")["estimate"]
    found, (time, event) = estimates(table), (new["time"], new["event"])
    assert found["c_index"] == pytest.approx(lifelines.utils.concordance_index(time, -eta, event))
    refit = lifelines.CoxPHFitter().fit(new[["time", "event"]].assign(eta=eta), "time", "event")
    assert found["calibration_slope"] == pytest.approx(refit.params_["eta"], abs=1e-4)
    followed = lifelines.KaplanMeierFitter().fit(time + 0.01 * (1 - event), 1 - event)
    weights = (event | (time > 0.55)) / followed.predict(np.minimum(time, 0.55)).to_numpy()
    surviving = cox.predict(new, times=0.55)["estimate"]
    assert found["brier"] == pytest.approx(np.mean(weights * ((time > 0.55) - surviving) ** 2))
    assert found["auc"] == pytest.approx(
        metrics.roc_auc_score(time <= 0.55, eta, sample_weight=weights)
    )


def test_hazard_ratios_alone_get_a_message_in_place_of_risks():
    cox = fit("cox", rows(100, NEW, 1, family="cox"), source_of("cox").summary())
    with pytest.warns(stantl.StantlWarning, match=r"no baseline survival.*survival=\{time"):
        table = cox.validate(times=[0.3, 0.8])
    with pytest.warns(stantl.StantlWarning, match="survival="):
        assert set(cox.net_benefit(0.5, times=0.5)["model"]) == {"transfer", "treat_all"}
    assert table.query("metric == 'brier' and model == 'transfer'")["time"].tolist() == [0.3, 0.8]
    lacking = table[table["estimate"].isna()]
    assert set(lacking["model"]) == {"source"}
    assert set(lacking["metric"]) == {
        "brier",
        "calibration_intercept",
        "o_e",
        "ici",
        "scaled_brier",
    }
    assert abs(estimates(table)["calibration_intercept"]) < 0.1
    assert tolerating(cox.validate, warned.NO_BASELINE, warned.HIGH_K)()["time"].isna().all()


@pytest.mark.parametrize("family", list(FAMILIES))
def test_a_fit_of_the_true_model_validates(family):
    result = fit(family, rows(150, NEW, 1, family=family), source_of(family))
    tables = (
        tolerating(result.validate, warned.HIGH_K)(),
        result.validate(rows(1000, NEW, 2, family=family)),
    )
    errors = standard_errors(tables[0].query("model == 'transfer'").set_index("metric"))
    for table in tables:
        ours, theirs = estimates(table), estimates(table, "source")
        # The fit's 150 rows and the scored rows both add error, and the former add the most.
        assert abs(ours["calibration_slope"] - 1) < 4 * errors["calibration_slope"]
        assert abs(ours["calibration_intercept"]) < 4 * errors["calibration_intercept"]
        assert ours.get("coverage", 0.95) >= 0.95 - 4 * np.sqrt(0.95 * 0.05 / 150)
        known = table.dropna(subset="estimate")
        assert (known["conf_low"] <= known["estimate"]).all()
        assert (known["estimate"] <= known["conf_high"]).all()
    first = ours.index[0]  # on the many new rows, the update is the better model
    assert (ours[first] < theirs[first]) == (first == "rmse")


@pytest.mark.parametrize(
    "family", ["gaussian", "bernoulli", pytest.param("cox", marks=pytest.mark.slow)]
)
def test_leaving_out_agrees_with_refits(family):
    source, data = source_of(family, 100), rows(24, NEW, 1, family=family)
    options = {"prior": stantl.PCP(tau=0.3), "standardize": False, "chains": 1, "draws": 2000}
    times = {"times": 0.5} if family == "cox" else {}
    whole = fit(family, data, source, **options)
    refits = [
        fit(family, data.drop(i), source, **options).predict(data[i : i + 1], **times)
        for i in data.index
    ]
    refits, inside = pd.concat(refits), whole.predict(data, **times)["estimate"]
    ours = held_out(Models.of(result_of(whole)), None, times.get("times"), 0.95).models["transfer"]
    ours = ours.surviving[0] if times else ours.expected
    miss, optimism = (np.abs(v - refits["estimate"]).mean() for v in (ours, inside))
    assert miss < 0.3 * optimism
    found = estimates(tolerating(whole.validate, warned.HIGH_K)())
    if family == "gaussian":
        rmse = metrics.root_mean_squared_error(data["y"], refits["estimate"])
        assert found["rmse"] == pytest.approx(rmse, rel=0.01)
        assert (
            found["coverage"] == data["y"].between(refits["conf_low"], refits["conf_high"]).mean()
        )
    if family == "bernoulli":
        brier = metrics.brier_score_loss(data["y"], refits["estimate"])
        assert found["brier"] == pytest.approx(brier, abs=0.005)


def test_a_model_that_knows_nothing_has_an_auc_of_a_half():
    # Pooled as they come, these predictions rank every event below every non-event.
    source, found = stantl.Source({"x0": 0.01}), []
    for seed in range(5):
        data = rows(100, [0], seed, family="bernoulli")
        result = fit("bernoulli", data, source, prior=stantl.PCP(tau=1e-4))
        table = result.validate()
        found.append(estimates(table)["auc"] - estimates(table, "source")["auc"])
    assert np.abs(found).max() < 0.03


@pytest.mark.parametrize("family", ["bernoulli", "cox"])
def test_equal_rows_stay_tied_when_left_out(family):
    data = rows(100, [1], 1, family=family)
    table = tolerating(
        fit(family, data.assign(x0=data["x0"] > 0), source_of(family, coef=[1])).validate,
        warned.HIGH_K,
    )()
    assert estimates(table).iloc[0] == pytest.approx(estimates(table, "source").iloc[0])


def test_what_a_source_cannot_give_is_nan(source, target, tmp_path):
    table = source.summary()
    partial = {"data": target.drop(columns="x4"), "missing_terms": ["x4"]}
    for given, options, lacking in (
        (source, {}, []),
        (table, {}, ["coverage"]),
        (table[1:], {}, ["rmse", "coverage", "calibration_intercept"]),
        (table, partial, ["rmse", "coverage", "calibration_intercept"]),
        (source, partial, []),
    ):
        quick("y ~ .", source=given, **{"data": target} | options).save(tmp_path / "fit.json")
        found = estimates(
            tolerating(stantl.load(tmp_path / "fit.json").validate, warned.HIGH_K)(), "source"
        )
        assert found.index[found.isna()].tolist() == lacking
    assert set(quick("y ~ .", target, None).validate()["model"]) == {"transfer"}


def test_a_fit_that_an_earlier_release_saved_validates():
    for name in ("regression", "poisson-two-sources"):
        table = tolerating(
            stantl.load(DATA / "saved" / f"{name}-v1.json").validate, warned.HIGH_K
        )()
        assert np.isfinite(estimates(table)).all()


def test_rows_that_say_too_little_give_a_message(logistic, cox):
    new = rows(200, NEW, 2, family="bernoulli")
    with pytest.warns(stantl.StantlWarning, match="no events.*one class"):
        found = estimates(logistic.validate(new[new["y"] == 0]))
    assert found.dropna().index.tolist() == ["brier"]
    with pytest.warns(stantl.StantlWarning, match="only 4 events: too few"):
        logistic.validate(pd.concat([new[new["y"] == 0], new[new["y"] == 1][:4]]))
    with pytest.warns(stantl.StantlWarning, match="only 0 events by time 1e-06"):
        table = cox.validate(rows(50, NEW, 2, family="cox"), times=1e-6)
    assert table.dropna(subset="time")["estimate"].isna().all()


def outlying(family="poisson"):
    data = rows(30, NEW, 1, family=family)
    data.loc[0, ["x0", "y"]] = 6, 250
    return data


def with_high_pareto_k(**options):
    """A fit in which the first row's k is over 0.7. For one seed in six, it is estimated lower."""
    for seed in range(1, 12):
        result = fit("poisson", outlying(), source_of("poisson"), seed=seed, **options)
        if pareto_k(result.to_arviz().log_likelihood["y"].to_numpy().reshape(-1, 30))[0] > 0.75:
            return result
    pytest.fail("The outlying row has no high Pareto k.")


def test_a_few_rows_with_a_high_pareto_k_are_refitted(tmp_path):
    data, source = outlying(), source_of("poisson")
    result = with_high_pareto_k()
    refit = fit("poisson", data[1:], source)
    rates = np.exp(refit.draws()["value"].to_numpy().reshape(-1, 4) @ [1, *data.iloc[0, :3]])
    table = result.loo(pointwise=True)
    assert table["pareto_k"][0] == 0
    assert table["elpd"][0] == pytest.approx(np.log(stats.poisson.pmf(250, rates).mean()), abs=0.5)
    ours = held_out(Models.of(result_of(result)), None, None, 0.95).models["transfer"]
    assert ours.expected[0] == pytest.approx(rates.mean(), rel=0.1)
    assert result.loo()["high_pareto_k"][0] == 0
    result.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(stantl.load(tmp_path / "fit.json").validate(), result.validate())


def test_unreliable_weights_that_cannot_be_refitted_give_a_message(tmp_path):
    prior = DATA / "priors" / "common_names.stan"
    with_high_pareto_k(prior=prior).save(tmp_path / "fit.json")
    many = fit("poisson", outlying(), source_of("poisson"), chains=1, draws=20)
    for result in (stantl.load(tmp_path / "fit.json"), many):
        with pytest.warns(stantl.StantlWarning, match="Pareto k.*unreliable"):
            result.validate()


def two_flags(n, seed, blur=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.integers(0, 2, (n, 2))).add_prefix("x")
    data["y"] = rng.binomial(1, special.expit(0.6 * data["x0"] + 0.6 * data["x1"] - 1))
    return data.assign(x2=rng.normal(size=n)) if blur else data


@pytest.mark.parametrize("blur", [0, 1e-3])
@pytest.mark.parametrize("seed", range(3))
def test_left_out_groups_do_not_sort_rows_by_their_outcome(seed, blur):
    data = two_flags(300, seed, blur).sort_values("y")
    coef = pd.Series({"Intercept": -1, "x0": 0.6, "x1": 0.6, "x2": blur})[: len(data.columns)]
    result = fit("bernoulli", data, stantl.Source(coef, se=0.02))
    lines = {line.get_label(): line for line in result.plot("calibration").lines}
    across, up = lines["transfer"].get_data()
    assert np.abs(across - up).max() < 0.3
    if not blur:
        np.testing.assert_allclose(sorted(up), sorted(data.groupby(["x0", "x1"])["y"].mean()))
    pyplot.close("all")


def test_the_left_out_plot_shows_overfitting():
    data = rows(90, np.zeros(30), 0)
    result = fit("gaussian", data, None, prior=stantl.PCP(tau=10))
    slope = np.polyfit(*result.plot("calibration").lines[0].get_data(), 1)[0]
    assert slope < 0.4  # it is 1 for the rows' own fitted values
    pyplot.close("all")


def test_survival_curves_keep_equal_rows_together():
    data = rows(240, [1], 1, family="cox").assign(x0=lambda d: d["x0"] > 0.8).sort_values("time")
    lines = fit("cox", data, None).plot("survival").lines
    for line, (_, part) in zip(lines[1::2], data.groupby("x0"), strict=True):
        curve = kaplan_meier(*part[["time", "event"]].to_numpy().T)
        np.testing.assert_allclose(line.get_data(), curve)
    pyplot.close("all")


@pytest.mark.parametrize("family", ["gaussian", "poisson", "cox"])
def test_an_offset_stays_one_in_the_calibration_slope(family):
    data = rows(900, [0.2, 1], 2, family=family)
    source, formula = stantl.Source({"x0": 0.4}, se=0.02), formula_for(family, "x0 + offset(x1)")
    result = stantl.fit(formula, data[:80], source, family=family, **SHORT)
    new = data[80:]
    if family == "cox":
        refit = sm.PHReg(new["time"], 0.4 * new[["x0"]], new["event"], offset=new["x1"].to_numpy())
    else:
        law = sm.families.Poisson() if family == "poisson" else sm.families.Gaussian()
        refit = sm.GLM(new["y"], sm.add_constant(0.4 * new["x0"]), law, offset=new["x1"])
    found = estimates(
        tolerating(result.validate, warned.NO_BASELINE, warned.HIGH_K)(new), "source"
    )["calibration_slope"]
    assert found == pytest.approx(np.asarray(refit.fit().params)[-1], abs=1e-3)


@pytest.mark.parametrize("unit", [1, 1 / 365.25])
def test_rows_censored_at_the_horizon_survived_it(unit, cox):
    new = rows(300, NEW, 2, family="cox").query("event == 1")
    new = new.assign(event=new["time"] <= 0.7, time=new["time"].clip(None, 0.7) * unit / unit)
    found, risk = (
        estimates(cox.validate(new, times=0.7)),
        1 - cox.predict(new, times=0.7)["estimate"],
    )
    eta = cox.predict(new, scale="link")["estimate"]
    assert found["auc"] == pytest.approx(metrics.roc_auc_score(new["event"], eta))
    assert found["brier"] == pytest.approx(metrics.brier_score_loss(new["event"], risk))


def test_bad_calls_name_their_cause(fitted, target):
    new = rows(20, [1] * 5, 3)
    for options, message in (
        ({"new": new.drop(columns="y")}, "'y'"),
        ({"new": new[:2]}, "at least 3"),
        ({"new": new[:0]}, "no rows"),
        ({"times": 1}, "survival"),
        ({"level": 95}, "level"),
    ):
        with pytest.raises(ValueError, match=message):
            fitted.validate(**options)
    with pytest.warns(stantl.StantlWarning, match="Dropped 1 of 20"):
        found = fitted.validate(new.assign(y=new["y"].where(new.index > 0)))
    pd.testing.assert_frame_equal(found, fitted.validate(new[1:]))
    with pytest.warns(stantl.StantlWarning, match="rows that were fitted"):
        fitted.validate(target)
    with pytest.raises(ValueError, match="loo"):
        stantl.fit_means([1, 2], None, n=2, sigma=1, method="exact").validate()


def test_the_calibration_plot_shows_each_groups_share(logistic, cox):
    new = rows(90, NEW, 2, family="bernoulli")
    lines = {line.get_label(): line for line in logistic.plot("calibration", new=new).lines}
    new["risk"] = logistic.predict(new)["estimate"]
    expected = new.groupby(pd.qcut(new["risk"], 3), observed=True)[["risk", "y"]].mean()
    np.testing.assert_allclose(lines["transfer"].get_xydata(), expected)
    assert "source" in lines
    ax = tolerating(cox.plot, warned.HIGH_K)("calibration", times=0.5)
    assert ax.get_legend_handles_labels()[1] == ["source", "transfer", "perfect"]
    with pytest.raises(ValueError, match="one time"):
        cox.plot("calibration", times=[0.5, 1])
    with pytest.raises(ValueError, match="calibration plot"):
        cox.plot("coef", times=1)
    pyplot.close("all")


def test_ratios_are_as_in_broom(logistic, fitted, target):
    for model in (logistic, source_of("cox")):
        logs, ratios = model.summary(0.9), model.summary(0.9, exponentiate=True)
        kept = logs.columns.intersection(["term", "std_error", "shrinkage", "r_hat", "ess_bulk"])
        pd.testing.assert_frame_equal(ratios[kept], logs[kept])
        np.testing.assert_allclose(np.log(ratios.drop(columns=kept)), logs.drop(columns=kept))
    again = stantl.as_source(model.summary(exponentiate=True))
    np.testing.assert_allclose(again.coef, model.coef)
    with pytest.raises(ValueError, match="differences in the mean"):
        fitted.summary(exponentiate=True)
    logged = quick("log(y) ~ x0", target.assign(y=np.exp(target["y"])), None)
    np.testing.assert_allclose(logged.summary(exponentiate=True)["estimate"], np.exp(logged.coef))


@pytest.mark.parametrize("family", list(FAMILIES))
@pytest.mark.slow
def test_rows_borrowed_grow_with_a_like_source(family):
    """The rows are many, so that a fit with the source and one without have like weights."""
    coef = np.resize([0.4, -0.4], 6)
    data, prior = rows(800, coef, 1, family=family), {"prior": stantl.PCP(tau=1e-3)}
    alone = stantl.fit_source(formula_for(family), data, family=family).se[-6:] ** 2
    for size in (800, 4000):  # with no change allowed, precisions add
        source = source_of(family, size, coef)
        found = fit(family, data, source, **prior).glance()["rows_borrowed"][0]
        assert found == pytest.approx(800 * np.mean(alone / source.se[-6:] ** 2), rel=0.2)
    assert (
        abs(fit(family, data, source, prior=stantl.PCP(tau=10)).glance()["rows_borrowed"][0]) < 120
    )


def test_an_unrelated_source_lends_no_rows():
    coef, other = (np.random.default_rng(seed).normal(size=10) for seed in (0, 1))
    result = fit("gaussian", rows(50, coef, 1), source_of("gaussian", 300, other), sigma=1)
    assert abs(result.glance()["rows_borrowed"][0]) < 10


@pytest.mark.slow
def test_as_many_more_rows_give_the_same_precision():
    coef, ratios = np.random.default_rng(0).normal(size=10), []
    for seed in range(0, 60, 10):  # one data set's ratio has a standard deviation of about 0.1
        data, more = rows(50, coef, seed + 1), rows(2000, coef, seed + 2)
        like = fit("gaussian", data, stantl.fit_source("y ~ .", rows(300, coef, seed)), sigma=1)
        larger = pd.concat([data, more[: round(like.glance()["rows_borrowed"][0])]])
        ours, theirs = (
            np.mean(result.summary()["std_error"][1:] ** 2)
            for result in (like, fit("gaussian", larger, None, sigma=1))
        )
        ratios.append(ours / theirs)
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)
