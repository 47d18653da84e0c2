"""The examples in the README and the manual run, and their links lead somewhere."""

import re

import pandas as pd
import pytest

import stantl
from tests.helpers import ROOT, quietly, rows

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_the_python_examples_run(page, source, tmp_path, monkeypatch):
    import dask.dataframe

    monkeypatch.chdir(tmp_path)
    big = rows(200, [1, -1], 0)
    big.to_csv("big.csv", index=False)
    source.summary().to_csv("coef.csv", index=False)
    source.cov.to_csv("cov.csv")
    given = {"stantl": stantl, "pd": pd, "dask_frame": dask.dataframe.from_pandas(big, 2)}
    for code in blocks(page, "python"):
        names = {} if page.stem == "README" else dict(given)
        # The README's example must not warn.
        exec(code, names) if page.stem == "README" else quietly(exec, code, names)
        assert isinstance(names["est"], stantl.Source)


def test_the_stan_example_runs(source, target, tmp_path):
    (code,) = blocks(ROOT / "docs" / "priors.md", "stan")
    (path := tmp_path / "my_prior.stan").write_text(code)
    fit = quietly(stantl.fit, "y ~ .", target, source, prior=path, chains=1, seed=1)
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
