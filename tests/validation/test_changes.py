"""changes(): the source's own model, fitted to the rows with no shrinkage."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import stantl
from tests import warned
from tests.cohorts import COEF, cohort, grouped, with_gaps
from tests.helpers import DATA, FAMILIES, formula_for
from tests.samples import competing, population, sampled

SHORT = {"engine": "embedded", "chains": 1, "draws": 300, "seed": 1}
TERMS = " + ".join(COEF.index)
COLUMNS = ["term", "source", "target", "difference", "conf_low", "conf_high", "p_value"]
fitting = warned.tolerating(stantl.fit, warned.FALSE_ALARMS)
evaluating = warned.tolerating(stantl.evaluate, warned.FALSE_ALARMS, warned.NEW_LEVEL)
first_stage = warned.tolerating(stantl.fit_source, warned.FALSE_ALARMS)


def source_for(family, seed=0, terms=TERMS, n=1000):
    return first_stage(formula_for(family, terms), cohort(n, family, seed), family=family)


def test_a_linear_change_has_least_squares_estimate_and_both_errors():
    data, source = cohort(60, "gaussian", 1, change=1.5), source_for("gaussian")
    table = evaluating("y ~ source()", data, source).changes(level=0.9)
    plain = smf.ols(f"y ~ {TERMS}", data).fit()
    own = np.maximum(plain.bse, plain.HC3_se).to_numpy()
    se = np.hypot(own, source.se.to_numpy())
    dof = plain.df_resid * (se / own) ** 4
    assert list(table.columns) == COLUMNS
    np.testing.assert_allclose(table["target"], plain.params, rtol=1e-6)
    np.testing.assert_allclose(
        table["conf_high"] - table["difference"], stats.t.ppf(0.95, dof) * se, rtol=1e-5
    )
    np.testing.assert_allclose(
        table["p_value"], 2 * stats.t.sf(table["difference"].abs() / se, dof), rtol=1e-3
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_refits_the_sources_own_terms_also_when_it_is_loaded(family, tmp_path):
    data, source = cohort(200, family, 2), source_for(family, terms="age + male + marker")
    fit = fitting(formula_for(family, "source() + grade"), data, source, family=family, **SHORT)
    kind = "gaussian" if family == "student_t" else family
    own = first_stage(formula_for(family, "age + male + marker"), data, family=kind)
    np.testing.assert_allclose(fit.changes()["target"], own.coef, atol=2e-3)
    np.testing.assert_allclose(fit.changes()["source"], source.coef)
    fit.save(tmp_path / "fit.json")
    alone = evaluating(formula_for(family, "source()"), data, source)
    for other in (stantl.load(tmp_path / "fit.json"), alone):
        pd.testing.assert_frame_equal(other.changes(), fit.changes(), atol=1e-6)


def test_what_the_rows_cannot_say_is_nan_with_a_message():
    data, source = cohort(120, "bernoulli", 3), source_for("bernoulli")
    cases = {
        "male": data.assign(y=data["y"].where(data["male"] == 0, 0)),
        "grade Intercept": data.assign(grade=2),
        "age male grade marker Intercept": data.iloc[[0, 1, 2, -1, -2]],
    }
    for terms, rows in cases.items():
        with pytest.warns(stantl.StantlWarning, match="The rows cannot say whether"):
            table = evaluating("y ~ source()", rows, source).changes()
        assert set(table["term"][table["p_value"].isna()]) == set(terms.split())
        assert table["target"].isna().equals(table["conf_low"].isna())


def test_a_level_that_the_source_never_saw_is_not_taken_for_the_reference():
    study, data = (cohort(n, "gaussian", seed) for n, seed in ((1000, 0), (400, 1)))
    source = first_stage("y ~ age + factor(grade)", study.query("grade < 3"))
    data["y"] += 5 * (data["grade"] == 3)
    table = evaluating("y ~ age + factor(grade)", data, source).changes()
    assert len(table) == 3 and (table["p_value"] > 1e-4).all()


def test_each_cause_has_its_changes_and_a_cox_source_keeps_its_own_hazard():
    rng, formula = np.random.default_rng(0), "Surv(years, fate) ~ x0 + x1"
    data, options = competing(300, rng), {"family": "cox", "cause": 1}
    source = first_stage(formula, competing(1000, rng), **options)
    table = fitting(formula, data, source, **options, **SHORT).changes()
    np.testing.assert_allclose(
        table["target"], first_stage(formula, data, **options).coef, atol=1e-3
    )
    pd.testing.assert_frame_equal(evaluating(formula, data, source, cause=1).changes(), table)
    plain = first_stage("Surv(years, fate == 1) ~ x0 + x1", competing(1000, rng), family="cox")
    found = evaluating(formula, data, plain, cause=1).changes()
    np.testing.assert_allclose(found["target"], table.query("cause == 1")["target"])


def test_an_evaluations_gaps_are_filled_with_the_outcomes_help():
    data, source = cohort(3000, "gaussian", 4, change=2), source_for("gaussian")
    gappy = with_gaps(data, 0, 0.4, columns=["male"])
    table = evaluating("y ~ source()", gappy, source, impute=5).changes().set_index("term")
    assert table["target"]["male"] == pytest.approx(2.5, abs=0.25)
    assert abs(table["target"]["age"] - 0.03) < 0.012


def test_a_column_of_predictions_has_its_slope_tested_against_one():
    data, source = cohort(400, "bernoulli", 5), source_for("bernoulli")
    rows = data.assign(risk=source.predict(data)["estimate"])
    scored = evaluating(
        "y ~ source() + age", rows, stantl.Source.from_predictions("risk", family="bernoulli")
    )
    slope = scored.validate().query("metric == 'calibration_slope'")["estimate"].item()
    assert scored.changes()["source"].tolist() == [0, 1]
    assert scored.changes()["target"][1] == pytest.approx(slope, abs=1e-4)


def test_without_one_source_it_is_refused_and_an_older_file_has_its_errors():
    data = cohort(60, "gaussian", 0)
    for source, message in (
        (None, "has none"),
        ([source_for("gaussian", k) for k in (1, 2)], "several"),
    ):
        with pytest.raises(ValueError, match=message):
            fitting(f"y ~ {TERMS}", data, source, **SHORT).changes()
    assert stantl.load(DATA / "saved" / "cox-v4.json").changes()["p_value"].notna().all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*FAMILIES, "groups", "weights"])
def test_unchanged_terms_are_seldom_called_changed_and_a_changed_one_is_covered(kind):
    rng, tables, family = np.random.default_rng(0), [], kind if kind in FAMILIES else "bernoulli"
    for run in range(200):
        source, data, options = (
            source_for(family, 1000 + run, n=500),
            cohort(80, family, run, 1),
            {},
        )
        formula = formula_for(family, "source()" + " + (1 | patient)" * (kind == "groups"))
        if kind == "groups":
            family, source = "gaussian", source_for("gaussian", 1000 + run, n=500)
            data = grouped(25, 5, family, run, change=1)
        if kind == "weights":
            source = first_stage("y ~ .", population(family, 2000, rng), family=family)
            data, options = sampled(family, "survey", rng), {"weights": "w"}
        changes = evaluating(formula, data, source, **options).changes
        tables.append(warned.tolerating(changes, "cannot say")().dropna())
    table = pd.concat(tables)
    truth = 1.0 * (table["term"] == "male")
    covered = ((table["conf_low"] < truth) & (truth < table["conf_high"])).groupby(truth).mean()
    assert covered[0] > 0.92 and covered.min() > 0.89
