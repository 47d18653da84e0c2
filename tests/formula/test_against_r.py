"""A formula means what it means in R: generated ones against R's answers, and some by hand."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import stantl
from stantl.formula.design import own_design
from stantl.formula.terms import parse_formula
from tests.formula import r_formulas
from tests.formula.r_formulas import ROWS
from tests.helpers import aligned, quick, quick_only

ANSWERS = [json.loads(line) for line in r_formulas.ANSWERS.read_text("utf-8").splitlines()]


def columns(right, data=ROWS):
    formula = parse_formula(f"y ~ {right}", list(data))
    design = own_design(formula, cases := formula.cases(data, {}))
    return pd.DataFrame(design.matrix(cases), columns=design.names)


def predicted(coef, rows):
    return stantl.Source(coef, family="gaussian").predict(rows)["estimate"].tolist()


@pytest.mark.parametrize("part", quick_only(range(3), 0))
def test_a_generated_formula_has_rs_columns_or_is_refused_by_name(part):
    counts = Counter()
    for answer in ANSWERS[part::3]:
        kind, detail = r_formulas.design_verdict(answer)
        counts[kind] += 1
        assert kind != "wrong", (answer["formula"], detail)
        if kind == "refused":  # the message has a call that the formula has
            calls = ("factor(", "poly(", "offset(", "I(", "C(", "ifelse(")
            assert any(call in detail and call in answer["formula"] for call in calls), detail
    assert counts.total() >= 200
    assert counts["refused"] < 0.1 * counts.total()


@pytest.mark.parametrize("part", quick_only(range(3), 0))
def test_the_names_that_r_prints_predict_as_in_r_or_are_refused(part):
    """Most that are refused have a spline or a scale whose constants R does not print."""
    verdicts = [(r_formulas.source_verdict(a)[0], a["formula"]) for a in ANSWERS[part::3]]
    assert [formula for kind, formula in verdicts if kind == "wrong"] == []
    assert np.mean([kind != "refused" for kind, _ in verdicts]) > 0.6


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("I(10 * age%/%10)", [30, 40, 50, 60]),
        ("I(-age^2%%7)", [6, 3, 5, 3]),
        ("I(stage %in% c(1, 2) == FALSE)TRUE", [0, 0, 1, 1]),
        ("I(age * stage %in% 3:4)", [0, 0, 59, 61]),
        ("I(10 * age // 10)", [34, 47, 59, 61]),  # Python's operators keep Python's precedence
        ("cut(age, c(0, 50, 60, 100), FALSE)", [1, 1, 2, 3]),
        ("I(stage/pi)", np.arange(1, 5) / np.pi),
    ],
)
def test_a_term_has_the_values_that_r_gives(name, expected):
    rows = {"age": [34, 47, 59, 61], "stage": [1, 2, 3, 4]}
    assert predicted({"(Intercept)": 0, name: 1}, rows) == pytest.approx(expected)


def test_labels_recode_a_factor():
    call = "factor(k, c(0, 1, 2), c(2, 1, 0))"
    coef = {"(Intercept)": 1, call + "1": 0.5, call + "0": 3}
    assert predicted(coef, {"k": [0, 1, 2]}) == [1, 1.5, 4]
    data = pd.DataFrame({"k": [0, 1, 2] * 9, "y": np.arange(27.0)})
    target = aligned("y ~ source()", data, stantl.Source(coef, se=0.1))
    assert (target.rows.x @ target.sources["source"].belief.mean)[:3].tolist() == [1, 1.5, 4]


def test_cut_with_pythons_false_is_closed_on_the_left_as_in_pandas():
    assert list(columns("cut(age, [0, 50, 99], False)"))[1].endswith("[T.[50,99)]")


def test_numbers_after_a_natural_splines_knots_are_its_bounds():
    stated = columns("ns(age, knots=50, Boundary.knots=c(20, 95))")
    np.testing.assert_array_equal(columns("ns(age, None, [50], 20, 95)"), stated)


def test_in_as_a_term_adds_no_main_effect():
    found = columns("x %in% g")
    assert list(found) == ["Intercept", "x:g[a]", "x:g[b]", "x:g[c]"]
    np.testing.assert_array_equal(found["x:g[b]"], ROWS["x"] * (ROWS["g"] == "b"))


def test_a_b_spline_sorts_its_knots_and_takes_quantiles_within_its_bounds():
    call = "bs(age, knots = c(70, 50), Boundary.knots = c(30, 90))"
    coef = {"(Intercept)": 1} | {f"{call}{i}": v for i, v in enumerate([0.5, 1, -1, 2, 3], 1)}
    in_r = [1.32486979, 1.590625, 1.32356771, 0.97785938, 1.23925, 3.68658333]
    assert predicted(coef, {"age": [35, 48, 55, 63, 72, 88]}) == pytest.approx(in_r)
    data = pd.DataFrame({"x": np.arange(1.0, 101), "y": 0.0})
    one, other = (
        columns(f"bs(x, {knots}, Boundary.knots=c(20, 80))", data)
        for knots in ("df=5", "knots=c(40, 60)")
    )
    np.testing.assert_allclose(one, other)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("poly(x, z, degree = 2)", "one column and a degree"),
        ("poly(x, z)", "one column and a degree"),
        ("scale(x, 1, 2, 1, 9)", r"scale\(\) has too many arguments"),
        ("log(z, 2, base = 3)", r"log\(\) has too many arguments"),
        ("ns(x, df = 2, df = 3)", "one argument twice"),
        ("bs(age, Boundary.knots = c(20, 50, 90))", "two ends"),
        ("bs(age, knots = 200)", "knot at 200, outside"),
        ("factor(k, 2)", "treatment coding only"),
        ("factor(k, labels = c('a', 'b', 'c', 'd'))", "list the levels"),
        ("C(factor(k), contr.treatment(3, 2))", "does not suit the levels"),
        ("relevel(g, 'b') + x:g", "in two ways"),
        ("x - offset(z)", "be removed"),
        ("x:1", "Cannot read the formula"),
        (". + -x", "Cannot read the formula"),
    ],
)
def test_no_argument_is_dropped(right, message):
    with pytest.raises(ValueError, match=message):
        columns(right)


def in_tens(levels):
    return pd.DataFrame({"k": np.repeat(levels, 10)}).eval("y = 10.0 * k + index % 2 - 0.5")


@pytest.mark.parametrize(
    ("term", "levels", "reference", "former"),
    [
        ("relevel(factor(k), ref = 2)", [0, 1, 2, 3], 1, 2),
        ("C(factor(k), contr.treatment(3))", [1, 2, 3], 1, 3),
    ],
)
def test_a_number_is_a_position_and_the_warning_names_both(term, levels, reference, former):
    with pytest.warns(stantl.StantlWarning, match=f"is '{reference}' and not '{former}'"):
        source = stantl.fit_source(f"y ~ {term}", data := in_tens(levels))
    assert source.coef["Intercept"] == pytest.approx(10 * reference)
    for same in (source, stantl.as_source(source.summary(), family="gaussian")):
        np.testing.assert_allclose(same.predict(data)["estimate"], 10 * data["k"], atol=1e-9)
    assert quick(f"y ~ {term}", data, source).coef.index.equals(source.coef.index)


@pytest.mark.parametrize(
    ("term", "levels", "reference"),
    [
        ("relevel(factor(k), ref = 2)", [1, 2, 3], 2),
        ("relevel(factor(k), ref = '2')", [0, 1, 2], 2),
        ("relevel(factor(k), ref = 2010)", [2009, 2010], 2010),
        ("C(factor(k), treatment)", [1, 2, 3], 1),
        ("C(k, Treatment(2))", [0, 1, 2], 2),
        ("C(k, contr.treatment(base=2))", [0, 1, 2], 2),
    ],
)
def test_a_level_that_can_only_be_itself_gets_no_warning(term, levels, reference):
    found = stantl.fit_source(f"y ~ {term}", in_tens(levels)).coef["Intercept"]
    assert found == pytest.approx(10 * reference)


@pytest.mark.parametrize(
    ("call", "ends", "expected"),
    [
        ("relevel(factor(k), ref = 2)", "02", [1.5, 1, 3]),
        ("C(factor(k), contr.treatment(3))", "23", [1, 1.5, 3]),
        ("C(factor(k), contr.treatment(3, base = 2))", "13", [1.5, 1, 3]),
        ("C(factor(k), contr.sum)", "12", [1.5, 3, -1.5]),
        ("C(factor(k), contr.helmert)", "12", [-1.5, -0.5, 5]),
        ("C(k, Sum)", ["[S.0]", "[S.1]"], [1.5, 3, -1.5]),
    ],
)
def test_a_source_whose_names_count_the_levels(call, ends, expected):
    coef = {"(Intercept)": 1, call + ends[0]: 0.5, call + ends[1]: 2}
    assert predicted(coef, {"k": [0, 1, 2]}) == pytest.approx(expected)


def test_numbered_terms_need_all_the_levels():
    call = "C(factor(k), contr.treatment(3))"
    coef = {"(Intercept)": 1, call + "2": 0.5, call + "3": 2}
    with pytest.raises(ValueError, match="Categorical of all the source's levels"):
        predicted(coef, {"k": [1, 2]})
    assert predicted(coef, {"k": pd.Categorical([1, 2], [0, 1, 2])}) == [1.5, 3]


def test_a_column_that_r_leaves_out_is_kept_for_a_source_that_has_it():
    import statsmodels.formula.api as smf

    assert "x:g[a]" not in columns("x:z + x:g")
    model = smf.ols("y ~ x:z + x:g", ROWS).fit()
    for formula in ("y ~ x:z + x:g", "y ~ source()"):
        target = aligned(formula, ROWS, model)
        found = target.rows.x @ target.sources["source"].belief.mean
        np.testing.assert_allclose(found, model.fittedvalues)
