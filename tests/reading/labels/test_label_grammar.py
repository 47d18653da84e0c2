"""Labels as papers print them are read as their expressions, or refused."""

import numpy as np
import pandas as pd
import pytest

import stantl
from stantl.errors import collect_warnings

DATA = pd.DataFrame(
    {
        "psa": np.linspace(1.5, 9, 40),
        "age": np.linspace(70, 30, 40),
        "bmi": np.resize([18.5, 24, 31.2], 40),
        "nodes": np.resize([1, 2, 3, 4, 10], 40),
        "years": np.resize([1.5, 3.0], 40),
        "sex": ["F", "M"] * 20,
        "code": [1, 2] * 20,
        "asthma": [0, 0, 1, 1] * 10,
    }
)
NAMES = {"psa": ["PSA", "PSA (ng/mL)"], "age": ["Age", "age"], "bmi": ["BMI"], "nodes": ["Nodes"]}
# Each form: how it is printed, its value, and whether it needs a bare or bracketed operand.
FORMS = [
    (["ln({})", "Ln ({})", "logₑ({})", "loge({})", "natural log of ({})"], np.log, False),
    (["log10({})", "log₁₀({})"], np.log10, False),
    (["log2({})", "Log₂({})"], np.log2, False),
    (["√({})", "sqrt({})", "({})^0.5", "({})^(1/2)"], np.sqrt, False),
    (["({})²", "({})^2", "[{}]^2", "({}), squared"], np.square, False),
    (["({})³", "({}) cubed"], lambda x: x**3, False),
    (["({})^-2", "({})⁻²", "({})^(−2)"], lambda x: x**-2.0, False),
    (["1/({})", "({})⁻¹", "reciprocal of ({})"], lambda x: 1 / x, False),
    (["({} + 1)", "({}+1)", "(1 + {})"], lambda x: x + 1, True),
    (["({} − 0.25)", "({} - 0.25)"], lambda x: x - 0.25, True),
    (["({}/100)", "({} / 100)", "(0.01 × {})"], lambda x: x / 100, True),
    (["exp(−0.12 × {})", "e^(-0.12*{})"], lambda x: np.exp(-0.12 * x), True),
    (["min({}, 3)"], lambda x: np.minimum(x, 3), False),
    (["max({}, 2)"], lambda x: np.maximum(x, 2), False),
    (["√{}", "square root of {}"], np.sqrt, True),
    (["Ln {}", "ln {}", "{}, ln-transformed"], np.log, True),
    (["{}²", "{} squared"], np.square, True),
]
STRAYS = [
    "±",
    "∑",
    "→",
    "∞",
    "|",
    "≈",
    "@",
    "7",
    "z-score",
    "change",
    "inverse of",
    "Δ",
    "\uf0b3",
]


def read(label):
    """The label's column, or None if it is refused."""
    with collect_warnings():
        try:
            return stantl.Source({label: 1.0}).predict(DATA, scale="link")["estimate"].to_numpy()
        except stantl.StantlError:
            return None


def random_label(rng):
    column = rng.choice(list(NAMES))
    text, values, is_closed = rng.choice(NAMES[column]), DATA[column].to_numpy(float), True
    for _ in range(rng.integers(1, 4)):
        spellings, function, is_tight = FORMS[rng.integers(len(FORMS))]
        spelling = rng.choice(spellings)
        text = spelling.format(f"({text})" if is_tight and not is_closed else text)
        with np.errstate(all="ignore"):
            values = function(values)
        is_closed = spelling.startswith("(") and spelling.endswith(")") and "^" not in spelling
    return (text, values) if np.isfinite(values).all() and np.ptp(values) > 1e-6 else None


def test_random_expressions_are_read_or_refused():
    rng = np.random.default_rng(0)
    labels = list(filter(None, (random_label(rng) for _ in range(400))))
    found = [(text, values, read(text)) for text, values in labels]
    misread = [t for t, right, got in found if got is not None and not np.allclose(got, right)]
    assert misread == []
    assert np.mean([got is not None for _, _, got in found]) > 0.85


@pytest.mark.slow
def test_a_stray_word_or_symbol_is_never_passed_over():
    rng, passed_over = np.random.default_rng(1), []
    for text, values in filter(None, (random_label(rng) for _ in range(400))):
        ends = [0, len(text), *(at for at, symbol in enumerate(text) if symbol in " )")]
        at, stray = rng.choice(ends), rng.choice(STRAYS)
        label = f"{text[:at]} {stray} {text[at:]}".strip()
        if (got := read(label)) is not None and (stray != "inverse of" or np.allclose(got, values)):
            passed_over.append(label)
    assert passed_over == []


AGE, PSA = DATA["age"], DATA["psa"]


@pytest.mark.parametrize(
    ("label", "right"),
    [
        ("Ln Age, Squared", np.log(AGE) ** 2),
        ("ln(age)²", np.log(AGE) ** 2),
        ("ln(Age)^2", np.log(AGE) ** 2),
        ("ln(PSA + 0.1)", np.log(PSA + 0.1)),
        ("PSA + 1", PSA + 1),
        ("Age +10", AGE / 10),
        ("10 × Age", AGE * 10),
        ("−Age", -AGE),
        ("PSA^(-1/2)", PSA**-0.5),
        ("√PSA", np.sqrt(PSA)),
        ("Reciprocal of PSA", 1 / PSA),
        ("PSA (per doubling)", np.log2(PSA)),
        ("ln(PSA) (ng/mL)", np.log(PSA)),
        ("Age (per 10 years decrease)", -AGE / 10),
        ("Age (per year over 60)", np.maximum(AGE - 60, 0)),
        ("Age (years over 60)", np.maximum(AGE - 60, 0)),
        ("Age, per 5 years below 50", np.maximum(50 - AGE, 0) / 5),
        ("Age (years) over 60", AGE > 60),
        ("Age (centred at 60 years)", AGE - 60),
        ("(Age − 60)/10", (AGE - 60) / 10),
        ("age in years", AGE),
        ("Nodes ^ 2", DATA["nodes"] ** 2),
        ("Nodes / 2", DATA["nodes"] / 2),
        ("Nodes 3∼4", DATA["nodes"].between(3, 4)),
        ("sex (1 = male, 2 = female)", 1 + (DATA["sex"] == "F")),
        ("Code (1 = first, 2 = second)", DATA["code"]),
        ("Asthma (1=Yes, 0=No)", DATA["asthma"]),
    ],
)
def test_a_label_is_read_whole(label, right):
    np.testing.assert_allclose(read(label), right)


@pytest.mark.parametrize(
    "label",
    [
        "ln PSA + 1",
        "log PSA/10",
        "Ln Age²",
        "Ln Age squared",
        "% PSA",
        "Δ PSA",
        "ln(PSA) per 10",
        "Nodes, capped at 10",
        "Age (per 10, up to 60)",
        "Nodes \uf0b3 4",
    ],
)
def test_a_label_with_two_readings_or_a_symbol_left_over_is_refused(label):
    assert read(label) is None


@pytest.mark.parametrize(
    ("label", "taken", "right"),
    [("Sex (male/female)", "male", DATA["sex"] == "M"), ("Asthma (no/yes)", "yes", DATA["asthma"])],
)
def test_two_levels_in_either_order_say_which_was_taken(label, taken, right):
    with pytest.warns(stantl.StantlWarning, match=f"effect of '{taken}'"):
        found = stantl.Source({label: 1.0}).predict(DATA, scale="link")
    np.testing.assert_allclose(found["estimate"], right)


@pytest.mark.parametrize(
    "label", ["loge(PSA in ng/ml)", "√PSA", "PSA²", "PSA per doubling", "1/PSA"]
)
def test_a_transform_is_not_renamed_away_in_silence(label):
    source = stantl.as_source({label: -1.0}, se=1, rename={label: "psa"})
    with pytest.warns(stantl.StantlWarning, match="is now for one unit of psa"):
        source.predict(DATA, scale="link")
