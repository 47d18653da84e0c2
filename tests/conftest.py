import os
import shutil
import sys

import numpy as np
import pytest
from hypothesis import settings

import stantl
from stantl.engines import base, cmdstan
from tests.helpers import mixed_rows, rows

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "agg")


def pytest_configure(config):
    if shift := config.getoption("--reseed"):
        reseed(shift)


def reseed(shift):
    """Give Stan, and every generator that a test makes, other seeds than the test asks for."""
    generator, resolve = np.random.default_rng, base.resolve_seed

    def default_rng(seed=None):
        in_test = sys._getframe(1).f_globals["__name__"].startswith("tests.")
        is_seed = not isinstance(seed, np.random.Generator | None)
        return generator([*np.ravel(seed), shift] if in_test and is_seed else seed)

    np.random.default_rng = default_rng
    # A saved fit's seed passes through this again, and must then stay as it is.
    base.resolve_seed = lambda seed: resolve(seed) | shift << 20


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Programs compile one at a time, so a second worker on these tests would only wait."""
    for item in items:
        if item.get_closest_marker("cmdstan"):
            item.add_marker(pytest.mark.xdist_group("cmdstan"))


@pytest.fixture(autouse=True)
def engine_for_auto(request, monkeypatch):
    """Only tests marked cmdstan see CmdStan, since each program takes half a minute to compile."""
    if not request.node.get_closest_marker("cmdstan"):
        monkeypatch.delenv("CMDSTAN", raising=False)
        return
    try:
        cmdstan.find()
    except stantl.StantlError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.fixture(scope="session")
def source():
    return stantl.fit_source("y ~ .", rows(1000, [1, -1, 0.5, 0, 2], seed=0))


@pytest.fixture(scope="session")
def target():
    return rows(40, [1, -1, 0.5, 1.5, 2], seed=1)


@pytest.fixture(scope="session")
def fitted(source, target):
    return stantl.fit("y ~ .", target, source, seed=1, engine="embedded")


@pytest.fixture
def big():
    return mixed_rows(600, seed=2)


@pytest.fixture
def small():
    return mixed_rows(45, seed=3)


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver

    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "Chromium and its driver are needed."
        )
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in ("--headless=new", "--no-sandbox", "--disable-dev-shm-usage", "--no-proxy-server"):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome
