"""What a sheet shows, what it refuses, and published models that come through one."""

import numpy as np
import pandas as pd
import pytest

import stantl
from tests import warned
from tests.warned import tolerating

TABLE = """
| Predictor          | HR (95% CI)      |
| Age (per 10 years) | 1.10 (1.04–1.16) |
| Size > 50 mm       | 1.78 (1.45–2.18) |
| SBP (per SD)       | 1.23 (1.12–1.36) |
| Atrial flutter     | 1.50 (1.20–1.88) |
"""
COHORT = pd.DataFrame(
    {
        "age": np.linspace(21, 80, 40),
        "size": np.linspace(3, 60, 40),
        "sbp": np.linspace(100, 180, 40),
        "flutter": [0, 1] * 20,
        "sex": ["F", "M"] * 20,
    }
)


def typed(*lines):
    return tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(
        "\n".join(["kind,term,value,std_error,label", *lines])
    )


def test_a_sheet_says_what_each_term_became():
    terms = stantl.as_source(TABLE).sheet(COHORT).query("kind == 'term'")
    assert terms["term"].tolist() == ["age / 10", "size > 50", "", "flutter"]
    np.testing.assert_allclose(terms["value"], np.log([1.1, 1.78, 1.23, 1.5]))
    said = terms["reads_as"].tolist()
    assert said[:2] == ["from 2.1 to 8; hazard ratio 1.10", "1 in 7 of 40 rows; hazard ratio 1.78"]
    assert said[2].startswith("not understood")
    assert "guess" in said[3]


def test_a_blank_term_is_an_error_until_it_is_filled_or_declared_missing():
    sheet = stantl.as_source(TABLE).sheet(COHORT)
    with pytest.raises(ValueError, match=r"SBP \(per SD\).*no expression.*sheet"):
        stantl.as_source(sheet).predict(COHORT, scale="link")
    data = COHORT.assign(time=np.arange(40.0, 0, -1), event=1)
    stantl.evaluate("Surv(time, event) ~ source()", data, sheet, missing_terms=["SBP"])
    sheet.loc[sheet["label"] == "SBP (per SD)", "term"] = "sbp / 20"
    x = np.column_stack([COHORT.age / 10, COHORT["size"] > 50, COHORT.sbp / 20, COHORT.flutter])
    found = stantl.as_source(sheet).predict(COHORT, scale="link")["estimate"]
    np.testing.assert_allclose(found, x @ np.log([1.1, 1.78, 1.23, 1.5]))


@pytest.mark.parametrize("data", [COHORT[:0], COHORT[:1], COHORT[["sex"]], COHORT.astype(str)])
def test_no_cohort_makes_it_raise(data):
    source = stantl.Source({"Age (per 10 years)": 1, "sex1": 2, "sex2": 3, "ln(size)": 4}, se=1)
    assert source.sheet(data).query("kind == 'term'")["value"].tolist() == [1, 2, 3, 4]


def test_a_source_prints_its_terms():
    source = stantl.as_source(TABLE)
    assert "Size > 50 mm 0.5766 0.104 1.78" in " ".join(repr(source).split())
    assert "<td>Size &gt; 50 mm</td>" in source._repr_html_()
    wide = stantl.Source({f"<x{k}>": k for k in range(500)})
    assert len(repr(wide).splitlines()) < 20
    assert "488 more terms" in wide._repr_html_()
    assert "<x1>" not in wide._repr_html_()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["trem,age,1"], "row 2: 'trem' is no kind of row"),
        ([",age,1"], "kind is blank"),
        (["term,age,"], "value is blank"),
        (["term,age,1.2 (1.1-1.3)"], "not a plain number"),
        (["term,age,0,04"], "'04', which is not a plain number"),
        (["term,age,0.5", 'term,sbp,"1,234"'], "mixes decimal points and commas"),
        (["term,age,1,1,a,b"], "'b' is under no column"),
        (["term,Age in years,1"], "not an expression|Cannot read"),
        (["term,Age (years),1"], r"Age\(\) is not a built-in"),
        (['term,"min(age, 10)",1'], "pmin"),
        (["term,factor(sex),1"], "whole factor"),
        (["term,age * sbp,1", "term,sbp:age,2"], "repeats the term"),
        (["term,age,1,0.1", "term,sbp,1"], "'sbp' has none"),
        (["term,age,1", "family,weibull"], "family='weibull' is not known"),
        (["term,age,1", "family,logistic", "centre,,2"], "for a Cox model"),
        (["term,age,1", "survival,5 years,0.8"], "which is the time"),
        (["term,age,1", "survival,5,80"], "not a percentage"),
        (["term,age,1", "survival,5 in 'a',0.8"], "strata"),
        (["term,age,1", "n,100,"], "has no term"),
        (["term,sex == 'M',1", "level,sex == 'F'"], "rows of the kind 'level' lack"),
        (["family,cox"], "no row of the kind 'term'"),
    ],
)
def test_a_row_that_is_not_understood_is_refused(lines, message):
    with pytest.raises(ValueError, match=message):
        typed(*lines)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("Age", "no column 'Age'. The nearest names are 'age'"),
        ("sex", "holds text.*sex == 'M'"),
        ("sex == 'male'", "the data have 'M'"),
        ("log(flutter)", "undefined in 20 of the rows"),
        ('"poly(age, 2)[1]"', "needs the constants"),
        ('"rcs(age, c(30, 50, 70))"', "has 2 columns"),
    ],
)
def test_nothing_in_a_sheet_is_guessed(term, message):
    with pytest.raises(ValueError, match=message):
        typed(f"term,{term},1").predict(COHORT, scale="link")


def test_listed_levels_refuse_another():
    lines = [
        "term,race == 'black',1",
        *(f"level,race == '{v}'" for v in ("black", "white", "asian")),
    ]
    found = typed(*lines).predict({"race": ["asian", "black", "white"]}, scale="link")
    assert found["estimate"].tolist() == [0, 1, 0]
    with pytest.raises(ValueError, match="'other', which the source does not list"):
        typed(*lines).predict({"race": ["other"]}, scale="link")


def test_a_centre_for_each_term_or_each_column():
    model = ["term,age / 10,0.3", "term,log(sbp),0.5", "survival,5,0.9"]
    right = 0.9 ** np.exp(0.03 * (COHORT.age - 60) + 0.5 * np.log(COHORT.sbp / 130))
    for centre in (
        ["centre,age/10,6", f"centre,ln(sbp),{np.log(130)}"],
        ["center,age,60", "center,sbp,130"],
    ):
        found = typed(*model, *centre).predict(COHORT, times=5)["estimate"]
        np.testing.assert_allclose(found, right)
    with pytest.raises(ValueError, match="centre was not found"):
        typed(*model, "centre,,").predict(COHORT, times=5)


def test_a_sheet_is_limited_in_size(monkeypatch):
    monkeypatch.setattr("stantl.reading.sheet.rows._MOST_ROWS", 3)
    with pytest.raises(ValueError, match="over the limit of 3"):
        typed(*(f"term,x{k},1" for k in range(4)))


def test_a_failed_write_leaves_the_file(tmp_path):
    (path := tmp_path / "model.docx").write_text("kept")
    with pytest.raises(ValueError, match=r"\.csv or \.xlsx"):
        stantl.as_source(TABLE).sheet(path=path)
    assert path.read_text() == "kept"


def test_the_pooled_cohort_equations_give_their_worked_example():
    """Goff and others (2014), Table A, for white women. It prints a risk of 2.1%."""
    table = """
    | Variable                    | Coefficient |
    | Ln Age (y)                  | –29.799 |
    | Ln Age, Squared             | 4.884   |
    | Ln Total Cholesterol (mg/dL) | 13.540 |
    | Ln Age × Ln Total Cholesterol | –3.114 |
    | Ln HDL–C (mg/dL)            | –13.578 |
    | Ln Age × Ln HDL–C           | 3.149   |
    | Ln Treated Systolic BP (mm Hg) | 2.019 |
    | Ln Untreated Systolic BP (mm Hg) | 1.957 |
    | Current Smoker (1=Yes, 0=No) | 7.574  |
    | Ln Age × Current Smoker     | –1.665  |
    | Diabetes (1=Yes, 0=No)      | 0.661   |
    | Mean (Coefficient × Value)  | –29.18  |
    | Baseline survival at 10 years | 0.9665 |
    """
    woman = {"age": 55, "total_cholesterol": 213, "hdl_c": 50, "sbp": 120}
    woman = pd.DataFrame([woman | {"treated": 0, "current_smoker": 0, "diabetes": 0}])
    sheet = tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(table).sheet(woman)
    blank = (sheet["kind"] == "term") & (sheet["term"] == "")
    sheet.loc[blank, "term"] = ["log(sbp) * treated", "log(sbp) * (1 - treated)"]
    source = tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(sheet)
    assert source.predict(woman, scale="link")["estimate"][0] == pytest.approx(-29.67, abs=0.01)
    assert 1 - source.predict(woman, times=10)["estimate"][0] == pytest.approx(0.021, abs=5e-4)


def test_the_framingham_model_gives_its_worked_example():
    """D'Agostino and others (2008), for women. Their appendix's smoker has a risk of 10.48%."""
    table = """
    | Variable                  | β        |
    | Log of age                | 2.32888  |
    | Log of total cholesterol  | 1.20904  |
    | Log of HDL cholesterol    | −0.70833 |
    | Log of SBP if not treated | 2.76157  |
    | Log of SBP if treated     | 2.82263  |
    | Smoking                   | 0.52873  |
    | Diabetes                  | 0.69154  |
    """
    woman = {"age": 61, "total_cholesterol": 180, "hdl_cholesterol": 47, "sbp": 124}
    woman = pd.DataFrame([woman | {"treated": 0, "smoking": 1, "diabetes": 0}])
    sheet = tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(
        table, survival={10: 0.95012}, centre=26.1931
    ).sheet(woman)
    blank = (sheet["kind"] == "term") & (sheet["term"] == "")
    sheet.loc[blank, "term"] = ["log(sbp) * (1 - treated)", "log(sbp) * treated"]
    survival = tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(sheet).predict(woman, times=10)[
        "estimate"
    ][0]
    assert 1 - survival == pytest.approx(0.1048, abs=5e-5)


def test_the_mayo_model_of_lung_nodules_gives_its_tables_risk():
    """Swensen and others (1997). Their Table 3 has 0.11 for this nodule."""
    equation = (
        "x = −6.8272 + (0.0391 × Age) + (0.7917 × Cigarettes) + (1.3388 × Cancer) "
        "+ (0.1274 × Diameter) + (1.0407 × Spiculation) + (0.7838 × Upper)"
    )
    nodule = dict.fromkeys(["cigarettes", "cancer", "spiculation", "upper"], 0)
    nodule = pd.DataFrame([nodule | {"age": 55, "diameter": 20}])
    found = tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(
        equation, family="bernoulli"
    ).predict(nodule)
    assert found["estimate"][0] == pytest.approx(0.11, abs=0.005)
