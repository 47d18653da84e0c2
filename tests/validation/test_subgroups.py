"""by=: scores, net benefit and the forest plot in subgroups."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import stantl
from tests import warned
from tests.cohorts import COEF, cohort, grouped, with_gaps
from tests.helpers import formula_for
from tests.samples import competing

SHORT = {"engine": "embedded", "chains": 2, "draws": 500, "seed": 1}
ROUGH = "scores are rough|too few to validate|net benefit is NaN"
fitting = warned.tolerating(stantl.fit, warned.FALSE_ALARMS, warned.DROPPED)
evaluating = warned.tolerating(stantl.evaluate, warned.FALSE_ALARMS, warned.DROPPED)


def case(kind):
    rng = np.random.default_rng(0)
    if kind in ("causes", "fine_gray"):
        options = {"family": kind.replace("causes", "cox"), "cause": 1}
        source = stantl.fit_source("Surv(years, fate) ~ .", competing(1000, rng), **options)
        data = competing(300, rng).eval("male = x1")
        return "Surv(years, fate) ~ source()", data, source, options, {"times": 1.5}
    family, options = ("bernoulli", {"weights": "w"}) if kind == "weighted" else (kind, {})
    formula = formula_for(family, "age + factor(male) + grade + marker")
    source = stantl.fit_source(formula, cohort(1000, family, 0), family=family)
    data = cohort(300, family, 1).assign(w=rng.uniform(1, 4, 300))
    data.loc[::17, "age"] = np.nan
    return (
        formula,
        data,
        source,
        options | {"family": family},
        {"times": 3} if family == "cox" else {},
    )


@pytest.mark.parametrize(
    "kind", ["gaussian", "bernoulli", "binomial", "cox", "causes", "fine_gray", "weighted"]
)
def test_the_source_scores_in_a_subgroup_as_on_its_rows_alone(kind):
    formula, data, source, options, times = case(kind)
    fit = fitting(formula, data, source, **options, **SHORT)
    for method, asked in (("validate", {}), ("net_benefit", {"thresholds": [0.2, 0.5]})):
        if method == "net_benefit" and kind == "gaussian":
            continue
        table = warned.tolerating(getattr(fit, method), warned.HIGH_K, ROUGH)(
            by="male", **asked, **times
        )
        assert list(table.columns[-2:]) == ["group", "n"] and table["group"].unique().tolist() == [
            0,
            1,
        ]
        for male, rows in data.dropna().groupby("male"):  # that term is constant in each
            alone = warned.tolerating(
                getattr(evaluating(formula, rows, source, **options), method), ROUGH
            )
            ours = table[(table["group"] == male) & (table["model"] != "transfer")].reset_index(
                drop=True
            )
            pd.testing.assert_frame_equal(ours.iloc[:, :-2], alone(**asked, **times), atol=1e-6)
            assert (ours["n"] == len(rows)).all()


@pytest.fixture(scope="module")
def logistic():
    formula, data, source, options, _ = case("bernoulli")
    data = data.assign(site=np.resize(["north", "south", None], 300)).rename(index="p{}".format)
    return fitting(formula, data, source, **options, **SHORT), data


def test_the_subgroups_errors_add_up_to_those_of_all_the_rows(logistic):
    fit, _ = logistic
    table = fit.validate(by="site", against="refit").query("metric == 'brier'")
    assert table["group"].fillna("gap").unique().tolist() == ["north", "south", "gap"]
    means = table.groupby("model")[["estimate", "n"]].apply(
        lambda t: np.average(t["estimate"], weights=t["n"])
    )
    whole = fit.validate(against="refit").query("metric == 'brier'").set_index("model")["estimate"]
    pd.testing.assert_series_equal(means, whole.sort_index(), check_names=False)


def test_a_series_is_aligned_and_a_loaded_fit_needs_one(logistic, tmp_path):
    fit, data = logistic
    expected = fit.validate(by="site")
    fit.save(tmp_path / "fit.json")
    loaded = stantl.load(tmp_path / "fit.json")
    assert "north" not in (tmp_path / "fit.json").read_text()
    for model in (fit, loaded):
        pd.testing.assert_frame_equal(model.validate(by=data["site"][::-1]), expected)
        with pytest.raises(ValueError, match="lacks the row p1"):
            model.validate(by=data["site"][2:])
    with pytest.raises(ValueError, match=r"by=data\['site'\]"):
        loaded.validate(by="site")
    new = cohort(200, "bernoulli", 5).assign(site=["east", "west"] * 100)
    east = loaded.validate(new, by="site").query("group == 'east'").iloc[:, :-2]
    pd.testing.assert_frame_equal(east, loaded.validate(new[::2]))


def test_a_subgroup_with_too_few_events_has_nan_and_a_note(logistic):
    fit, data = logistic
    by = pd.Series(
        np.where((data["y"] == 0) & (data["grade"] == 1), "healthy", "others"), data.index
    )
    for method in (fit.validate, fit.net_benefit):
        with pytest.warns(stantl.StantlWarning, match="'healthy' has under 5 events"):
            known = method(by=by).groupby("group")["estimate"].count()
        assert known["healthy"] == 0 < known["others"]


@pytest.mark.parametrize(
    ("by", "message"),
    [("sit", "nearest names are 'site'"), ("w", "bands first"), (["site"], "not a list")],
)
def test_what_defines_no_subgroups_is_refused(by, message, logistic):
    with pytest.raises(ValueError, match=message):
        logistic[0].validate(by=by)


def test_subgroups_work_with_gaps_and_groups():
    data = with_gaps(grouped(60, 5, "bernoulli", 0), 0, columns=["marker"])
    formula = f"y ~ {' + '.join(COEF.index)}"
    source = stantl.fit_source(formula, cohort(1000, "bernoulli", 0), family="bernoulli")
    fit = fitting(f"{formula} + (1 | patient)", data, source, family="bernoulli", impute=2, **SHORT)
    table = warned.tolerating(fit.validate, warned.HIGH_K)(by="male", against="recalibrated")
    assert table.notna().all(axis=None)
    assert (
        table.groupby("group")["n"].first().tolist()
        == data["male"].value_counts().sort_index().tolist()
    )


def test_the_forest_plot_shows_the_tables_scores(logistic):
    fit, _ = logistic
    ax, table = fit.plot("subgroups", by="site"), fit.validate(by="site")
    assert [label.get_text()[:5] for label in ax.get_yticklabels()] == ["north", "south", "missi"]
    for panel, metric in zip(ax.figure.axes, ("auc", "o_e"), strict=True):
        expected = table[table["metric"] == metric].query("model == 'transfer'")["estimate"]
        np.testing.assert_allclose(panel.lines[1].get_xdata(), expected)
    pyplot.close(ax.figure)
    for kind, by in (("subgroups", None), ("calibration", "site"), ("coef", "site")):
        with pytest.raises(ValueError, match="by="):
            fit.plot(kind, by=by)
