"""Tables in the layouts that people publish, with invented numbers and their right readings."""

import json

import numpy as np
import pytest

import stantl
from tests import warned
from tests.helpers import DATA
from tests.warned import tolerating

TABLES = DATA / "tables"
EXPECTED = json.loads((TABLES / "expected.json").read_text(encoding="utf-8"))
MODELS = {"several_model_columns.csv": "(2)", "wide_several_models.csv": "first"}


def assert_read(source, expected):
    found, wanted = (
        [name.strip("()") for name in v] for v in (source.coef.index, expected["terms"])
    )
    assert found == wanted
    np.testing.assert_allclose(source.coef, expected["estimate"], atol=expected["abs_tol"], rtol=0)
    if expected["std_error"] is None:
        assert source.se is None
    else:
        np.testing.assert_allclose(
            source.se, expected["std_error"], atol=expected["abs_tol"], rtol=0
        )


@pytest.mark.parametrize("name", sorted(EXPECTED.keys() - {"p_in_brackets.csv"}))
def test_a_sample_is_read_as_a_file_and_as_pasted_text(name):
    forms = [TABLES / name]
    if not name.endswith(".xlsx"):
        forms.append(forms[0].read_text(encoding="utf-8"))
    for form in forms:
        read = (
            stantl.as_source
            if EXPECTED[name]["std_error"]
            else lambda *a, **k: tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)(*a, **k)
        )
        assert_read(read(form, model=MODELS.get(name)), EXPECTED[name])


@pytest.mark.parametrize(("name", "model"), MODELS.items())
def test_several_models_are_listed(name, model):
    with pytest.raises(ValueError, match="model=") as error:
        stantl.as_source(TABLES / name)
    assert model in str(error.value)


def test_a_p_value_of_zero_gives_no_standard_error():
    with pytest.raises(ValueError, match=r"se is missing.*se="):
        stantl.as_source(TABLES / "p_in_brackets.csv")


# Stand-ins for tables and logs that people have published. Each has the terms a and b.
MET = {
    "a sentence with a symbol above SAS's table": """
        Testing Global Null Hypothesis: BETA=0

        Test                 Chi-Square       DF     Pr > ChiSq
        Likelihood Ratio         9.1000        2         0.0106

                                       Standard          Wald
        Parameter    DF    Estimate       Error    Chi-Square    Pr > ChiSq

        a             1      0.4000      0.2000        4.0000        0.0455
        b             1     -0.3000      0.1000        9.0000        0.0027
    """,
    "output pasted into a script as comments": """
        #coef exp(coef) se(coef)      z Pr(>|z|)
        #a  0.40000   1.49182  0.20000  2.000   0.0455 *
        #b -0.30000   0.74082  0.10000 -3.000   0.0027 **
        # ---
    """,
    "Stata, with a robust header, in a comment": """
        /*----------------------------------------------------------------------------
                     |               Robust
                  _t | Haz. ratio   std. err.      z    P>|z|     [95% conf. interval]
        -------------+----------------------------------------------------------------
                   a |   1.491825   .2983649     2.00   0.046     1.008039    2.207792
                   b |   .7408182   .0740818    -3.00   0.003     .6089635    .9012226
        ------------------------------------------------------------------------------*/
    """,
    "numbered rows, bold cells and a column of remarks": """
        |    | Term | Points | Odds Ratio | 95% CI | Meaning |
        |----|------|--------|------------|--------|---------|
        | 1. | `a`  | 67.2   | **1.492**  | 1.008 – 2.208 | raises the risk |
        | 2. | `b`  | 33.9   | 0.741      | 0.609 – 0.901 | lowers it |
    """,
    "LaTeX with phantoms, and negative limits after a dash": r"""
        Term & $\beta$ & 95\% CI \\
        a & 0.400 \vphantom{1} & 0.008--0.792 \\
        b & $-$0.300 & -0.496---0.104 \\
    """,
}


@pytest.mark.parametrize("name", MET)
def test_layouts_met_in_public_repositories(name):
    expected = {"terms": ["a", "b"], "estimate": [0.4, -0.3], "std_error": [0.2, 0.1]}
    assert_read(stantl.as_source(MET[name]), expected | {"abs_tol": 0.001})
