"""source() builds a paper's terms from a cohort's columns, or lists the labels that it cannot."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stantl
from tests import warned
from tests.helpers import DATA, aligned, quick, source_predictions
from tests.warned import tolerating

RNG, N = np.random.default_rng(3), 120
COHORT = pd.DataFrame(
    {
        "age": np.resize(np.arange(40, 90), N),
        "weight_kg": RNG.uniform(45, 110, N).round(1) + 0.01,
        "bmi": RNG.uniform(17, 38, N).round(1),
        "crp": RNG.lognormal(2, 1, N),
        "sex": RNG.choice(["F", "M"], N),
        "stage": RNG.integers(1, 5, N),
        "grade": RNG.choice(["I", "II", "III"], N),
        "smoking": RNG.choice(["never", "former", "current"], N),
        "diabetes": RNG.choice(["no", "yes"], N),
        "cmv": RNG.choice(["negative", "positive"], N),
        "dialysis": RNG.random(N) < 0.3,
        "route": RNG.choice(["oral", "rectal"], N),
        "seen": pd.Timestamp("2020-01-01"),
        "y": RNG.normal(size=N),
    }
)
D = COHORT


def table(*rows, **options):
    """A row is a heading ("Age:"), a reference ("=<60") or a label. The k-th label has b = k."""
    lines, count = ["Term\tCoefficient\tSE"], 0
    for row in rows:
        if row.endswith(":"):
            lines.append(row[:-1] + "\t\t")
        elif row.startswith("="):
            lines.append(f"  {row[1:]}\tRef\t")
        else:
            lines.append(f"{row}\t{(count := count + 1)}.00\t0.50")
    return stantl.as_source("\n".join(lines), **options)


def assert_columns(source, columns, formula="y ~ source()", data=COHORT):
    expected = sum(k * np.asarray(column, float) for k, column in enumerate(columns, 1))
    np.testing.assert_allclose(
        tolerating(
            source_predictions,
            warned.OTHER_UNITS,
            warned.RUNS,
            warned.CONTRADICTED,
            "has no coefficient for",
            warned.NEW_LEVEL,
            "To change that, use rename",
        )(formula, data, source),
        expected,
        atol=1e-9,
    )


LABELS = {
    "Age": D.age,
    "Age (per 10 years)": D.age / 10,
    "Age, years [+ 5]": D.age / 5,
    "Age (decades)": D.age / 10,
    "Age (10-year increase)": D.age / 10,
    "Age ≥ 65": D.age >= 65,
    "Age >65 years": D.age > 65,
    "Age 65 or older": D.age >= 65,
    "Aged under 50": D.age < 50,
    "Age (years), ≥65 vs <65": D.age >= 65,
    "Age (≤50 vs >50)": D.age <= 50,
    "Age²": D.age**2,
    "(Age/10)^3": (D.age / 10) ** 3,
    "(Age − 60)/10": (D.age - 60) / 10,
    "Weight (per 5 kg)": D.weight_kg / 5,
    "Body mass index (kg/m²)": D.bmi,
    "Body mass index (BMI) > 30": D.bmi > 30,
    "ln(CRP mg/L)": np.log(D.crp),
    "CRP (log10)": np.log10(D.crp),
    "Serum CRP level": D.crp,
    "Male gender": D.sex == "M",
    "Women vs men": D.sex == "F",
    "Gender - Female": D.sex == "F",
    "Sex (ref: male)": D.sex == "F",
    "Sex (male = 1, female = 0)": D.sex == "M",
    "Sex (1 = male, 2 = female)": 1 + (D.sex == "F"),
    "Male vs. female sex": D.sex == "M",
    "Stage IV": D.stage == 4,
    "Tumour stage III–IV vs I–II": D.stage >= 3,
    "Stage (T3/T4 vs T1/T2)": D.stage >= 3,
    "Grade 3": D.grade == "III",
    "Grade 2 or 3": D.grade != "I",
    "Current smoker": D.smoking == "current",
    "Ex-smoker": D.smoking == "former",
    "Diabetes mellitus": D.diabetes == "yes",
    "History of diabetes (yes/no)": D.diabetes == "yes",
    "No diabetes": D.diabetes == "no",
    "CMV-positive": D.cmv == "positive",
    "CMV−": D.cmv == "negative",
    "Dialysis vs no dialysis": D.dialysis,
    "Not on dialysis": ~D.dialysis,
    "Delivery route (oral vs rectal)": D.route == "oral",
    "Delivery route (rectal vs oral)": D.route == "rectal",
}


@pytest.mark.parametrize("label", LABELS)
def test_a_label_becomes_its_column(label):
    assert_columns(table(label), [LABELS[label]])


@pytest.mark.parametrize(
    "label",
    [
        *("Age (per SD)", "Age group", "Gestational age", "Age > median", "Age (quartile 4)"),
        *("Age > 65 and diabetic", "Weight (lb)", "Weight loss", "Elevated CRP", "CRP > 2 ULN"),
        *("Sex", "Donor sex (male)", "Smoker", "Smoking duration", "High"),
        *("Family history of diabetes", "Type 1 diabetes", "Stage IIIb", "Dialysis score", "y"),
        *("print(age)", "__import__('os').getcwd()", "Age × Sex", "Age × Baseline"),
    ],
)
def test_a_label_that_could_mean_something_else_is_listed(label):
    with pytest.raises(ValueError, match="were not matched") as error:
        aligned("y ~ source()", COHORT, table("BMI", label))
    assert repr(label) in str(error.value)


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (
            ["Weight (kg):", "=<60", "  60–79", "  ≥80"],
            [D.weight_kg.between(60, 80), D.weight_kg >= 80],
        ),
        (["Age group:", "=≤50", "  51–70", "  >70"], [D.age.between(51, 70), D.age > 70]),
        (["Age:", "  <50", "=50–70", "  >70"], [D.age < 50, D.age > 70]),
        (["Age:", "=<50", "  50~", "  70~"], [D.age.between(50, 69), D.age >= 70]),
        (["age50-70", "age>70"], [D.age.between(51, 70), D.age > 70]),
        (["Age > 50", "Age > 70"], [D.age > 50, D.age > 70]),
        (["Stage:", "=I", "  II", "  III–IV"], [D.stage == 2, D.stage > 2]),
        (["Stage:", "=IV", "  I", "  II", "  III"], [D.stage == k for k in (1, 2, 3)]),
        (["Stage III", "Stage IV"], [D.stage == 3, D.stage == 4]),
        (["BMI:", "=<25", "  ≥25", "  Missing"], [D.bmi >= 25, 0 * D.bmi]),
        (["Smoking status:", "=Never smoker", "  Former/current"], [D.smoking != "never"]),
        (["Age", "Male", "Age × Sex"], [D.age, D.sex == "M", D.age * (D.sex == "M")]),
        (
            ["Age ≥ 65", "Male", "Age * Male"],
            [D.age >= 65, D.sex == "M", (D.age >= 65) & (D.sex == "M")],
        ),
        (
            ["CRP", "Grade:", "=1", "  2", "  3", "Grade 3 × CRP"],
            [D.crp, D.grade == "II", D.grade == "III", D.crp * (D.grade == "III")],
        ),
        (["Age:", "  Continuous", "Sex:", "  Female vs. Male"], [D.age, D.sex == "F"]),
        (["Male × CRP"], [D.crp * (D.sex == "M")]),
        (["Age", "Age squared", "Constant"], [D.age, D.age**2, 1 + 0 * D.age]),
    ],
)
def test_rows_that_belong_together(rows, columns):
    assert_columns(table(*rows), columns)


@settings(max_examples=60)
@given(st.sets(st.integers(45, 85), min_size=2, max_size=4), st.booleans(), st.data())
@pytest.mark.slow
def test_any_bands_cut_the_column_where_they_say(ends, upward, data):
    ends = sorted(5 * (end // 5) for end in ends)
    ends = sorted(set(ends))
    pairs = list(zip(ends, ends[1:], strict=False))  # noqa: RUF007
    if upward:
        labels = [f"≤{ends[0]}", *(f"{a + 1}–{b}" for a, b in pairs), f">{ends[-1]}"]
    else:
        labels = [f"<{ends[0]}", *(f"{a} to {b - 1}" for a, b in pairs), f"{ends[-1]}+"]
    ages = COHORT.assign(age=D.age + data.draw(st.sampled_from([0, 0.5])))
    band = np.searchsorted(ends, ages.age, "left" if upward else "right")
    reference = data.draw(st.integers(0, len(ends)))
    rows = [("=" if k == reference else "  ") + label for k, label in enumerate(labels)]
    columns = [band == k for k in range(len(labels)) if k != reference]
    cut = f"y ~ cut(age, c(-Inf, {', '.join(map(str, ends))}, Inf), right={upward})"
    for formula in ("y ~ source()", cut):
        assert_columns(table("Age:", *rows), columns, formula, ages)


@pytest.mark.parametrize(
    ("label", "formula", "column"),
    [
        ("Age > 65", "I(age > 65)", D.age > 65),
        ("Age > 65", "I(age >= 66)", D.age > 65),
        ("Age ≤ 65", "I(age > 65)", D.age <= 65),
        ("Male", "I(sex == 'M')", D.sex == "M"),
        ("Stage II vs I", "factor(stage)", D.stage == 2),
    ],
)
def test_a_formulas_own_terms_match_too(label, formula, column):
    assert_columns(table(label), [column], f"y ~ {formula}")


@pytest.mark.parametrize("formula", ["age", "I(age >= 65)", "cut(age, c(0, 60, 100))"])
def test_a_threshold_is_never_a_slope_or_another_threshold(formula):
    with pytest.raises(ValueError, match=r"'Age > 65'.*source\(\)") as error:
        aligned(f"y ~ {formula}", COHORT, table("Age > 65"))
    assert "rename={" not in str(error.value)


def test_the_samples_of_matching():
    def coefficients(name, formula, data=COHORT):
        target = aligned(formula, data, DATA / "layouts" / name, "bernoulli")
        return dict(
            zip(target.rows.design.names, target.sources["source"].belief.mean, strict=True)
        )

    data = COHORT.assign(y=1 * (D.y > 0), weight=D.weight_kg).drop(columns="weight_kg")
    found = coefficients("match_hint_flips.tsv", "y ~ route", data)
    assert found["route[T.oral]"] == pytest.approx(0.4824, abs=1e-4)
    expected = {"Intercept": -1.204, "sex[T.M]": 0.4824, "cmv[T.positive]": -0.3425}
    assert coefficients("match_label.tsv", "y ~ sex + cmv", data) == pytest.approx(
        expected, abs=1e-4
    )
    expected = {"Intercept": 0, "I(60 <= weight < 80)": 0.4824, "I(weight >= 80)": 0.8544}
    assert coefficients("match_bands.tsv", "y ~ source()", data) == pytest.approx(
        expected, abs=1e-4
    )
    with pytest.raises(ValueError, match=r"'60–79', '≥80' against '<60'.*source\(\)"):
        coefficients("match_bands.tsv", "y ~ weight", data)
    found = coefficients(
        "match_rcs.txt", "y ~ rcs(dose, c(10, 30, 60))", data.assign(dose=D.age - 30)
    )
    assert list(found.values()) == [-2, 0.06, -0.05]


def test_one_error_lists_every_label_beside_the_data():
    source = table(
        "SBP (per 10 mmHg)", "Age", "Tumour:", "=Early", "  Late", "Sex", "dose", "dose'"
    )
    with pytest.raises(ValueError, match="not matched") as error:
        aligned("y ~ source()", COHORT, source)
    for words in (
        "'SBP (per 10 mmHg)'",
        "'Tumour' (with 'Late' against 'Early')",
        "'Sex'",
        "knots",
    ):
        assert words in str(error.value)
    assert "sex ('F', 'M')" in str(error.value) and "age (40 to 89)" in str(error.value)
    assert "rename={" not in str(error.value)


@pytest.mark.parametrize(
    ("rows", "rename", "columns"),
    [
        (["Elderly"], {"Elderly": "age >= 65"}, [D.age >= 65]),
        (["Sex"], {"Sex": "sex == 'M'"}, [D.sex == "M"]),
        (["Inflammation"], {"Inflammation": "log(crp)"}, [np.log(D.crp)]),
        (["Mass (per 10 kg)"], {"Mass": "weight_kg"}, [D.weight_kg / 10]),
        (["Mass > 80"], {"Mass > 80": "weight_kg"}, [D.weight_kg > 80]),
        (["Way in (oral vs rectal)"], {"Way in (oral vs rectal)": "route"}, [D.route == "oral"]),
        (["Size:", "=Small", "  Large"], {"Large": "bmi > 30"}, [D.bmi > 30]),
        (["Size:", "=<3", "  ≥3"], {"Size": "bmi / 10"}, [D.bmi >= 30]),
        (
            ["Old", "CRP", "Old × CRP"],
            {"Old": "age > 70"},
            [D.age > 70, D.crp, D.crp * (D.age > 70)],
        ),
    ],
)
def test_rename_takes_expressions(rows, rename, columns, tmp_path):
    table(*rows, rename=rename).save(tmp_path / "source.json")
    assert_columns(stantl.load(tmp_path / "source.json"), columns)


def test_a_renamed_condition_meets_the_formulas_factor():
    assert_columns(table("Sex", rename={"Sex": "sex == 'M'"}), [D.sex == "M"], "y ~ sex")


@pytest.mark.parametrize("formula", ["y ~ size", "y ~ source()"])
@pytest.mark.parametrize("rename", [None, {"size>50": "size[T.>50]"}])
def test_rs_names_for_levels_that_hold_signs(formula, rename):
    data = COHORT.assign(size=np.resize(["<=20", "20-50", ">50"], N))
    columns = [data["size"] == "20-50", data["size"] == ">50"]
    assert_columns(table("size20-50", "size>50", rename=rename), columns, formula, data)


@pytest.mark.parametrize(
    ("rows", "changes", "rename", "message"),
    [
        (["Diabetes"], {"diabetes": np.resize([1, 2], N)}, None, "coded 1, 2"),
        (["Smoker"], {"smoking": np.resize([0, 1, 2], N)}, None, "coded 0, 1, 2"),
        (["Age:", "=50–59", "  60–69"], {}, None, "outside the source's bands"),
        (["Age:", "=40–60", "  60–90"], {}, None, "which band has age = 60"),
        (["Weight > 80"], {"weight_kg": D.weight_kg * 2.2}, None, "same units"),
        (["Oral dialysis treatment"], {}, None, "Took the source's .* for dialysis"),
        (["Log CRP"], {}, None, "natural logarithm"),
        (["Mass (per 10 kg)"], {}, {"Mass (per 10 kg)": "bmi"}, "now for one unit of bmi"),
    ],
)
def test_a_guess_is_never_silent(rows, changes, rename, message):
    with pytest.warns(stantl.StantlWarning) as caught:
        aligned("y ~ source()", COHORT.assign(**changes), table(*rows, rename=rename))
    assert pd.Series([str(warning.message) for warning in caught]).str.contains(message).any()


def test_a_yes_or_no_label_is_refused_for_other_codes():
    with pytest.raises(ValueError, match=r"'Diabetes \(yes\)'.*diabetes \(1, 2\)"):
        aligned(
            "y ~ source()", COHORT.assign(diabetes=np.resize([1, 2], N)), table("Diabetes (yes)")
        )


def test_two_labels_cannot_share_a_column():
    with pytest.raises(ValueError, match="both mean dialysis"):
        aligned("y ~ source()", COHORT, table("Dialysis", "Dialysis (yes)"))


def test_a_fit_with_new_and_missing_terms_predicts_and_is_saved(tmp_path):
    source = table("Age:", "=<60", "  60–74", "  ≥75", "Male", "Albumin")
    data = COHORT.assign(y=D.y + D.age.between(60, 74) + 2 * (D.age > 74) + 3 * (D.sex == "M"))
    fit = quick("y ~ source() + log(crp)", data[data.age < 75], source, missing_terms="Albumin")
    found = fit.matches().fillna("").set_index("source_term")
    assert found.loc["Age≥75", "term"] == "I(age >= 75)"
    assert found["match"].tolist() == ["matched"] * 3 + ["missing", "new term", "new term"]
    fit.save(tmp_path / "fit.json")
    predicted = stantl.load(tmp_path / "fit.json").predict(data)["estimate"]
    assert np.corrcoef(predicted, data.y - D.y)[0, 1] > 0.98


def test_several_sources_groups_and_a_dot():
    sources = {"a": table("Age > 65", "Male"), "b": table("Male sex", "CRP")}
    names = tolerating(aligned, warned.OTHER_UNITS, warned.CONTRADICTED)(
        "y ~ source() + .", COHORT[["y", "age", "sex", "crp", "bmi"]], sources
    )
    assert names.rows.design.names == ["Intercept", "I(age > 65)", "sex[T.M]", "crp", "bmi"]
    options = {"prior": stantl.PCP(tau=0.2), "sigma": 1.0, "seed": 1, "engine": "embedded"}
    found = tolerating(stantl.fit_groups, warned.GROUPS_WARNED)(
        "y ~ source()", COHORT, sources["a"], by="route", **options
    )
    assert found["error"].isna().all() and len(found) == 6
    with pytest.raises(ValueError, match="no source"):
        aligned("y ~ source()", COHORT, None)


@pytest.mark.parametrize(
    "formula",
    ["age * sex + factor(stage)", "log(crp) + I(age^2) + smoking:bmi", "ns(age, 3) + dialysis"],
)
def test_a_fitted_sources_own_formula_comes_back(formula):
    source = stantl.fit_source(f"y ~ {formula}", COHORT)
    found, expected = (
        source_predictions(f"y ~ {f}", COHORT[:70], source) for f in ("source()", formula)
    )
    np.testing.assert_allclose(found, expected)


def test_a_function_that_a_table_names_is_not_run():
    calls = []

    def spy(x):
        calls.append(x)
        return x

    with pytest.raises(ValueError, match="not matched"):
        stantl.fit("y ~ source()", COHORT, table("spy(age)"))
    assert not calls
