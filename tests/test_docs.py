"""The examples in the README and the manual run, and their links lead somewhere."""

import ast
import io
import re

import pandas as pd
import pytest
from markdown_it import MarkdownIt

import stantl
from tests.helpers import ROOT, blocks, rows
from tests.test_distribution import VIGNETTES

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# Output, shell commands, and how to export a model from other software.
NOT_RUN = {"text", "sh", "r", "stata"}


@pytest.mark.parametrize("number", range(len(blocks(PAGES[0], "python"))))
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


@pytest.mark.slow
@pytest.mark.newest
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
    made = pd.DataFrame if page.stem == "paper" else stantl.Source | stantl.Fit
    assert any(isinstance(value, made) for value in names.values())


def test_the_stan_example_runs(source, target, tmp_path):
    (code,) = blocks(ROOT / "docs" / "priors.md", "stan")
    (path := tmp_path / "my_prior.stan").write_text(code)
    fit = stantl.fit("y ~ .", target, source, prior=path, chains=1, seed=1)
    assert fit.coef["x3"] == pytest.approx(1.5, abs=0.5)


def is_python(text):
    """Whether a block with no language calls a function, and so is no diagram or formula."""
    try:
        return any(isinstance(node, ast.Call) for node in ast.walk(ast.parse(text)))
    except SyntaxError:
        return False


def examples_not_run(page):
    """The code blocks that a Markdown parser finds on a page, and that no test runs."""
    run = []
    if page in PAGES:
        run = blocks(page, "python") + blocks(page, "stan") * (page.stem == "priors")
    elif page.parent == ROOT / "vignettes" and page.stem in VIGNETTES:
        script = page.with_suffix(".py").read_text("utf-8")
        run = [code for code in blocks(page, "python") if code in script]
    return [
        token.content
        for token in MarkdownIt().parse(page.read_text("utf-8"))
        if token.type in ("fence", "code_block")
        and (token.info not in NOT_RUN if token.info else is_python(token.content))
        and token.content not in run
    ]


def test_every_example_on_the_site_is_run_by_a_test():
    for page in {*PAGES, *ROOT.glob("docs/**/*.md"), *ROOT.glob("vignettes/*.md")}:
        assert examples_not_run(page) == [], page
    for module in (ROOT / "stantl").rglob("*.py"):  # pytest runs every other docstring example
        assert not re.search(r"\+SKIP|\.\. code|::\n\n", module.read_text("utf-8")), module


@pytest.mark.parametrize(
    "text", ["```py\nf()\n```", "```\nf()\n```", "~~~python\nf()\n~~~", "Call:\n\n    f()"]
)
def test_an_example_that_no_test_would_run_is_noticed(text, tmp_path, monkeypatch):
    (page := tmp_path / "page.md").write_text(f"```python\ng()\n```\n\n{text}\n")
    monkeypatch.setitem(globals(), "PAGES", [page])
    assert examples_not_run(page) == ["f()\n"]


def test_every_link_leads_somewhere():
    for page in [*PAGES, *(ROOT / "vignettes").glob("*.md")]:
        for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
                slugs = [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
                assert anchor in slugs, (page.name, anchor)
