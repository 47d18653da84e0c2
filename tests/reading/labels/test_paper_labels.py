"""A paper's labels meet the target's columns if they have one reading, and are refused if not."""

import numpy as np
import pandas as pd
import pytest

import stantl
from stantl.api.source import record_of
from tests import warned
from tests.helpers import DATA, aligned
from tests.warned import tolerating

RNG = np.random.default_rng(0)
PATIENTS = pd.DataFrame(
    {
        "age": RNG.normal(60, 10, 60),
        "systolic_bp": RNG.normal(130, 15, 60),
        "sex": np.resize(["F", "M"], 60),
        "smoker": RNG.random(60) < 0.4,
        "stage": np.resize(["I", "II", "III"], 60),
        "y": RNG.integers(0, 2, 60),
    }
)


def read(formula, lines, **options):
    text = "\n".join(["Predictor\tOR (95% CI)", *lines])
    source = stantl.as_source(text, **options)
    target = tolerating(aligned, warned.FALSE_ALARMS)(
        f"y ~ {formula}", PATIENTS, source, "bernoulli"
    )
    return dict(
        zip(
            target.rows.design.names[1:],
            target.sources["source"].belief.mean[1:] / np.log(2),
            strict=True,
        )
    )


TWO, FOUR = "\t2.00 (1.00-4.00)", "\t4.00 (2.00-8.00)"


@pytest.mark.parametrize(
    ("formula", "label", "term", "value"),
    [
        ("age", "Age (years)", "age", 1),
        ("age", "Age, y", "age", 1),
        ("age", "AGE*", "age", 1),
        ("age", "Age (per 10 years)", "age", 0.1),
        ("age", "Age, per 5-year increase", "age", 0.2),
        ("age", "I(age/10)", "age", 0.1),
        ("systolic_bp", "Systolic BP (per 20 mmHg)", "systolic_bp", 0.05),
        ("log(age)", "log age", "log(age)", 1),
        ("sex", "Male", "sex[T.M]", 1),
        ("sex", "Female sex", "sex[T.F]", 1),
        ("sex", "Sex (male vs female)", "sex[T.M]", 1),
        ("sex", "Sex: Female", "sex[T.F]", 1),
        ("smoker", "Smoker", "smoker", 1),
        ("smoker", "Smoker (yes vs. no)", "smoker", 1),
        ("smoker", "Smoker: No", "smoker", -1),
    ],
)
def test_a_label_with_one_reading(formula, label, term, value):
    assert read(formula, [label + TWO]) == pytest.approx({term: value})


@pytest.mark.parametrize(
    "lines",
    [
        ["Stage\t", "  I\tRef", "  II" + TWO, "  III" + FOUR],
        ["Stage\t", "Stage I\t1.00 (reference)", "Stage II" + TWO, "Stage III" + FOUR],
        ["Stage (ref: I)\t", "  II" + TWO, "  III" + FOUR],
        ["Stage II vs I" + TWO, "Stage III vs I" + FOUR],
        ["Stage\t", "  I\t—", "  II" + TWO, "  III" + FOUR],
    ],
)
def test_levels_and_their_baseline(lines):
    expected = {"age": 1, "stage[T.II]": 1, "stage[T.III]": 2}
    assert read("age + stage", [*lines, "Age" + TWO]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "label"),
    [
        ("age", "Age (per SD)"),
        ("age", "Age > 65"),
        ("age", "Age at diagnosis"),
        ("age", "Age (log)"),
        ("sex", "Sex"),
        ("systolic_bp", "SBP"),
    ],
)
def test_a_label_that_may_mean_something_else_is_refused(formula, label):
    with pytest.raises(ValueError, match="rename="):
        read(formula, [label + TWO])


def test_rename_takes_terms_variables_and_levels():
    lines = ["SBP" + TWO, "Tumour\t", "  Early\tRef", "  Middle" + TWO, "  Late" + FOUR]
    names = {"SBP": "systolic_bp", "Tumour": "stage", "Early": "I", "Middle": "II", "Late": "III"}
    expected = {"systolic_bp": 1, "stage[T.II]": 1, "stage[T.III]": 2}
    assert read("systolic_bp + stage", lines, rename=names) == pytest.approx(expected)
    with pytest.raises(ValueError, match="'SPB', which the source lacks"):
        read("age", lines, rename={"SPB": "age"})


def test_a_level_known_only_by_number_is_asked_for():
    with pytest.raises(ValueError, match=r"only by number.*rename="):
        read("sex", ["sex(1)" + TWO])
    assert read("sex", ["sex(1)" + TWO], rename={"sex(1)": "sex[T.F]"}) == {"sex[T.F]": 1}


def test_a_printed_source_says_what_was_understood():
    text = "Term\tOR\t95% CI\nStage\t\t\n  I\tRef\t\n  II\t2.00\t1.00-4.00\nAIC\t310\t\n"
    shown = repr(stantl.as_source(text))
    for words in (
        "'OR', read as ratios",
        "95% interval",
        "Baselines: 'Stage: I'",
        "left out: 'AIC'",
    ):
        assert words in shown


def test_what_was_understood_survives_saving(tmp_path):
    source = stantl.as_source(DATA / "tables" / "gtsummary.md", event="dead", contrasts="treatment")
    source.save(tmp_path / "s.json")
    assert repr(stantl.load(tmp_path / "s.json")) == repr(source)
    assert record_of(stantl.load(tmp_path / "s.json")).details == record_of(source).details
