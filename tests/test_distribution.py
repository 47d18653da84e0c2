"""The vignettes run, and the package works once installed elsewhere."""

import email
import os
import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from packaging.requirements import Requirement

from stantl.engines.cache import cache_folder
from tests.helpers import ROOT, blocks, python

pytestmark = pytest.mark.slow
VIGNETTES = [
    s.stem for s in sorted((ROOT / "vignettes").glob("*.py")) if s.read_bytes().startswith(b"# %%")
]
CODE = r"```python\n[\s\S]*?```"
BY_CHANCE = r"StantlWarning: (The draws may not|Pareto k).*|embedded|cmdstan"
INSTALLED = """
import runpy, sys, stantl
assert stantl.__file__.startswith(sys.argv[1])
found = runpy.run_path(sys.argv[2], run_name="__main__").values()
print("engines:", *{fit.glance()["engine"][0] for fit in found if isinstance(fit, stantl.Fit)})
"""
PIP = [sys.executable, "-m", "pip", "--quiet"]


@pytest.mark.parametrize("name", VIGNETTES)
def test_a_vignette_runs_and_its_page_is_current(name, tmp_path):
    smaller = ["--rows=40", "--draws=50", "--splits=2"] * (name == "band_gap")
    subprocess.run(
        [sys.executable, ROOT / "tools" / "render_vignettes.py", name, "--out", tmp_path, *smaller],
        check=True,
    )

    fresh, saved = ((f / f"{name}.md").read_text("utf-8") for f in (tmp_path, ROOT / "vignettes"))
    assert re.findall(CODE, fresh) == re.findall(CODE, saved)
    assert list(tmp_path.glob("figures/*.svg"))
    if not smaller:
        assert_same_output(fresh, saved)


def assert_same_output(fresh, saved):
    """The words are the same, and so are most numbers, up to the noise of other draws."""
    pages = [re.sub(f"{CODE}|{BY_CHANCE}", "", page) for page in (fresh, saved)]
    words = [set(re.findall(r"[a-zA-Z_]{3,}", page)) - {"nan", "NaN"} for page in pages]
    assert words[0] - {"text"} == words[1] - {"text"}
    ours, theirs = (np.array(re.findall(r"-?\d+\.?\d*(?:e-\d+)?", page), float) for page in pages)
    assert len(ours) == len(theirs)
    assert np.isclose(ours, theirs, rtol=0.1, atol=0.02).mean() > 0.85


def test_a_page_with_stale_output_is_noticed():
    page = (ROOT / "vignettes" / "quickstart.md").read_text("utf-8")
    assert_same_output(page, page)
    for stale in (page.replace("| 0.", "| 1."), page + "StantlWarning: in other units"):
        with pytest.raises(AssertionError):
            assert_same_output(page, stale)


@pytest.mark.parametrize("engine", ["embedded", pytest.param("cmdstan", marks=pytest.mark.cmdstan)])
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_the_readmes_example_without_the_checkout(route, engine, tmp_path):
    site = tmp_path / "site packages"
    if route == "git" and not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    package = wheel(tmp_path) if route == "wheel" else f"git+{ROOT.as_uri()}"
    subprocess.run([*PIP, "install", "--no-deps", "--target", site, package], check=True)
    before = set(site.rglob("*"))
    code, script = "\n".join(blocks(ROOT / "README.md", "python")), tmp_path / "example.py"
    script.write_text(code, encoding="utf-8")
    env = {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1", "HOME": str(tmp_path)}
    env["STANTL_CACHE_DIR"] = str(cache_folder())
    printed = python(INSTALLED, site, script, env=env, cwd=tmp_path).stdout
    assert printed.endswith(f"engines: {engine}\n")
    assert "difference  c_index" in printed and (tmp_path / "report.html").exists()
    assert set(site.rglob("*")) == before


def wheel(folder):
    subprocess.run([*PIP, "wheel", "--no-deps", "-w", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def requirements(path, **platform):
    with zipfile.ZipFile(path) as archive:
        name = next(name for name in archive.namelist() if name.endswith("/METADATA"))
        listed = email.message_from_bytes(archive.read(name)).get_all("Requires-Dist")
    wanted = map(Requirement, listed)
    return {r.name for r in wanted if not r.marker or r.marker.evaluate(platform | {"extra": ""})}


def test_stanli_is_required_only_where_it_has_a_wheel(tmp_path):
    path = wheel(tmp_path)
    for system, machine, has_wheel in [
        ("linux", "x86_64", True),
        ("linux", "aarch64", True),
        ("darwin", "arm64", True),
        ("win32", "AMD64", True),
        ("win32", "ARM64", False),
        ("linux", "ppc64le", False),
        ("freebsd14", "amd64", False),
    ]:
        needed = requirements(path, sys_platform=system, platform_machine=machine)
        assert ("stanli" in needed, "cmdstanpy" in needed) == (has_wheel, True)


@pytest.mark.skipif(sys.platform != "linux", reason="manylinux is for Linux")
def test_a_linux_without_glibc_installs_without_stanli(tmp_path):
    """PEP 600 lets a system say that it takes no manylinux wheels, which is so on Alpine."""
    (tmp_path / "_manylinux.py").write_text("def manylinux_compatible(*_): return False\n")
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(command, check=True, cwd=ROOT, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    needed = requirements(next(tmp_path.glob("*.whl")))
    assert "stanli" not in needed and "cmdstanpy" in needed
