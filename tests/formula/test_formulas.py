"""Formulas as an R user writes them, on data as users hold them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stantl
from tests.helpers import mixed_rows, predictions, quick


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("y ~ . - g - b - z", lambda d: [d.x]),
        ("y ~ I(x^2)", lambda d: [d.x**2]),
        ("y ~ (x + z)^2", lambda d: [d.x, d.z, d.x * d.z]),
        ("y ~ x * b", lambda d: [d.x, d.b, d.x * d.b]),
        ("y ~ factor(round(x / 5))", lambda d: [d.x > 2.5]),
        ("y ~ g:x", lambda d: [d.x * (d.g == level) for level in "abc"]),
        ("y ~ I(g == 'a' & x > 2)", lambda d: [(d.g == "a") & (d.x > 2)]),
    ],
)
def test_a_formula_makes_the_columns_that_r_would(big, formula, columns):
    x = np.column_stack([np.ones(len(big)), *columns(big)]).astype(float)
    np.testing.assert_allclose(
        stantl.fit_source(formula, big).coef, np.linalg.lstsq(x, big["y"])[0]
    )


def test_an_offset_is_taken_off_and_put_back(small):
    fit, by_hand = quick("y ~ x + offset(z)", small, None), quick("I(y - z) ~ x", small, None)
    np.testing.assert_allclose(predictions(fit, small), predictions(by_hand, small) + small["z"])


def test_the_callers_own_functions_and_constants(big, small):
    def hinge(values, at):
        return np.maximum(values - at, 0)

    def by_rank(values):
        return values.rank()

    knot = 3
    fit = stantl.fit(
        "y ~ hinge(x, knot)", small, stantl.fit_source("y ~ hinge(x, knot)", big), seed=1
    )
    np.testing.assert_allclose(
        predictions(fit, big), fit.coef.iloc[0] + fit.coef.iloc[1] * hinge(big["x"], knot)
    )
    knot = 4
    with pytest.raises(ValueError, match=r"no term 'hinge\(x, 4\)'"):
        stantl.fit("y ~ hinge(x, knot)", small, fit)
    with pytest.raises(ValueError, match="depends on the other rows"):
        stantl.fit_source("y ~ by_rank(x)", big)


@pytest.mark.parametrize("name", ["my x", "my-x", "my.x", "class"])
def test_awkward_names(big, name):
    data, expected = big.rename(columns={"x": name}), stantl.fit_source("y ~ .", big).coef["x"]
    for formula in ("y ~ .", f"y ~ `{name}` + z + g + b"):
        assert stantl.fit_source(formula, data).coef[name] == pytest.approx(expected)
    if name in ("my x", "my-x"):
        with pytest.raises(ValueError, match="backticks"):
            stantl.fit_source(f"y ~ {name}", data)


def test_missing_values_drop_rows_on_used_columns_only(small):
    holed = small.assign(unused=np.nan)
    holed.loc[[0, 1], "x"], holed.loc[2, "g"] = np.nan, None
    with pytest.warns(stantl.StantlWarning, match="Dropped 3 of 45") as caught:
        fit = quick("y ~ x + g", holed, None)
    assert len(caught) == 1
    np.testing.assert_allclose(fit.coef, quick("y ~ x + g", small[3:], None).coef)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("x", lambda d: d["x"].mask(d.index == 4, np.inf)),
        ("x", lambda d: d["x"].round(1).astype(str).str.replace(".", ",")),
        ("x", lambda d: d["x"].astype(object).mask(d.index == 4, "?")),
        ("person", lambda d: [f"p{i}" for i in d.index]),
        ("id", lambda d: d.index),
        ("when", lambda d: pd.Timestamp("2020-01-01")),
    ],
)
def test_a_column_that_is_not_what_it_seems_is_named(small, name, values):
    with pytest.raises(ValueError, match=f"'{name}'"):
        quick("y ~ .", small.assign(**{name: values}), None)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype({"g": "category", "b": "category"}),
        lambda d: d.set_axis([7] * len(d)),
        pl.from_pandas,
    ],
)
def test_dtypes_change_nothing(big, small, convert):
    expected = predictions(quick("y ~ .", small, stantl.fit_source("y ~ .", big)), small)
    fit = quick("y ~ .", convert(small), stantl.fit_source("y ~ .", convert(big)))
    np.testing.assert_allclose(predictions(fit, convert(small)), expected)


@given(seed=st.integers(0, 1000), order=st.permutations("xzgby"), levels=st.permutations("abc"))
def test_the_order_of_rows_columns_and_categories_changes_nothing(seed, order, levels):
    source, small = stantl.fit_source("y ~ .", mixed_rows(80, seed)), mixed_rows(12, seed + 1)
    shuffled = small.sample(frac=1, random_state=seed)[order].astype(
        {"g": pd.CategoricalDtype(levels)}
    )
    expected = quick("y ~ .", small, source).coef
    np.testing.assert_allclose(
        quick("y ~ .", shuffled, source).coef[expected.index], expected, atol=1e-9
    )


def rescaled(data, unit, shift, y_unit):
    return data.assign(x=unit * (data["x"] + shift), y=y_unit * (data["y"] - shift))


units = st.sampled_from([1e-6, 1.0, 1e6])


@given(seed=st.integers(0, 1000), unit=units, shift=st.sampled_from([0, 1e3]), y_unit=units)
def test_units_change_nothing(seed, unit, shift, y_unit):
    big, small = mixed_rows(80, seed), mixed_rows(12, seed + 1)
    expected = predictions(quick("y ~ .", small, stantl.fit_source("y ~ .", big)), small)
    big, small = (rescaled(data, unit, shift, y_unit) for data in (big, small))
    fit = quick(
        "y ~ .",
        small,
        stantl.fit_source("y ~ .", big),
        sigma=y_unit,
        prior=stantl.PCP(tau=0.2 * y_unit),
    )
    np.testing.assert_allclose(predictions(fit, small) / y_unit + shift, expected, atol=1e-6)


@pytest.mark.parametrize("prior", ["horseshoe", "pcp"])
def test_units_change_nothing_under_the_default_priors(big, small, prior):
    expected = stantl.fit(
        "y ~ .", small, stantl.fit_source("y ~ .", big), prior=prior, seed=1
    ).predict(small)
    big, small = (rescaled(data, 1e-6, 1e3, 1e6) for data in (big, small))
    fit = stantl.fit("y ~ .", small, stantl.fit_source("y ~ .", big), prior=prior, seed=1)
    np.testing.assert_allclose((fit.predict(small) / 1e6 + 1e3 - expected).mean(), 0, atol=0.05)
    np.testing.assert_allclose(predictions(fit, small) / 1e6 + 1e3, expected["estimate"], atol=0.02)


WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 26))).add_prefix("v")
NAMES = list(WIDE.columns[1:])


@pytest.mark.parametrize(
    "right",
    [
        "(.)^12",
        "(.)^20",
        ".^999999999",
        " * ".join(NAMES),
        ":".join(["."] * 9),
        ":".join(f"factor({name} > 0)" for name in NAMES),
        " + ".join(["(.)^3"] * 2000),
        "(" * 5000 + "v1" + ")" * 5000,
        "log(" * 5000 + "v1" + ")" * 5000,
        "I(" + "-" * 5000 + "v1)",
        "I(" + "+".join(["v1"] * 5000) + ")",
        "v1" + "^2" * 5000,
        "x" * 100_000,
    ],
    ids=range(13),
)
def test_a_formula_past_the_limits_is_refused_in_few_words(right):
    with pytest.raises(stantl.StantlError) as caught:
        stantl.fit_source(f"v0 ~ {right}", WIDE)
    assert len(str(caught.value)) < 300


def test_a_high_power_of_few_terms_is_their_full_crossing():
    found = stantl.fit_source("v0 ~ (.)^20", WIDE.iloc[:, :4]).coef
    pd.testing.assert_series_equal(found, stantl.fit_source("v0 ~ v1*v2*v3", WIDE).coef)


@pytest.mark.parametrize("right", ["offset(x + poly(x, 2)) + z", "factor(poly(x, 2))"])
def test_a_matrix_where_one_column_is_needed_is_refused(right, big):
    with pytest.raises(ValueError, match=r"single column|several columns"):
        stantl.fit_source(f"y ~ {right}", big)
