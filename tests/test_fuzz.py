"""A short, seeded run of the fuzzer."""

import json
from functools import reduce
from operator import getitem

import pytest

import stantl
from tests import fuzz
from tests.helpers import DATA


@pytest.mark.parametrize("target", fuzz.TARGETS)
@pytest.mark.slow
@pytest.mark.newest
def test_any_input_ends_in_a_result_or_a_refusal(target):
    endings = fuzz.run(target, 200, seeded=True)
    assert endings["read"] and endings["refused"]


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        ("means-exact", ["hyperprior", "tau_fixed"], -1),
        ("means-exact", ["hyperprior", "rate"], float("nan")),
        ("means-exact", ["means", "dof"], 1e308),
        ("means-exact", ["source_names"], ["a", "b"]),
        pytest.param("regression", ["matches", 0, 0], 10**400, id="a number for a label"),
        ("regression", ["prior"], "\ud800"),
        ("regression", ["regression", "design", "columns", 1, 0, 0], "poly(x)"),
    ],
)
def test_damage_that_only_use_would_show_is_refused(name, path, value, tmp_path):
    content = json.loads((DATA / "saved" / f"{name}-v1.json").read_text())
    reduce(getitem, path[:-1], content)[path[-1]] = value
    with pytest.raises(stantl.StantlError, match=r"damaged|columns that were fitted"):
        fuzz.read_saved(json.dumps(content), tmp_path)


def test_a_list_is_no_term():
    with pytest.raises(stantl.StantlError, match="one value for each row"):
        stantl.fit_source("y ~ c(x, 1)", fuzz.ROWS)
