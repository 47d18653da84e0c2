"""The vignettes run, and the package works once installed elsewhere."""

import subprocess
import sys

import pytest

from tests.helpers import ROOT, python

pytestmark = pytest.mark.slow
VIGNETTES = [
    s.stem for s in sorted((ROOT / "vignettes").glob("*.py")) if s.read_bytes().startswith(b"# %%")
]
BOTH_PRIORS = """
import sys, stantl
assert stantl.__file__.startswith(sys.argv[1])
data = {"x": [0, 1, 2, 3, 4, 5], "y": [0.1, 2.2, 3.9, 6.1, 8.0, 9.8]}
for prior in ("horseshoe", "pcp"):
    print(round(stantl.fit("y ~ x", data, stantl.Source({"x": 2}, se=0.1), prior=prior).coef["x"]))
"""


@pytest.mark.parametrize("name", VIGNETTES)
def test_a_vignette_runs_and_its_page_is_current(name, tmp_path):
    smaller = ["--rows=40", "--draws=50"] * (name == "band_gap")
    subprocess.run(
        [sys.executable, ROOT / "tools" / "render_vignettes.py", name, "--out", tmp_path, *smaller],
        check=True,
    )

    def code(folder):
        blocks = (folder / f"{name}.md").read_text(encoding="utf-8").split("```python")[1:]
        return [block.partition("```")[0] for block in blocks]

    assert code(tmp_path) == code(ROOT / "vignettes")
    assert list(tmp_path.glob("figures/*.svg"))


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_fits_without_the_checkout(route, tmp_path):
    pip, site = [sys.executable, "-m", "pip", "--quiet"], tmp_path / "site packages"
    if route == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, ROOT], check=True)
    elif not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    package = next(tmp_path.glob("*.whl")) if route == "wheel" else f"git+{ROOT.as_uri()}"
    subprocess.run([*pip, "install", "--no-deps", "--target", site, package], check=True)
    before = set(site.rglob("*"))
    env = {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}
    assert python(BOTH_PRIORS, site, env=env, cwd=tmp_path).stdout.split() == ["2", "2"]
    assert set(site.rglob("*")) == before
