"""predict, evaluate and fit say the same of columns that do not suit a source's terms."""

import re

import numpy as np
import pandas as pd
import pytest

import stantl
from stantl.errors import collect_warnings
from tests import warned
from tests.helpers import aligned
from tests.warned import tolerating

TABLE = """| Predictor | OR (95% CI) |
| Intercept | 0.05 (0.03–0.083) |
| Age (per 10 years) | 1.50 (1.30–1.73) |
| Male sex | 2.00 (1.50–2.67) |
| Diabetes | 3.00 (2.00–4.50) |
"""
RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "age": RNG.normal(60, 10, 120).round(),
        "sex": ["Male", "Female"] * 60,
        "diabetes": [0, 0, 1] * 40,
    }
)
ROWS["y"] = RNG.binomial(1, stantl.as_source(TABLE).predict(ROWS)["estimate"])
FEW = ROWS.index % 12 == 2  # men with diabetes
USES = {
    "predict": lambda source, data: source.predict(data),
    "evaluate": lambda source, data: stantl.evaluate("y ~ source()", data, source),
    "fit": lambda source, data: aligned("y ~ source()", data, source, "bernoulli"),
}


def said(use, source, data):
    with collect_warnings() as messages:
        try:
            USES[use](source, data)
        except stantl.StantlError as error:
            messages.append(f"error: {error}")
    return " ".join(messages)


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("sex", "male ", "error: .*'male '.*Spell them alike"),
        ("sex", "M", "error: .*'M'.*Spell them alike"),
        ("sex", "Unknown", "no term for 'Unknown' of 'sex'"),
        ("diabetes", 9, "values 0, 1, 9"),
        ("diabetes", -1, "values -1, 0, 1"),
        ("age", "NA", "error: Column 'age' holds text \\('NA'\\)"),
    ],
)
def test_a_value_is_not_taken_for_another(use, column, value, message):
    values = ROWS[column].astype(object).mask(FEW, value).infer_objects()
    assert re.search(message, said(use, stantl.as_source(TABLE), ROWS.assign(**{column: values})))


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("rename", "message"),
    [
        ({"Male sex": "sex == 'M'"}, "'Female', 'Male'"),
        ({"Male sex": "sex == 1"}, "no row has. It has 'Female', 'Male'"),
        ({"Diabetes": "diabetes == 'Yes'"}, "no row has. It has '0', '1'"),
    ],
)
def test_a_comparison_that_no_row_can_meet(use, rename, message):
    assert message in said(use, stantl.as_source(TABLE, rename=rename), ROWS)


@pytest.mark.parametrize("use", USES)
def test_a_fitted_source_knows_its_columns(use):
    def fitted(formula, data=ROWS):
        return stantl.fit_source(formula, data, family="bernoulli")

    other = ROWS.assign(age=ROWS["age"] + 1)
    source = fitted("y ~ age + diabetes")
    assert "is a yes/no term" in said(use, source, other.assign(diabetes=ROWS["diabetes"] + 1))
    months = other.rename(columns={"age": "age_months"})
    assert re.search("error: .*'age_months' only resembles 'age'", said(use, source, months))
    zero = other.assign(age=ROWS["age"].mask(ROWS.index == 3, 0))
    assert said(use, fitted("y ~ log(age)"), zero).startswith("error: 'log(age)' is infinite")
    graded = ROWS.assign(diabetes=ROWS["diabetes"] + 1)
    assert "yes/no" not in said(
        use, fitted("y ~ diabetes + age", graded), graded.assign(age=other.age)
    )


def test_a_label_without_a_unit_warns_of_a_column_with_one():
    source = stantl.Source({"Age": -0.1}, se=0.1)
    with pytest.warns(stantl.StantlWarning, match="'Age' for age_months"):
        source.predict({"age_months": [720]}, scale="link")


def test_a_slip_of_the_pen_is_not_the_reference_level():
    source = tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(
        "kind,term,value\nterm,smoking == 'Current',0.7\n"
    )
    with pytest.warns(stantl.StantlWarning, match="no term for 'Curent'"):
        source.predict({"smoking": ["Current", "Never", "Curent"]}, scale="link")


def test_unknown_is_not_the_one_level_left_for_the_reference():
    source = stantl.Source({"smokingcurrent": 0.7, "smokingformer": -0.2}, se=0.1)
    with pytest.warns(stantl.StantlWarning, match="no term for 'unknown'"):
        source.predict({"smoking": ["current", "former", "unknown"]}, scale="link")


def test_a_level_with_a_line_break():
    data = pd.DataFrame({"g": ["a", "x\ny"] * 30, "y": np.tile([0.0, 2, 1, 3], 15)})
    found = stantl.fit_source("y ~ g", data).predict(data[:2])
    np.testing.assert_allclose(found["estimate"], [0.5, 2.5])


@pytest.mark.parametrize("impute", [None, 3])
def test_rows_with_a_gap_take_the_sources_level_for_them(impute):
    table = TABLE + "| Smoking | |\n|   Never | ref |\n|   Current | 1.5 (1–2.25) |\n"
    source = stantl.as_source(table + "|   Missing | 4 (2–8) |\n")
    data = ROWS.assign(smoking=np.repeat(["never", "current", None], 40))
    odds = 0.05 * 1.5 ** (data.age / 10) * 2.0 ** (data.sex == "Male") * 3.0**data.diabetes
    odds *= np.repeat([1, 1.5, 4], 40)
    with pytest.warns(stantl.StantlWarning, match="40 rows with a gap there take that level"):
        np.testing.assert_allclose(source.predict(data)["estimate"], odds / (1 + odds))
    scores = tolerating(stantl.evaluate, "has a level for missing")(
        "y ~ source()", data, source, impute=impute
    ).validate()
    o_e = scores.set_index("metric").loc["o_e", "estimate"]
    assert o_e == pytest.approx(data.y.mean() / (odds / (1 + odds)).mean())


def cohort(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"crp": rng.lognormal(3, 0.5, n), "age": rng.normal(60, 10, n)})
    data["treated"] = rng.integers(0, 2, n)
    lp = -6 + 1.2 * np.log(data.crp) + 0.05 * data.age - 1.5 * data.treated
    return data.assign(y=rng.binomial(1, 1 / (1 + np.exp(-lp))))


@pytest.mark.parametrize(
    ("right", "wrong", "blamed"),
    [
        ("", "", None),
        ("log(crp)", "crp", "crp"),
        ("log(crp)", "log(log(crp) / 9)", "."),
        ("- 1.5", "+ 1.5", "treated"),
        ("+ 0.05", "- 0.05", "age"),
        ("0.05", "0.6", "age"),
    ],
)
def test_the_rows_give_a_misread_term_away(right, wrong, blamed):
    equation = "logit(p) = -6 + 1.2 × log(crp) + 0.05 × age - 1.5 × treated".replace(right, wrong)
    source = tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(equation)
    with collect_warnings() as messages:
        stantl.evaluate("y ~ source()", cohort(1000, 0), source)
    assert len(messages) == bool(blamed)
    assert not blamed or re.search(rf"likeliest cause is '{blamed}.*source\.sheet", messages[0])
