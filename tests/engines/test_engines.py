"""CmdStan beside the embedded engine; the cache; processes and temporary files."""

import os
import subprocess
import sys

import numpy as np
import pytest

import stantl
from stantl import engines
from tests.helpers import ROOT, assert_same_posterior, python, rows

FIT = """
import sys, stantl
from tests.helpers import rows
fit = stantl.fit("y ~ .", rows(30, [1, 1], 0), None, prior=sys.argv[1], seed=1)
print(fit.glance()["engine"][0], fit.coef["x0"])
"""


@pytest.mark.cmdstan
@pytest.mark.parametrize(
    ("family", "prior"),
    [
        ("gaussian", "horseshoe"),
        pytest.param("gaussian", "pcp", marks=[pytest.mark.slow, pytest.mark.newest]),
        pytest.param("gaussian", ROOT / "vignettes" / "laplace.stan", marks=pytest.mark.slow),
        pytest.param("bernoulli", "horseshoe", marks=pytest.mark.slow),
        pytest.param("poisson", "pcp", marks=pytest.mark.slow),
    ],
)
def test_engines_agree_on_regression(family, prior, capfd):
    source = stantl.fit_source("y ~ .", rows(300, [0.5, -0.5, 0], 0, family=family), family=family)
    data = rows(50, [0.5, -0.5, 0.7], 1, family=family)
    options = {"prior": prior, "family": family, "seed": 1, "adapt_delta": 0.95, "draws": 2000}
    auto, embedded = (
        stantl.fit("y ~ .", data, source, engine=e, **options) for e in ("auto", "embedded")
    )
    assert auto.glance()["engine"][0] == "cmdstan"
    assert_same_posterior(auto, embedded, within=0.1)
    assert stantl.fit("y ~ .", data, source, **options).summary().equals(auto.summary())
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.cmdstan
@pytest.mark.parametrize("prior", ["horseshoe", "pcp"])
def test_cmdstan_agrees_with_quadrature_on_means(prior):
    table = np.random.default_rng(0).normal([4, 0, 0, 0, 0, 0], 1, (3, 6))
    source = stantl.Source.from_means(np.zeros(6), n=20)
    sampled = stantl.fit_means(table, source, prior=prior, engine="cmdstan", draws=2000, seed=1)
    assert_same_posterior(
        stantl.fit_means(table, source, prior=prior, method="exact"), sampled, within=0.1
    )


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.cmdstan
def test_four_processes_share_one_compilation(tmp_path):
    cache, temporary, log = tmp_path / "my cache", tmp_path / "my temp", tmp_path / "makes"
    temporary.mkdir()
    make = tmp_path / "counting-make"
    make.write_text(f'#!/bin/sh\necho "$@" >> "{log}"\nexec make "$@"\n')
    make.chmod(0o755)
    env = os.environ | {"STANTL_CACHE_DIR": str(cache), "TMPDIR": str(temporary), "MAKE": str(make)}
    command = [sys.executable, "-c", FIT, "pcp"]
    runs = [
        subprocess.Popen(command, env=env, cwd=ROOT, stdout=subprocess.PIPE, text=True)
        for _ in range(4)
    ]
    outputs = {run.communicate()[0] for run in runs}
    assert [run.returncode for run in runs] == [0] * 4
    assert len(outputs) == 1
    assert outputs.pop().startswith("cmdstan")
    assert len(log.read_text().splitlines()) == len(list(cache.glob("model_*"))) == 1
    assert not list(temporary.iterdir())


def test_a_cmdstan_that_is_too_old_is_reported_once(tmp_path, monkeypatch, source, target):
    import cmdstanpy

    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "stanc").touch()
    minor = 26 if cmdstanpy.__version__.startswith("1.") else 36
    (tmp_path / "makefile").write_text(f"CMDSTAN_VERSION := 2.{minor}.0\n")
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    monkeypatch.setattr(engines, "_reported", set())
    with pytest.warns(stantl.StantlWarning, match=f"2.{minor} is too old.*embedded"):
        stantl.fit("y ~ .", target, source, seed=1)
    assert stantl.fit("y ~ .", target, source, seed=1).glance()["engine"][0] == "embedded"
    with pytest.raises(stantl.StantlError, match="too old"):
        stantl.fit("y ~ .", target, source, engine="cmdstan")


def test_without_cmdstan_auto_is_silent_and_the_named_engine_refuses(
    tmp_path, monkeypatch, source, target
):
    monkeypatch.setenv("HOME", str(tmp_path))
    done = python(FIT, "horseshoe", cwd=ROOT)
    assert (done.stdout.split()[0], done.stderr) == ("embedded", "")
    with pytest.raises(stantl.StantlError, match="install_cmdstan"):
        stantl.fit("y ~ .", target, source, engine="cmdstan")


@pytest.mark.parametrize("engine", ["embedded", pytest.param("cmdstan", marks=pytest.mark.cmdstan)])
def test_the_bar_counts_every_iteration(engine, source, target, monkeypatch, capfd):
    from tqdm import tqdm

    bars = []
    monkeypatch.setattr(
        "stantl.engines.base.progress_bar",
        lambda total, *_, **__: bars.append(tqdm(total=total)) or bars[0],
    )
    stantl.fit("y ~ .", target, source, engine=engine, progress=True, seed=1)
    assert bars[0].n == bars[0].total
    assert capfd.readouterr().out == ""


def test_poor_sampling_gives_one_warning_with_a_remedy(source, target):
    with pytest.warns(
        stantl.StantlWarning, match=r"diverged.*ESS is \d+.*adapt_delta.*draws"
    ) as caught:
        stantl.fit("y ~ .", target, source, draws=30, adapt_delta=0.1, seed=1)
    assert [warning.filename for warning in caught] == [__file__]
