"""The examples in the README and the manual run, and their links lead somewhere."""

import io
import re

import pandas as pd
import pytest

import stantl
from tests.helpers import ROOT, blocks, rows

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("number", [0, 1])
def test_the_readmes_example_prints_its_table_without_a_warning(
    number, capsys, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    code, shown = (blocks(PAGES[0], language)[number] for language in ("python", "text"))
    exec(code, {})
    found, shown = (
        pd.read_csv(io.StringIO(text), sep=r"\s+", header=0 if number else None)
        for text in (capsys.readouterr().out, shown)
    )
    pd.testing.assert_frame_equal(found, shown, atol=0.011)  # another engine has other draws


@pytest.mark.parametrize(
    "page", [p for p in PAGES[1:] if blocks(p, "python")], ids=lambda p: p.stem
)
def test_a_pages_examples_run_in_order(page, source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows(200, [1, -1], 0).to_csv("big.csv", index=False)
    source.summary().to_csv("coef.csv", index=False)
    source.cov.to_csv("cov.csv")
    for code in blocks(page, "stan"):
        (tmp_path / "my_prior.stan").write_text(code)
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    assert any(isinstance(value, stantl.Source | stantl.Fit) for value in names.values())


def test_the_stan_example_runs(source, target, tmp_path):
    (code,) = blocks(ROOT / "docs" / "priors.md", "stan")
    (path := tmp_path / "my_prior.stan").write_text(code)
    fit = stantl.fit("y ~ .", target, source, prior=path, chains=1, seed=1)
    assert fit.coef["x3"] == pytest.approx(1.5, abs=0.5)


def test_every_link_leads_somewhere():
    for page in [*PAGES, *(ROOT / "vignettes").glob("*.md")]:
        for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
                slugs = [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
                assert anchor in slugs, (page.name, anchor)
