"""Coefficient tables: those that R wrote, and those that people save."""

import numpy as np
import pandas as pd
import pytest

import stantl
from tests.helpers import DATA, assert_same_posterior, predictions, quick

R = DATA / "r"
FORMULAS = {
    "spellings": "y ~ x + I(x^2) + log(x) + `my x` + x.dot + g + factor(k) + b + g:x",
    "relevel": "y ~ x + g",
    "aliased": "y ~ x + twice + g",
    "spline": "y ~ ns(x, knots = c(2, 3), Boundary.knots = c(1, 5))"
    " + bs(x.dot, knots = 0, Boundary.knots = c(-4, 4))",
}
PLAIN = "term,estimate,std.error\n(Intercept),1.5,0.25\ncafé,-0.3,0.05\n"


@pytest.mark.parametrize("name", FORMULAS)
def test_r_tables_match_our_own_first_stage(name):
    data, formula = pd.read_csv(R / "data.csv"), FORMULAS[name]
    ours = stantl.fit_source(formula, data)
    theirs = stantl.as_source(R / f"{name}_tidy.csv", cov=R / f"{name}_vcov.csv", sigma=ours.sigma)
    small = data[:40].assign(y=lambda d: d["y"] + d["x"])
    options = {"prior": stantl.PCP(tau=1e-6)}  # a prior on the change would depend on the coding
    expected, found = (quick(formula, small, source, **options) for source in (ours, theirs))
    np.testing.assert_allclose(predictions(found, data), predictions(expected, data), atol=1e-4)
    if name == "spellings":
        assert_same_posterior(quick(formula, small, ours), quick(formula, small, theirs))
        assert set(found.matches()["match"]) == {"matched"}


@pytest.mark.parametrize(
    ("name", "family", "formula"),
    [("logit", "bernoulli", "event ~ x + g"), ("poisson", "poisson", "count ~ x + offset(log(k))")],
)
def test_glms_equal_r(name, family, formula):
    data = pd.read_csv(R / "data.csv")
    ours = stantl.fit_source(formula, data, family=family)
    fit = stantl.fit(formula, data, R / f"{name}_tidy.csv", family=family, draws=50, seed=1)
    np.testing.assert_allclose(fit.summary()["source"], ours.coef, atol=1e-6)
    np.testing.assert_allclose(stantl.as_source(R / f"{name}_tidy.csv").se, ours.se, rtol=1e-3)


@pytest.mark.parametrize("name", ["summary.csv", "summary2.csv", "summary.txt"])
def test_r_summaries_equal_broom(name):
    expected = stantl.as_source(R / "spellings_tidy.csv").summary()
    pd.testing.assert_frame_equal(stantl.as_source(R / f"spellings_{name}").summary(), expected)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace("-0.3", "(0.3)"),
        PLAIN.replace("-0.3", "0.3-"),
        f"```csv\n{PLAIN}```\n",
        PLAIN.replace(",", ";").replace(".", ","),
        "Table 2: Results,,\n\n TERM , Estimate ,Std. Error\n\n"
        "(Intercept),1.5,0.25\n,,\ncafé,-0.3,0.05\n",
        "Variable,Coef.\n(Intercept),1.5***\n,(0.25)\ncafé,–0.3*\n,(0.05)\n"
        "Observations,200\nR2,0.3\n",
        "Variable,Coefficient (SE)\n(Intercept),1.5 (0.25)\ncafé,-0.3** (0.05)\n* p < 0.05,\n",
    ],
)
def test_a_table_however_it_is_saved(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    source = stantl.as_source(tmp_path / "t.csv")
    assert source.coef.to_dict() == {"(Intercept)": 1.5, "café": -0.3}
    assert source.se.tolist() == [0.25, 0.05]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("term;estimate;se\nx;1,234;2,000\n", "decimals or thousands"),
        ("term;estimate;se\nx;1,5;0.2\n", "mixes decimal marks"),
        ("term,estimate,se\nx,1,5,0,2\n", "more cells than the header"),
        ("term,estimate,se\nx,1.5,0.2\nz,high,0.1\n", "row 3.*'high'"),
        ("term,estimate,se\nx,1.5,0.2\nx,1.6,0.2\n", "repeats 'x'"),
        ("term,estimate,coef\nx,1.5,0.2\n", "several estimate columns"),
        ("term,estimate,se\nx,1.5,0.2\nz,1.5,\n", "se is missing.*'z'"),
        ("term,estimate,se\nx,1.5,0.2\nz,,0.1\n", "no estimate for 'z'"),
        ("", "not a coefficient table"),
    ],
)
def test_an_ambiguous_table_is_refused(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        stantl.as_source(tmp_path / "t.csv")


def test_another_code_page_is_refused_rather_than_garbled(tmp_path):
    (tmp_path / "t.csv").write_bytes(PLAIN.replace("café", "регион").encode("cp1251"))
    with pytest.raises(ValueError, match="Save it as CSV UTF-8"):
        stantl.as_source(tmp_path / "t.csv")


@pytest.mark.parametrize(
    "text",
    [
        ",a,b\na,0.04,-0.01\nb,-0.01,0.09",
        "TERM,A,B\na,0.04,-0.01\nb,-0.01,0.09",
        "a,b,term\n0.04,-0.01,a\n-0.01,0.09,b",
        "term,b,a,note\nb,0.09,-0.01,x\na,-0.01,0.04,y",
        "a;b\n0,04;(0,01)\n(0,01);0,09",
        "       a     b\na   0.04\nb  -0.01  0.09",
    ],
)
def test_a_covariance_however_it_is_saved(text):
    source = stantl.as_source({"a": -1.0, "b": 2.0}, cov=text)
    np.testing.assert_allclose(source.cov, [[0.04, -0.01], [-0.01, 0.09]])
