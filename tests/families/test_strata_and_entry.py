"""Cox models with strata and delayed entry, against lifelines, Kaplan–Meier and plain loops."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stantl
from stantl.families.partial_likelihood import partial_likelihood, score_residuals
from stantl.outcomes import Survival
from stantl.outcomes.survival import kaplan_meier
from stantl.validation import scores
from stantl.validation.concordance import Ranking, c_index
from tests import warned
from tests.cohorts import COEF, registry
from tests.helpers import standard_errors
from tests.warned import tolerating

TERMS = " + ".join(COEF.index)
BOTH = f"Surv(entry, time, event) ~ {TERMS} + strata(site)"
FAST = {"family": "cox", "chains": 2, "draws": 300, "warmup": 200, "seed": 1, "engine": "embedded"}


@pytest.fixture(scope="module")
def source():
    return stantl.fit_source(BOTH, registry(4000, 0), family="cox")


@pytest.fixture(scope="module")
def small():
    return registry(150, 1)


@pytest.fixture(scope="module")
def fit(source, small):
    return stantl.fit("Surv(entry, time, event) ~ source()", small, source, **FAST)


def tied_response(seed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 4, 30)
    y = [entry + rng.integers(1, 5, 30), rng.random(30) < 0.6, entry, rng.integers(0, 3, 30)]
    return Survival.of(*np.array(y, float)), rng


def at_risk_with(y, row):
    return (y.entry < y.time[row]) & (y.time >= y.time[row]) & (y.stratum == y.stratum[row])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_partial_likelihood_is_efrons_sum_over_risk_sets(seed):
    y, rng = tied_response(seed)
    x, coef = rng.normal(size=(30, 2)), np.array([0.5, -1.0])

    def plain(coef):
        risk, total = np.exp(x @ coef), 0
        for row in np.flatnonzero(y.event):
            tied = at_risk_with(y, row) & (y.time == y.time[row]) & (y.event > 0)
            gone = tied[:row].sum() / tied.sum()
            total += np.log(risk[row] / (risk @ at_risk_with(y, row) - gone * risk @ tied))
        return total

    value, gradient, information = partial_likelihood(y, x, x @ coef)
    assert value == pytest.approx(plain(coef))
    for step, slope, curvature in zip(
        1e-4 * np.eye(2), gradient, np.diag(information), strict=True
    ):
        up, down = plain(coef + step), plain(coef - step)
        assert (up - down) / 2e-4 == pytest.approx(slope, abs=1e-5)
        assert (2 * value - up - down) / 1e-8 == pytest.approx(curvature, abs=1e-3)
    np.testing.assert_allclose(score_residuals(y, x, x @ coef).sum(axis=0), gradient, atol=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_harrells_c_compares_rows_that_were_at_risk_together(seed):
    y, rng = tied_response(seed)
    score, wins = rng.integers(0, 6, 30).astype(float), []
    for row in np.flatnonzero(y.event):
        later = at_risk_with(y, row) & ((y.time > y.time[row]) | (y.event == 0))
        wins += list((np.sign(score[row] - score[later]) + 1) / 2)
    fast = c_index(Ranking(score), y, 0.95)
    assert fast.score[0] == pytest.approx(np.mean(wins))
    slow = c_index(Ranking(score, np.zeros((30, 1)), np.zeros((30, 1))), y, 0.95)
    np.testing.assert_allclose(fast.influence, slow.influence, atol=1e-12)


def test_weights_under_delayed_entry_give_the_populations_risk():
    everyone, entered = (registry(20_000, 0, False, delayed) for delayed in (False, True))
    y = Survival.from_array(entered[["time", "event", "entry"]].to_numpy())
    cases, survivors = scores.status_at(2.0, y)
    assert cases.sum() + survivors.sum() == pytest.approx(len(y))
    assert cases.mean() == pytest.approx((everyone["time"] <= 2).mean(), abs=0.015)
    assert (entered["time"] <= 2).mean() < cases.mean() / 1.5


@pytest.mark.slow
@pytest.mark.parametrize(("strata", "delayed"), [(True, False), (False, True), (True, True)])
def test_fits_agree_with_lifelines_and_with_kaplan_meier(strata, delayed):
    lifelines = pytest.importorskip("lifelines")
    data = registry(1500, 2, strata, delayed)
    if not strata:  # men enter late, when the hazard is higher
        data = registry(6000, 2, True, True).query("site == 'west' or site == 'north'")
        data = data[(data["entry"] > 1.5) == (data["male"] == 1)].sample(1500, random_state=0)
    formula = f"Surv({'entry, ' * delayed}time, event) ~ {TERMS}" + " + strata(site)" * strata
    options = {"entry_col": "entry" if delayed else None, "strata": "site" if strata else None}
    theirs = lifelines.CoxPHFitter().fit(data, "time", "event", formula=TERMS, **options)
    first = stantl.fit_source(formula, data, family="cox")
    np.testing.assert_allclose(first.coef, theirs.params_[COEF.index], atol=1e-4)
    np.testing.assert_allclose(first.se, theirs.standard_errors_[COEF.index], rtol=1e-3)
    unshrunk = FAST | {"prior": stantl.PCP(tau=10)}
    ours = stantl.fit(formula, data, None, **unshrunk)
    np.testing.assert_allclose((ours.coef - first.coef) / first.se, 0, atol=0.3)
    naive = stantl.fit_source(f"Surv(time, event) ~ {TERMS}", data, family="cox")
    assert (naive.coef - first.coef).abs().max() > 0.15
    if not delayed:
        for _, part in data.groupby("site"):
            times = part["time"].quantile([0.2, 0.5, 0.8]).to_list()
            curve = lifelines.KaplanMeierFitter().fit(part["time"], part["event"]).predict(times)
            for model in (ours, first):
                means = model.predict(part, times=times).groupby("time")["estimate"].mean()
                np.testing.assert_allclose(means, curve, atol=0.03)


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.parametrize("years", [False, True])
def test_survival_is_kaplan_meiers_in_each_stratum_on_the_scale_of_age(years):
    rng, site = np.random.default_rng(0), np.repeat(["a", "b"], 2000)
    entry, died = rng.uniform(50, 75, 4000), rng.gumbel(np.where(site == "a", -85, -75), 9)
    data = pd.DataFrame({"entry": entry, "died": -died, "site": site, "x": rng.normal(size=4000)})
    data = data.assign(entry=np.floor(entry), died=np.ceil(-died)) if years else data
    data = data.query("died > entry").eval("end = entry + 15")
    data = data.assign(age=data[["died", "end"]].min(axis=1), event=data["died"] <= data["end"])
    found = stantl.fit("Surv(entry, age, event) ~ x + strata(site)", data, None, **FAST)
    for _, part in data.groupby("site"):
        y = Survival.from_array(part[["age", "event", "entry"]].to_numpy(float))
        steps, shares = kaplan_meier(y.time, y.event, y.entry)
        with pytest.warns(stantl.StantlWarning, match="Nobody was yet at risk at time 40"):
            means = found.predict(part, times=[40, 60, 70, 80]).groupby("time")["estimate"].mean()
        np.testing.assert_allclose(
            means, shares[np.searchsorted(steps, means.index, "right") - 1], atol=0.03
        )


def test_a_stratified_source_is_calibrated_on_its_own_population(source):
    found = stantl.evaluate("Surv(entry, time, event) ~ source()", registry(4000, 3), source)
    scores = found.validate(times=2).set_index("metric")
    table, errors = scores["estimate"], standard_errors(scores)
    # The source's own rows add as much error again, or somewhat more.
    for metric, ideal in {"o_e": 1, "calibration_slope": 1, "calibration_intercept": 0}.items():
        assert abs(table[metric] - ideal) < 6 * errors[metric] < 0.4
    assert table["ici"] < 0.07
    assert table["auc"] > table["c_index"] + 0.1  # the sites differ, and only the risks know it
    plain = stantl.evaluate("Surv(time, event) ~ source()", registry(8000, 4, True, False), source)
    benefits = (one.net_benefit(0.3, times=2)["estimate"] for one in (found, plain))
    np.testing.assert_allclose(*benefits, atol=0.03)


def test_a_stratified_source_survives_its_file_and_its_equation(source, small, tmp_path):
    source.save(tmp_path / "source.json")
    expected = source.predict(small, times=[1, 2])
    assert expected["estimate"].std() > 0.1
    for copy in (stantl.load(tmp_path / "source.json"), stantl.as_source(source.equation([1, 2]))):
        pd.testing.assert_frame_equal(copy.predict(small, times=[1, 2]), expected, atol=1e-6)
    with pytest.raises(ValueError, match="'Strata'"):
        stantl.as_source(source.equation(1).replace('Strata: ["site"]', ""))


def test_a_fit_does_the_whole_job(fit, small, tmp_path):
    table = tolerating(fit.validate, warned.HIGH_K)(times=2, against="source")
    assert table["estimate"].notna().all()
    fresh = tolerating(fit.validate, warned.HIGH_K)(registry(3000, 5), times=2).query(
        "model == 'transfer'"
    )
    assert fresh.set_index("metric")["estimate"]["o_e"] == pytest.approx(1, abs=0.2)
    fit.save(tmp_path / "fit.json")
    loaded = stantl.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(
        tolerating(loaded.validate, warned.HIGH_K)(times=2, against="source"), table
    )
    ours, handed_on = (
        m.predict(small, times=2)["estimate"] for m in (loaded, stantl.as_source(fit))
    )
    assert (ours - handed_on).abs().mean() < 0.01
    assert [text.get_text() for text in fit.plot("survival").get_legend().texts][:3] == sorted(
        {*small["site"]}
    )


def test_left_out_risks_keep_their_strata(source):
    data = registry(600, 6)
    found = stantl.fit(BOTH, data, source, **FAST)
    theirs, ours, _ = found.net_benefit(0.5, times=2)["estimate"]
    assert ours == pytest.approx(theirs, abs=0.03)
    theirs, ours = found.validate(times=2).query("metric == 'auc'")["estimate"]
    assert ours == pytest.approx(theirs, abs=0.02)


def test_a_stratum_without_a_baseline_is_named(fit, source, small):
    other = small.replace({"site": {"west": "east"}})
    for call in (fit.predict, fit.validate, source.predict):
        with pytest.raises(ValueError, match="stratum 'east', which the model never saw"):
            call(other, times=2)
    assert fit.predict(other.drop(columns="site"), scale="link")["estimate"].notna().all()
    with pytest.warns(stantl.StantlWarning, match="never saw the stratum 'east'"):
        stantl.evaluate(BOTH, other, source).validate(times=2)
    with pytest.warns(stantl.StantlWarning, match=r"depends on strata\(site\)"):
        stantl.evaluate(BOTH + " - strata(site)", small, source).validate(times=2)


def test_rows_that_were_never_at_risk_do_not_count(small):
    padded = pd.concat([small, small[-9:].assign(entry=lambda d: d["time"], event=1)])
    with pytest.warns(stantl.StantlWarning, match="9 rows exit at the time of their entry"):
        found = stantl.fit_source(BOTH, padded, family="cox")
    np.testing.assert_allclose(found.coef, stantl.fit_source(BOTH, small, family="cox").coef)


def test_a_term_that_the_strata_fix_is_unknown(small):
    data = small.assign(rank=small["site"].map({"north": 0.1, "south": 0.7, "west": 0.3}))
    table = stantl.fit_source(BOTH + " + rank", data, family="cox").summary()
    assert table["std_error"].isna().tolist() == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("time ~ age + strata(site)", "gaussian", "needs family='cox'"),
        ("Surv(time, event) ~ age:strata(site)", "cox", "interaction"),
        ("Surv(time, event) ~ log(strata(site))", "cox", "a term of its own"),
        ("Surv(entry - 1, time, event) ~ age", "cox", "negative time"),
        ("Surv(time, entry, event) ~ age", "cox", "entry is after the exit in 150"),
        ("Surv(time, event) ~ age + strata(site) + (1 | site)", "cox", "one group in each stratum"),
    ],
)
def test_what_cannot_be_fitted_is_named(formula, family, message, small):
    with pytest.raises(ValueError, match=message):
        stantl.fit(formula, small, None, family=family)


def test_a_users_own_strata_function_stays_theirs(small):
    def strata(site):
        return site == "west"

    found = stantl.fit_source("Surv(time, event) ~ age + strata(site)", small, family="cox")
    assert list(found.coef.index) == ["age", "strata(site)"]
