"""rcs() is rms's restricted cubic spline. tests/data/r/rcs.json is from its package Hmisc."""

import json

import numpy as np
import pandas as pd
import pytest

import stantl
from stantl.formula.splines import restricted_cubic
from tests import warned
from tests.helpers import DATA, quick, source_predictions
from tests.warned import tolerating

FROM_R = json.loads((DATA / "r" / "rcs.json").read_text())
BASIS = FROM_R.pop("basis")
ROWS = pd.DataFrame({"dose": BASIS["x"], "sex": ["F", "M"] * 4, "y": [0.0, 1, 3, 2, 5, 4, 7, 9]})
SPLINE, VALUES = "rcs(dose, c(10, 30, 50, 60))", np.array(BASIS["values"])


@pytest.mark.parametrize("name", FROM_R)
def test_a_count_gives_rms_knots(name):
    for count, knots in FROM_R[name]["knots"].items():
        restricted_cubic(np.array(FROM_R[name]["x"], float), int(count), state := {})
        np.testing.assert_allclose(state["knots"], knots)


@pytest.mark.parametrize(
    ("stem", "formula", "rename"),
    [
        ("dose", SPLINE, None),
        (f"{SPLINE}dose", SPLINE, None),
        (f"{SPLINE}dose", "source()", None),
        ("rcs(dose, 4)dose", SPLINE, None),
        ("Dose", "source()", {"Dose": SPLINE}),
        ("Dose", SPLINE, {"Dose": SPLINE}),
    ],
)
def test_rms_names_are_the_splines_columns(stem, formula, rename):
    source = stantl.as_source({stem: 1, stem + "'": 2, stem + "''": 3}, se=0.1, rename=rename)
    found = tolerating(source_predictions, warned.OTHER_UNITS)(f"y ~ {formula}", ROWS, source)
    np.testing.assert_allclose(found, VALUES @ [1, 2, 3])


def test_a_splines_interaction_and_typeset_primes():
    names = ["dose", "dose′", "dose″", "sex=M", *(f"dose{p} * sex=M" for p in ("", "′", "″"))]
    source = stantl.as_source(
        dict(zip(names, range(1, 8), strict=True)), se=0.1, rename={"dose": SPLINE}
    )
    expected = VALUES @ [1, 2, 3] + (ROWS["sex"] == "M") * (4 + VALUES @ [5, 6, 7])
    np.testing.assert_allclose(
        tolerating(source_predictions, warned.OTHER_UNITS)("y ~ source()", ROWS, source), expected
    )


@pytest.mark.parametrize("formula", ["dose", "rcs(dose, 3)", "source()"])
def test_a_tables_spline_needs_its_knots(formula):
    source = stantl.Source({"dose": 1, "dose'": 2}, se=0.1)
    with pytest.raises(ValueError, match=r"knots"):
        source_predictions(f"y ~ {formula}", ROWS, source)


def test_learned_knots_go_with_the_source_and_the_saved_fit(tmp_path):
    x = np.array(FROM_R["normal"]["x"])
    data = pd.DataFrame({"x": x, "y": np.sin(x / 8) + np.resize([0.1, -0.1], len(x))})
    fit = quick("y ~ rcs(x, 4)", data[:30], stantl.fit_source("y ~ rcs(x, 4)", data))
    basis = restricted_cubic(x, FROM_R["normal"]["knots"]["4"], {})
    fit.save(tmp_path / "fit.json")
    found = stantl.load(tmp_path / "fit.json").predict(data, interval=None)["estimate"]
    np.testing.assert_allclose(found, fit.coef.iloc[0] + basis @ fit.coef.iloc[1:], atol=1e-8)


def test_a_users_own_functions_of_these_names_stay_theirs():
    def rcs(x, knot):
        return np.maximum(x - knot, 0)

    def source(x):
        return np.sqrt(x)

    found = stantl.fit_source("y ~ rcs(dose, 30) + source(dose)", ROWS).coef
    x = np.column_stack([np.ones(8), rcs(ROWS["dose"], 30), source(ROWS["dose"])])
    np.testing.assert_allclose(found, np.linalg.lstsq(x, ROWS["y"])[0])
