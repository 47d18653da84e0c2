"""The report, as text and in a real browser."""

import base64
import html
import json
import re
import sys

import numpy as np
import pytest

import stantl
from tests import warned
from tests.cohorts import cohort
from tests.helpers import DATA, FAMILIES, formula_for, gbsg
from tests.warned import tolerating

MARKUP = '<img src=x onerror="document.title=1">'
LEVEL = "</td><script>document.title=2</script>{{ 7 * 7 }}"
SHORT = {"chains": 1, "draws": 400, "seed": 1, "engine": "embedded"}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Of a cohort with a gap, markup in a name, a level and a label, and one very long name."""
    women, source = gbsg()
    women = women[::3].assign(**{MARKUP: women["meno"], "x" * 90: women["hormon"]})
    women = women.assign(
        site=np.resize(["north", LEVEL], len(women)), pgr=women["pgr"].mask(women.index == 3)
    )
    text = source.equation().replace('"Nodes"', json.dumps(MARKUP))
    formula = f"Surv(years, died) ~ source() + log1p(pgr) + site + `{MARKUP}` + {'x' * 90}"
    fit = tolerating(stantl.fit, warned.DROPPED)(formula, women, text, family="cox", **SHORT)
    tolerating(fit.report, "net benefit is NaN", warned.HIGH_K)(
        path := tmp_path_factory.mktemp("report") / "report.html"
    )
    return path, fit


def test_the_report_tells_the_whole_job(page):
    path, fit = page
    raw = path.read_text("utf-8")
    text = html.unescape(re.sub(r"<[^>]+>", " ", raw))
    assert re.findall(r"<h2[^>]*>(.*?)</h2>", raw) == [
        *("The cohort", "Performance", "Calibration", "Decision curve", "Other ways to update"),
        *("Which effects differ", "The updated model", "The source, as it was understood"),
        *("Warnings", "Diagnostics", "The equation", "Methods"),
    ]
    brier = tolerating(fit.validate, warned.HIGH_K)(times=5).query("metric == 'brier'")["estimate"]
    for part in ("0.804 at time 5", "Dropped 1 of 229", *(f"{value:.3f}" for value in brier)):
        assert part in text
    equation = html.unescape(re.search(r"<pre>(.*)</pre>", raw, re.S)[1])
    np.testing.assert_allclose(stantl.as_source(equation).coef, fit.coef)


def test_a_saved_fit_gives_the_same_report(page, tmp_path):
    page[1].save(tmp_path / "fit.json")
    tolerating(stantl.load(tmp_path / "fit.json").report, "net benefit is NaN", warned.HIGH_K)(
        tmp_path / "again.html"
    )
    texts = [path.read_text("utf-8") for path in (page[0], tmp_path / "again.html")]
    assert len({re.sub("base64,[^>]*", "", text) for text in texts}) == 1


@pytest.mark.parametrize(
    "family", ["gaussian", *(pytest.param(f, marks=pytest.mark.slow) for f in list(FAMILIES)[1:])]
)
def test_no_report_holds_a_row(family, tmp_path):
    source = stantl.fit_source(formula_for(family), cohort(500, family, 0), family=family)
    data = cohort(80, family, 1).rename(index="patient-{}".format)
    data["marker"] += np.random.default_rng(0).uniform(1000, 9000, 80) / 1e5
    fit = stantl.fit(formula_for(family), data, source, family=family, **SHORT)
    for result, new in (
        (fit, None),
        (stantl.evaluate(formula_for(family), data, source), data[::2]),
    ):
        tolerating(result.report, warned.HIGH_K)(tmp_path / "report.html", new=new)
        text = (tmp_path / "report.html").read_text("utf-8")
        images = [base64.b64decode(found) for found in re.findall(r'base64,([^"]*)', text)]
        assert len(images) == (1 if FAMILIES[family].outcome.kind == "number" else 2)
        assert all(image.count(b"<use ") - image.count(b'href="#DejaVu') < 60 for image in images)
        text = re.sub(r'base64,[^"]*', "", text)
        assert "patient-" not in text
        assert not any(f"{value:.7f}"[:7] in text for value in data["marker"])


def test_a_report_says_what_it_lacks(tmp_path, monkeypatch):
    with pytest.warns(stantl.StantlWarning, match="survival="):
        stantl.evaluate(
            formula_for("cox", "age"), cohort(99, "cox", 0), stantl.Source({"age": 0.03}, se=0.01)
        ).report(tmp_path / "a.html")
    assert "survival=" in (tmp_path / "a.html").read_text("utf-8")
    older = stantl.load(DATA / "saved" / "poisson-two-sources-v1.json")
    tolerating(older.report, warned.HIGH_K)(tmp_path / "a.html")
    assert "older file" in (tmp_path / "a.html").read_text("utf-8")
    with pytest.raises(ValueError, match="Cannot write"):
        tolerating(older.report, warned.HIGH_K)(tmp_path)
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(ValueError, match=r"stantl\[report\]"):
        older.report(tmp_path / "a.html")


@pytest.mark.parametrize(("width", "media"), [(1200, "screen"), (360, "screen"), (700, "print")])
def test_in_a_browser_it_is_quiet_and_fits_the_page(page, browser, width, media):
    size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 500}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(page[0].as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in asked if not url.startswith("data:")} == {page[0].as_uri()}
    assert browser.get_log("browser") == []
    found = browser.execute_script("""
        const all = [...document.body.querySelectorAll("*")];
        return {
            right: Math.max(...all.map(e => e.getBoundingClientRect().right)),
            font: Math.min(...all.map(e => parseFloat(getComputedStyle(e).fontSize))),
            images: [...document.images].map(e => e.naturalWidth > 0),
            scripts: document.scripts.length,
            text: document.body.innerText,
        }""")
    assert found["right"] <= width
    assert found["font"] >= 10
    assert (found["images"], found["scripts"]) == ([True, True], 0)
    assert MARKUP in found["text"] and LEVEL in found["text"]
    assert browser.title == "Updating a published model"
    if media == "print":
        assert base64.b64decode(browser.print_page()).startswith(b"%PDF")


@pytest.mark.parametrize("form", ["equation", "Source", "saved", "array", "fit_source"])
def test_every_warning_about_a_source_is_in_the_report(form, tmp_path):
    from sklearn.linear_model import LogisticRegression

    data = cohort(200, "bernoulli", 0)
    gappy = data.assign(age=data["age"][1:])
    make, expected = {
        "equation": (lambda: "logit(p) = -2 + 0.03 × age", "taken as exact"),
        "Source": (lambda: stantl.Source({"Intercept": -2, "age": 0.03}), "taken as exact"),
        "array": (lambda: LogisticRegression().fit(data[["age"]].to_numpy(), data["y"]), "array"),
        "fit_source": (
            lambda: stantl.fit_source("y ~ age", gappy, family="bernoulli"),
            "When the source was fitted: Dropped 1 of 200",
        ),
    }["array" if form == "saved" else form]
    source = tolerating(
        lambda: stantl.as_source(make()), warned.DROPPED, warned.TAKEN_AS_EXACT, warned.BY_POSITION
    )()
    if form == "saved":
        source.save(source := tmp_path / "source.json")
    found = stantl.evaluate("y ~ age", data, source)
    found.report(path := tmp_path / "report.html")
    assert expected in path.read_text("utf-8").partition('id="warnings"')[2]


def test_a_source_that_was_given_its_errors_is_no_longer_called_exact(tmp_path):
    exact = tolerating(stantl.as_source, warned.TAKEN_AS_EXACT)({"Intercept": -2, "age": 0.03})
    found = stantl.evaluate(
        "y ~ age", cohort(200, "bernoulli", 0), stantl.as_source(exact, se=0.01)
    )
    found.report(path := tmp_path / "report.html")
    assert "There were none" in path.read_text("utf-8")
