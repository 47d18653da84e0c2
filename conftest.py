"""The options of the test command, and the names that docstring examples may use."""

import numpy as np
import pandas as pd
import pytest

import stantl


def pytest_addoption(parser):
    parser.addoption(
        "--reseed", type=int, default=0, metavar="N", help="use the Nth other set of seeds"
    )


@pytest.fixture(scope="session")
def example_names():
    rng = np.random.default_rng(0)

    def rows(n, slope):
        x, z = rng.normal(size=(2, n))
        return pd.DataFrame({"x": x, "z": z, "y": rng.normal(1 + 2 * x + slope * z, 0.5)})

    big, small = rows(1000, -1), rows(60, -2)
    est = stantl.fit_source("y ~ .", big)
    fitted = stantl.fit("y ~ .", small, est, seed=1, engine="embedded")
    return {"stantl": stantl, "big": big, "small": small, "est": est, "fitted": fitted}


@pytest.fixture(autouse=True)
def in_examples(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(request.getfixturevalue("example_names"))
        monkeypatch = request.getfixturevalue("monkeypatch")
        monkeypatch.delenv("CMDSTAN", raising=False)
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
