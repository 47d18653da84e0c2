"""What a report says: its sentences, labels and numbers, against what is known to be true."""

import html
import re

import numpy as np
import pytest

import stantl
from stantl.report import wording
from tests import warned
from tests.cohorts import COEF, cohort
from tests.helpers import gbsg
from tests.samples import competing

SHORT = {"chains": 1, "draws": 500, "seed": 3, "engine": "embedded"}
TERMS = " + ".join(COEF.index)
fitting = warned.tolerating(stantl.fit, warned.FALSE_ALARMS, warned.DROPPED)


def sections(result, tmp_path, **options):
    """The text under each heading, and under "" the summary."""
    warned.tolerating(result.report, warned.HIGH_K)(path := tmp_path / "report.html", **options)
    raw = re.sub(r'base64,[^"]*', "", path.read_text("utf-8")).partition("</h1>")[2]
    assert not re.search(r"\de[-−+]\d", raw) and "<script" not in raw
    parts = ["", *re.split(r"<h2[^>]*>(.*?)</h2>", raw)]
    texts = [" ".join(html.unescape(re.sub(r"<[^>]+>", " ", part)).split()) for part in parts]
    return dict(zip(texts[::2], texts[1::2], strict=True))


@pytest.fixture(scope="module")
def source():
    return stantl.fit_source(f"y ~ {TERMS}", cohort(20_000, "bernoulli", 0), family="bernoulli")


def test_the_summary_finds_a_changed_effect_and_the_subgroup_that_it_harms(source, tmp_path):
    data = cohort(1500, "bernoulli", 1, change=2).assign(
        sex=lambda d: np.where(d["male"], "men", "<i>women")
    )
    fit = fitting("y ~ source()", data, source, family="bernoulli", **SHORT)
    summary = sections(fit, tmp_path, by="sex")[""]
    for words in ("Its risks are too low", "Did updating help? Yes.", "male is stronger here"):
        assert words in summary
    assert re.search("clearly had a lower error[^.]* than a new intercept", summary)
    published = sections(stantl.evaluate("y ~ source()", data, source), tmp_path, by="sex")
    assert (
        "clearly too low in the subgroup men." in published[""]
        and "<i>women" in published["Subgroups"]
    )
    assert "Did updating help?" not in published[""]


def test_with_nothing_changed_the_summary_claims_no_gain(source, tmp_path):
    fit = fitting("y ~ source()", cohort(200, "bernoulli", 2), source, family="bernoulli", **SHORT)
    found = sections(fit, tmp_path)
    assert "Did updating help? Yes" not in found[""] and "would have done" in found[""]
    assert found["Performance"].count("†") == 3
    assert "†" not in sections(fit, tmp_path, new=cohort(200, "bernoulli", 3))["Performance"]


def test_effects_are_ratios_under_the_papers_labels_and_the_cohort_is_its_own_columns(tmp_path):
    women, source = gbsg()
    women["pgr"] = women["pgr"].mask(women.index < 7)
    options = {"family": "cox", "prior": stantl.PCP(slope=True)}
    fit = fitting("Surv(years, died) ~ source() + log1p(pgr)", women, source, **options, **SHORT)
    found, ratios = sections(fit, tmp_path), fit.summary(exponentiate=True)
    effects = found["The updated model"]
    assert "rcs(" not in effects + found["Which effects differ"] + found["The cohort"]
    assert all(label in effects for label in ("Nodes'", "log(pgr + 1)", "hazard ratios"))
    assert all(f"{value:.2f}" in effects for value in ratios["estimate"])
    low, median, high = np.quantile(women["pgr"].dropna(), [0.25, 0.5, 0.75], method="inverted_cdf")
    assert f"pgr {median:g} ({low:g} to {high:g}) 7 (1.0%)" in found["The cohort"]
    assert "Median follow-up (reverse Kaplan–Meier) 4.5" in found["The cohort"]
    for words in (
        "679 rows",
        "left out 7 more",
        "penalised-complexity prior (slope = True)",
        "seed 3",
    ):
        assert words in found["Methods"]


def test_tiny_and_huge_numbers_are_written_out_and_the_equation_still_reads(tmp_path):
    def rows(n, seed):
        return cohort(n, "gaussian", seed).eval("age = age * 1000").eval("marker = marker / 1e7")

    fit = fitting(
        f"y ~ {TERMS}", rows(100, 1), stantl.fit_source(f"y ~ {TERMS}", rows(900, 0)), **SHORT
    )
    assert re.search(r"age 0\.0000\d\d ", sections(fit, tmp_path)["The updated model"])
    equation = re.search(r"<pre>(.*)</pre>", (tmp_path / "report.html").read_text("utf-8"), re.S)[1]
    np.testing.assert_allclose(stantl.as_source(html.unescape(equation)).coef, fit.coef)


def test_an_effect_is_for_the_step_that_its_label_names(tmp_path):
    table = (
        "Predictor\tOR (95% CI)\nAge (per 10 years)\t1.35 (1.20-1.52)\n"
        "Marker (per 2 unit decrease)\t1.65 (1.30-2.09)"
    )
    fit = fitting("y ~ source()", cohort(200, "bernoulli", 1), table, family="bernoulli", **SHORT)
    found = warned.tolerating(sections, "has no intercept")(fit, tmp_path)
    marker = fit.summary().set_index("term").loc["marker"]
    assert "Age (per 10 years) 1.35" in found["Which effects differ"]
    ratios = np.exp(-2 * marker[["estimate", "conf_high", "conf_low"]].astype(float))
    assert "decrease) 1.65 {:.2f} {:.2f} to {:.2f}".format(*ratios) in found["The updated model"]


@pytest.mark.parametrize("scale", ["response", "score"])
def test_a_column_of_predictions_is_given_no_published_ratio(scale, source, tmp_path):
    data = cohort(200, "bernoulli", 1)
    data["risk"] = source.predict(data)["estimate"]
    column = stantl.Source.from_predictions("risk", family="bernoulli", scale=scale)
    fit = fitting("y ~ source()", data, column, family="bernoulli", **SHORT)
    found = warned.tolerating(sections, "can rank rows")(fit, tmp_path)
    assert not any("2.72" in text or "0.00000" in text for text in found.values())
    assert "published logistic" not in found["Methods"] and "clearly had" not in found[""]


def test_a_model_that_ranks_backwards_or_gives_no_risks_is_said_to(source, tmp_path):
    evaluate = warned.tolerating(stantl.evaluate, warned.FALSE_ALARMS)
    backwards = evaluate("y ~ source()", cohort(900, "bernoulli", 1).eval("y = 1 - y"), source)
    assert sections(backwards, tmp_path, by="male")[""].count("the wrong way round") == 2
    ranks = evaluate(
        "Surv(time, event) ~ age", cohort(99, "cox", 0), stantl.Source({"age": 0.03}, se=0.01)
    )
    found = warned.tolerating(sections, warned.NO_BASELINE)(ranks, tmp_path, times=3)
    assert "Risks were scored" not in found["Methods"] and "cannot be told" in found[""]


def test_each_cause_has_its_own_tables(tmp_path):
    rng, options = np.random.default_rng(0), {"family": "cox", "cause": 1}
    source = stantl.fit_source("Surv(years, fate) ~ .", competing(900, rng), **options)
    fit = fitting("Surv(years, fate) ~ .", competing(200, rng), source, **options, **SHORT)
    found = sections(fit, tmp_path, times=1.5)
    for heading in ("Which effects differ", "The updated model"):
        assert "For the cause 1" in found[heading] and "For the cause 2" in found[heading]
    assert "each cause had a model of its own" in found["Methods"]


@pytest.mark.parametrize("seed", range(3))
def test_writing_out_a_number_keeps_its_value(seed):
    rng = np.random.default_rng(seed)
    for value in rng.normal(size=50) * 10.0 ** rng.integers(-20, 20, 50):
        text = wording.without_exponents(f"{value:.9g}")
        assert "e" not in text + wording.number(value).replace("over", "").replace("under", "")
        assert float(text) == float(f"{value:.9g}")
