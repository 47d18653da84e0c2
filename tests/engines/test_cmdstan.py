"""The installed CmdStanPy on the installed CmdStan, and every program on its stanc."""

import subprocess
from importlib.metadata import version

import numpy as np
import pytest

import stantl
from stantl.engines import cmdstan
from stantl.engines.base import Options
from stantl.engines.program import STAN_DIR
from stantl.priors import NAMES, resolve_prior
from stantl.sampling.regression import _STAND_INS, _WITH_GROUPS
from stantl.sampling.shortcuts.quadratic import Quadratic
from tests.helpers import FAMILIES, ROOT


def sample(chains=2, **changes):
    """One term that the data pin down at 3."""
    data = {"n": 400, "p": 1, "r": 1, "R": [[20.0]], "u": [60.0], "rss": 0.0, "dof": 0.0}
    data |= {"unit": [0.05], "information": [400.0], "support": [400.0], "source": [0.0]}
    data |= {"sigma_known": 1, "sigma_median": 1.0, "tau_fixed": 0.0, "slab": 0.0}
    data |= {"learn_slope": 0, "source_information": 0.0, "centring": 0.5, "tau_factor": 1.0}
    options = Options.checked("cmdstan", chains, 200, 200, None, 1, False)
    program = resolve_prior("horseshoe", "gaussian").program
    return cmdstan.sample(program, data | changes, options, {"tau", "delta", "undefined"})


@pytest.mark.cmdstan
def test_the_draws_are_those_of_the_model(capfd):
    run = sample()
    shapes = {name: draws.shape for name, draws in run.variables.items()}
    assert shapes == {"tau": (2, 200), "delta": (2, 200, 1)}
    assert run.statistics["diverging"].shape == (2, 200)
    assert run.variables["delta"].mean() == pytest.approx(3, abs=0.02)
    assert run.variables["delta"].std() == pytest.approx(0.05, rel=0.2)
    assert capfd.readouterr() == ("", "")


@pytest.mark.cmdstan
def test_chains_come_back_in_order():
    one, three, eleven = (sample(chains).variables["tau"] for chains in (1, 3, 11))
    np.testing.assert_array_equal(one, three[:1])
    np.testing.assert_array_equal(three, eleven[:3])
    assert len(np.unique(eleven[:, -1])) == 11


@pytest.mark.cmdstan
def test_stans_reason_reaches_the_user_and_nothing_is_left(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(stantl.StantlError, match="n is 0, but must be greater"):
        sample(n=0)
    assert not list(tmp_path.iterdir())


def shipped(likelihood):
    priors = [*NAMES, ROOT / "vignettes" / "laplace.stan"]
    programs = [resolve_prior(prior, likelihood).program for prior in priors]
    if likelihood != "means":
        programs.append(resolve_prior(stantl.PCP(slope=True), likelihood).program)
        programs += [resolve_prior(prior, likelihood, grouped=True).program for prior in NAMES[:2]]
    if likelihood not in ("means", "gaussian"):
        plain, with_groups = programs[:2], programs[-2:]
        kind = _STAND_INS.get(likelihood, Quadratic)
        for short, some in ((kind, plain), (_WITH_GROUPS.get(kind), with_groups)):
            if short:
                folders = [f"shortcuts/{folder}" for folder in short.folders]
                programs += [program.reassembled(*folders) for program in some]
    return programs


@pytest.mark.cmdstan
@pytest.mark.parametrize("likelihood", ["means", *FAMILIES])
def test_stanc_takes_every_program_without_a_warning(likelihood, tmp_path):
    stanc = cmdstan.find()[0] / "bin" / "stanc"
    for program in shipped(likelihood):
        (path := tmp_path / program.path.name).write_text(program.code)
        done = subprocess.run([stanc, path], capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")


def test_no_shipped_program_escapes_that_check():
    checked = {p.path for likelihood in ["means", *FAMILIES] for p in shipped(likelihood)}
    assert set(STAN_DIR.glob("*.stan")) <= checked


@pytest.mark.slow
@pytest.mark.newest
def test_mypy_sees_an_attribute_that_cmdstanpy_2_removed(tmp_path):
    api = pytest.importorskip("mypy.api")
    code = (ROOT / "stantl" / "engines" / "jobs.py").read_text()
    assert "    return files\n" in code
    path = tmp_path / "jobs.py"
    path.write_text(code.replace("return files\n", "return fit.runset.csv_files\n"))
    options = ["--config-file", ROOT / "pyproject.toml", "--cache-dir", tmp_path, path]
    report, _, status = api.run(list(map(str, options)))
    removed = not version("cmdstanpy").startswith("1.")
    assert (status, 'no attribute "csv_files"' in report) == (removed, removed), report
