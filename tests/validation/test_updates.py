"""compare_updates(), and against= with an update or another source."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import stantl
from stantl.api.fit import result_of
from stantl.validation.held_out import Models, held_out
from stantl.validation.updates import UPDATES
from tests import warned
from tests.cohorts import COEF, cohort, grouped, with_gaps
from tests.helpers import FAMILIES, formula_for, quick_only
from tests.samples import competing, population, sampled

SHORT = {"engine": "embedded", "chains": 2, "draws": 500, "seed": 1}
TERMS, MODELS = " + ".join(COEF.index), ["source", *UPDATES, "transfer"]
GAPS = ["difference", "difference_low", "difference_high"]
fitting = warned.tolerating(stantl.fit, warned.FALSE_ALARMS)
evaluating = warned.tolerating(stantl.evaluate, warned.FALSE_ALARMS)


def source_for(family, seed=0, terms=TERMS):
    first = warned.tolerating(stantl.fit_source, warned.FALSE_ALARMS)
    return first(formula_for(family, terms), cohort(1500, family, seed), family=family)


def updated(family, data, more="", **options):
    formula = formula_for(family, "source()" + more)
    return fitting(formula, data, source_for(family), family=family, **SHORT, **options)


def compared(fit, *new, **options):
    return warned.tolerating(fit.compare_updates, warned.HIGH_K)(*new, **options)


def by_refitting(name, family, train, test, score, time=3):
    """The update's predictions from statsmodels, where ``score`` is the source's."""

    def columns(rows):
        own = {"new_intercept": rows[[]], "recalibrated": score[rows.index].to_frame()}
        fixed = score[rows.index].to_numpy() * (name == "new_intercept")
        return own.get(name, rows[COEF.index]).to_numpy(float), fixed

    (x, offset), (new, new_offset) = columns(train), columns(test)
    if family != "cox":
        law = {"gaussian": "Gaussian", "bernoulli": "Binomial", "poisson": "Poisson"}[family]
        x, new = (np.column_stack([np.ones(len(one)), one]) for one in (x, new))
        fit = sm.GLM(train["y"], x, getattr(sm.families, law)(), offset=offset).fit()
        return fit.predict(new, offset=new_offset)
    coef = sm.PHReg(train["time"], x, train["event"]).fit().params if x.size else np.empty(0)
    times, ratios = train["time"].to_numpy(), np.exp(x @ coef + offset)
    events = times[(train["event"] == 1) & (times <= time)]
    return 1 - np.exp(
        -np.sum(1 / ((times >= events[:, None]) @ ratios)) * np.exp(new @ coef + new_offset)
    )


@pytest.mark.parametrize(
    "family", quick_only(["gaussian", "bernoulli", "poisson", "cox"], "gaussian", "bernoulli")
)
@pytest.mark.parametrize("grouping", [False, True])
def test_left_out_and_new_predictions_are_those_of_brute_force(family, grouping):
    data = grouped(16, 5, family, 1, sd=0.3) if grouping else cohort(80, family, 1, change=0.6)
    new = (grouped(5, 5, family, 2) if grouping else cohort(25, family, 2)).rename(
        index=lambda k: k + 100
    )
    fit = updated(family, data, " + (1 | patient)" * grouping)
    both = pd.concat([data, new])
    score = both[COEF.index] @ source_for(family).coef[COEF.index]
    units = data["patient"] if grouping else data.index.to_series()
    for rows in (None, new):
        predict = warned.tolerating(held_out, warned.HIGH_K)
        held = predict(
            Models.of(result_of(fit)), rows, 3 if family == "cox" else None, 0.95, named=UPDATES
        )
        for name in UPDATES:
            expected = np.empty(len(data))
            for unit in units.unique() if rows is None else ():
                out = (units == unit).to_numpy()
                expected[out] = by_refitting(name, family, data[~out], data[out], score)
            expected = expected if rows is None else by_refitting(name, family, data, new, score)
            found = held.validation.predicted(held.models[name], 0)
            np.testing.assert_allclose(
                found, expected, atol=0.004 if rows is None else 1e-3, rtol=0.01
            )


@pytest.mark.parametrize("family", FAMILIES)
def test_the_table_is_validates_with_each_models_paired_difference(family):
    fit, times = updated(family, cohort(150, family, 3)), {"times": 3} if family == "cox" else {}
    table, validate = compared(fit, **times), warned.tolerating(fit.validate, warned.HIGH_K)
    plain = validate(**times)
    assert list(table.columns) == [*plain.columns, *GAPS]
    assert table["model"].tolist() == MODELS * (len(plain) // 2)
    own = table[table["model"].isin(["source", "transfer"])].drop(columns=GAPS)
    pd.testing.assert_frame_equal(own.reset_index(drop=True), plain)
    assert (
        table.query("model in @UPDATES")
        .drop(columns=list(times and ["time"]))
        .notna()
        .all(axis=None)
    )
    for name in MODELS[:-1]:
        gaps = validate(against=name, **times).query("model == 'difference'")
        np.testing.assert_allclose(table.loc[table["model"] == name, GAPS], gaps.iloc[:, 2:5])


def test_a_simple_update_wins_nothing_by_having_seen_its_rows():
    rng, data = np.random.default_rng(0), cohort(100, "bernoulli", 4)
    source = source_for("bernoulli")
    aucs = []
    for _ in range(12):  # outcomes that nothing predicts
        noise = data.assign(y=rng.permutation(data["y"]))
        fit = fitting("y ~ source()", noise, source, family="bernoulli", prior="pcp", **SHORT)
        aucs.append(compared(fit).query("metric == 'auc'").set_index("model")["estimate"])
    assert pd.concat(aucs, axis=1).mean(axis=1)[list(UPDATES)].between(0.38, 0.58).all()


def test_separation_and_too_few_rows_are_said():
    data = cohort(90, "bernoulli", 5)
    data["y"] = data["y"].where(data["male"] == 0, 0)
    with pytest.warns(stantl.StantlWarning, match="'refit', some terms separate"):
        table = compared(updated("bernoulli", data))
    assert table.query("model == 'refit' and metric == 'brier'")["estimate"].item() < 0.3
    with pytest.warns(stantl.StantlWarning, match="too few rows for a refit"):
        fit = updated("gaussian", cohort(6, "gaussian", 0))
        table = warned.tolerating(fit.compare_updates, "too few to validate", warned.HIGH_K)()
    assert table.groupby("model")["estimate"].count().to_dict() == dict.fromkeys(MODELS, 4) | {
        "refit": 0
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["causes", "fine_gray", "weights", "strata", "entry", "imputed", "column"]
)
def test_under_a_true_source_every_update_does_about_as_well(kind):
    rng, options, times, more = np.random.default_rng(6), {"family": "cox"}, 1.5, ""
    if kind in ("causes", "fine_gray"):
        options = {"family": kind.replace("causes", "cox"), "cause": 1}
        left, data = "Surv(years, fate)", competing(500, rng)
        source = stantl.fit_source(f"{left} ~ .", competing(3000, rng), **options)
    elif kind == "weights":
        left, data = "Surv(time, y)", sampled("cox", "case-cohort", rng, 2500)
        source = stantl.fit_source(f"{left} ~ .", population("cox", 5000, rng), **options)
        options["weights"] = "w"
    else:
        left, data, source = "Surv(time, event)", cohort(400, "cox", 7), source_for("cox")
        more, data["site"] = " + strata(site)" * (kind == "strata"), rng.choice(list("abc"), 400)
        if kind == "entry":
            left = "Surv(start, time, event)"
            data = data.assign(start=rng.uniform(-1, 1, 400).clip(0)).query("start < time")
        if kind == "imputed":
            data, options["impute"] = with_gaps(data, 0), 2
        if kind == "column":
            data["risk"] = source.predict(data, times=times, scale="risk")["estimate"]
            source = stantl.Source.from_predictions("risk", family="cox", time=times)
    table = compared(
        fitting(f"{left} ~ source(){more}", data, source, **options, **SHORT), times=times
    )
    scores = table.pivot(index="model", columns="metric", values="estimate")
    assert (np.ptp(scores[["brier", "auc", "c_index"]], axis=0) < [0.012, 0.06, 0.06]).all()
    np.testing.assert_allclose(scores.loc[list(UPDATES), "o_e"], 1, atol=0.06)
    assert table.query("model != 'transfer'")[GAPS].notna().all(axis=None)


def test_a_source_that_only_ranks_is_updated_and_no_source_leaves_the_refit():
    data, source = cohort(150, "bernoulli", 8), source_for("bernoulli")
    bare = stantl.Source(source.coef[1:], se=source.se[1:], family="bernoulli")
    table = compared(fitting("y ~ source()", data, bare, family="bernoulli", **SHORT))
    whole = compared(updated("bernoulli", data))
    pd.testing.assert_frame_equal(
        *(t.query("model in @UPDATES").iloc[:, :5] for t in (table, whole)), atol=1e-6
    )
    alone = fitting(f"y ~ {TERMS}", data, None, family="bernoulli", **SHORT)
    assert set(compared(alone)["model"]) == {"refit", "transfer"}
    with pytest.raises(ValueError, match="has no source"):
        alone.validate(against="recalibrated")


@pytest.mark.parametrize("family", ["bernoulli", "cox"])
def test_a_score_has_no_new_intercept_but_can_be_recalibrated(family):
    data = cohort(150, family, 8).eval("points = 2 * male + grade + (age > 65)")
    source = stantl.Source.from_predictions("points", family=family, scale="score")
    fit = fitting(formula_for(family, "source()"), data, source, family=family, **SHORT)
    with pytest.warns(stantl.StantlWarning, match="'new_intercept' is NaN"):
        table = warned.tolerating(fit.compare_updates, "can rank rows", warned.HIGH_K)()
    assert table.query("model == 'new_intercept'")[["estimate", *GAPS]].isna().all(axis=None)
    assert table.query("model == 'recalibrated'")["estimate"].notna().all()


def test_the_error_of_counts_has_a_paired_interval():
    data, source = cohort(300, "negative_binomial", 1), source_for("negative_binomial")
    table = evaluating("y ~ source()", data, source).validate(against=source)
    assert (table.query("model == 'difference' and metric == 'rmse'").iloc[0, 2:] == 0).all()


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "cox"])
def test_against_another_source_is_the_gap_between_the_two_evaluations(family):
    data, times = cohort(200, family, 9), {"times": 3} if family == "cox" else {}
    ours, other = source_for(family), source_for(family, 1, "age + marker")
    formula = formula_for(family, "source()")
    for new in (None, cohort(120, family, 10)):
        one, two = (evaluating(formula, data, s).validate(new, **times) for s in (ours, other))
        against = warned.tolerating(evaluating(formula, data, ours).validate, warned.FALSE_ALARMS)
        gaps = against(new, against=other, **times).query("model == 'difference'")
        np.testing.assert_allclose(gaps["estimate"], one["estimate"] - two["estimate"], atol=1e-9)
    fit = updated(family, data)
    validate = warned.tolerating(fit.validate, warned.FALSE_ALARMS)
    pd.testing.assert_frame_equal(
        validate(against=ours, **times), validate(against="source", **times)
    )


def test_another_source_may_use_other_columns_with_gaps_of_their_own(tmp_path):
    data = cohort(200, "bernoulli", 11).rename(index=lambda k: k // 2)
    risk = source_for("bernoulli", 1, "age").predict(data)["estimate"]
    data["risk"] = risk.mask(np.arange(200) % 10 == 0)
    other, fit = (
        stantl.Source.from_predictions("risk", family="bernoulli"),
        updated("bernoulli", data),
    )
    with pytest.warns(stantl.StantlWarning, match="against=: Dropped 20 of 200"):
        table = warned.tolerating(fit.validate, warned.FALSE_ALARMS)(against=other, by="male")
    assert table.groupby("group")["n"].first().sum() == 180
    for copy in (
        pickle.loads(pickle.dumps(fit)),
        fit.save(tmp_path / "f") or stantl.load(tmp_path / "f"),
    ):
        with pytest.raises(ValueError, match="saved or pickled fit lacks"):
            copy.validate(against=other)
    with pytest.raises(ValueError, match="one of the updates 'new_intercept'"):
        fit.validate(against="recalibration")
