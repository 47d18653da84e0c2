"""A source's sheet, written and read back, predicts as the source does."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import stantl
from tests import warned
from tests.helpers import DATA, gbsg, mixed_rows, rows, source_predictions
from tests.warned import tolerating

ROWS = mixed_rows(200, 0).assign(k=lambda d: np.resize([1, 2, 3, 5], len(d)), t=lambda d: d.x + 1)
ROWS["my x\xa0é"] = ROWS["x"] ** 2
ROWS["odd"] = np.resize(["a, b", "it's", 'q"\nr', "=1+1", "e\u0301"], len(ROWS))
NEW = ROWS.sample(60, random_state=1).assign(x=lambda d: d.x * 0.9 + 0.3)
FORMULAS = [
    "y ~ x * g + b",
    "y ~ 0 + x + z",
    "y ~ 0 + g + x:g",
    "y ~ log(x) + I(z^2) + factor(k) + offset(t)",
    "y ~ scale(x) + center(z) + I(scale(t)^2)",
    "y ~ poly(x, 3) + ns(z, 3):g",
    "y ~ bs(x, df = 5) + rcs(z, 4)",
    "y ~ cr(z, df = 4) - 1",
    "y ~ cut(x, c(0, 2, 3, 9)) + I(z > 0) * b",
    "y ~ log(`my x\xa0é`) + odd",
    "y ~ x + I(2 * x) + z",
]


def link(source, data=NEW):
    return source.predict(data, scale="link")["estimate"].to_numpy()


def back(sheet):
    return tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(sheet)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("data", [None, NEW], ids=["alone", "with data"])
def test_a_fitted_source(formula, data, tmp_path):
    source = tolerating(stantl.fit_source, warned.FALSE_ALARMS)(formula, ROWS)
    for path in (tmp_path / "model.csv", tmp_path / "model.xlsx"):
        for given in (source.sheet(data, path=path), path):
            np.testing.assert_allclose(link(back(given)), link(source), rtol=1e-9)
    read = back(path)
    assert (read.n, read.family, read.response) == (200, "gaussian", "y")
    assert read.sigma == pytest.approx(source.sigma)
    assert read.sheet(data)["term"].tolist()[1:3] == source.sheet(data)["term"].tolist()[1:3]


@pytest.mark.parametrize("formula", [f for f in FORMULAS if "offset" not in f])
def test_a_sheet_serves_a_fit_through_source(formula):
    source = tolerating(stantl.fit_source, warned.FALSE_ALARMS)(formula, ROWS)
    found = tolerating(source_predictions, warned.OTHER_UNITS)(
        "y ~ source()", NEW, back(source.sheet())
    )
    np.testing.assert_allclose(found, link(source), rtol=1e-8)


def test_a_sheet_meets_a_formula_that_is_written_out():
    sheet = "kind,term,value\nterm,Intercept,1\nterm,x / 10,2\nterm,g == 'b',3\nterm,g == 'c',4\n"
    sheet += "term,x * (g == 'c'),5\nterm,x:(g == 'b'),6\n"
    found = tolerating(source_predictions, warned.CONTRADICTED, warned.TAKEN_AS_EXACT)(
        "y ~ x * g", NEW, sheet
    )
    b, c = NEW.g == "b", NEW.g == "c"
    np.testing.assert_allclose(found, 1 + NEW.x * (0.2 + 5 * c + 6 * b) + 3 * b + 4 * c)


def test_the_models_of_other_libraries():
    columns = make_column_transformer((StandardScaler(), ["x", "z"]), (OneHotEncoder(), ["g"]))
    models = [
        smf.ols("y ~ C(g, Sum) * x + np.log(t)", ROWS).fit(),
        smf.ols("y ~ C(g, Helmert) + bs(z, df=4) + C(k, Poly)", ROWS).fit(),
        make_pipeline(columns, Ridge()).fit(ROWS[["x", "z", "g"]], ROWS.y),
    ]
    for model in models:
        source = tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(model)
        own = model.predict(NEW if hasattr(model, "params") else NEW[["x", "z", "g"]])
        np.testing.assert_allclose(link(back(source.sheet(NEW))), own, rtol=1e-8)


@pytest.mark.parametrize("right", ["x0 + x1", "x0 + strata(g)"])
def test_a_cox_model_keeps_its_curves(right, tmp_path):
    data = rows(300, [0.5, -0.5], 0, family="cox").assign(g=np.resize(["in 'a'", "b"], 300))
    source = stantl.fit_source(f"Surv(time, event) ~ {right}", data, family="cox")
    source.sheet(path=tmp_path / "cox.csv")
    times = [0.123, 0.5, 1]
    found = back(tmp_path / "cox.csv").predict(data, times=times)
    pd.testing.assert_frame_equal(found, source.predict(data, times=times))


def test_a_papers_table_with_bands_a_spline_and_a_centre():
    women, source = gbsg()[:2]
    centre = {"size": 25, "nodes": 2, "grade": 2}
    source = stantl.as_source(source, survival={5: 0.804}, centre=centre)
    found = back(source.sheet(women)).predict(women, times=5)
    pd.testing.assert_frame_equal(found, source.predict(women, times=5))


@pytest.mark.parametrize("path", sorted(DATA.glob("saved/source*.json")), ids=lambda p: p.stem)
def test_every_saved_source_has_a_sheet_that_opens(path):
    source = stantl.load(path)
    found = back(source.sheet()).coef.to_numpy()
    np.testing.assert_array_equal(found[: len(source.coef)], source.coef)


def test_what_cannot_be_written_is_left_blank_with_the_reason():
    source = stantl.fit_source("y ~ cr(z, df = 4, constraints = 'center')", ROWS)
    spline = source.sheet(NEW).query("label.str.startswith('cr(')")
    assert (spline["term"] == "").all()
    assert spline["reads_as"].str.contains("cannot be written into it").all()
    assert (stantl.Source([1.0, 2.0]).sheet(NEW).query("kind == 'term'")["term"] == "").all()


def semicolons(sheet):
    return sheet.to_csv(sep=";", decimal=",", index=False).encode()


def titled(sheet):
    lines = sheet.to_csv(index=False).splitlines()
    return "\r\n".join(["Our model, 2024,,", "", *lines[:2], ",,,,,", *lines[2:], ""]).encode()


def capitals(sheet):
    sheet = sheet.assign(kind=sheet["kind"].str.upper()).rename(columns=str.title)
    return sheet.replace({"cox": "Cox"}).to_csv(index=False).encode()


RESAVED = [
    semicolons,
    titled,
    capitals,
    lambda sheet: sheet.to_csv().encode(),
    lambda sheet: sheet[::-1].to_csv(index=False).encode(),
    lambda sheet: sheet.to_csv(sep="\t", index=False).encode("utf-16"),
    lambda sheet: sheet.to_csv(index=False).encode("cp1252"),
    lambda sheet: sheet[["kind", "term", "value"]].to_csv(index=False).encode(),
]


@pytest.mark.parametrize("resave", RESAVED)
def test_a_sheet_that_a_spreadsheet_saved_again(resave, tmp_path):
    coef = {"Größe (per 10 cm)": -0.25, "g[T.b]": 1.125, "g[T.c]": 2e-5}
    source = stantl.as_source(coef, se=0.1, survival={2.5: 0.9, 1825: 0.5}, centre=-1.5)
    data = NEW.rename(columns={"x": "größe"})
    (path := tmp_path / "model.csv").write_bytes(resave(source.sheet(data)))
    found = back(path).predict(data, times=[2.5, 1825])
    pd.testing.assert_frame_equal(found, source.predict(data, times=[2.5, 1825]))


def test_text_stays_text(tmp_path):
    labels = ["=HYPERLINK(1)", "+1", "-x", "@a", "'=b"]
    terms = ["-x", "z", "+t", "k", "b"]
    typed = pd.DataFrame({"kind": "term", "term": terms, "value": -1.0, "label": labels})
    source = back(typed.assign(label=typed["label"].replace("'=b", "''=b")))
    for path in (tmp_path / "model.csv", tmp_path / "model.xlsx"):
        source.sheet(path=path)
        assert back(path).sheet()["label"].tolist()[1:] == labels
    cells = pd.read_csv(tmp_path / "model.csv")[["term", "label"]].stack().dropna()
    assert not cells.str.match("[-+=@]").any()
    page = openpyxl.load_workbook(tmp_path / "model.xlsx").active
    assert all(cell.data_type != "f" for row in page.iter_rows() for cell in row)


def test_a_sheet_stays_exact_when_it_is_saved_or_printed(tmp_path):
    source = back("kind,term,value\nterm,X,1\nterm,Intercept,2\n")
    source.save(tmp_path / "saved.json")
    for again in (stantl.load(tmp_path / "saved.json"), back(source.equation())):
        with pytest.raises(ValueError, match="no column 'X'"):
            link(again)
