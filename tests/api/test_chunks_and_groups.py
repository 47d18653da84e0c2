"""Sources in chunks, and targets in groups, here and on other processes."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st

import stantl
from stantl.paper import simulate_tables
from tests.helpers import ROOT, aligned, mixed_rows, python, rows

FORMULA = "y ~ x + z + g * b"


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def offset_rows(seed=0):
    """Sorted by level, so that chunks see different ones, and with a mean of a million."""
    return mixed_rows(900, seed).sort_values("g", ascending=False).assign(z=lambda d: d["z"] + 1e6)


def assert_same_source(found, expected):
    pd.testing.assert_series_equal(found.coef, expected.coef, rtol=1e-8, atol=1e-8)
    scale = np.outer(expected.se, expected.se)
    np.testing.assert_allclose(found.cov / scale, expected.cov / scale, atol=1e-8)
    assert (found.n, found.sigma) == (expected.n, pytest.approx(expected.sigma, rel=1e-8))


@given(seed=st.integers(0, 100), cuts=st.lists(st.integers(0, 900), max_size=6))
def test_chunks_equal_the_whole(seed, cuts):
    data, edges = offset_rows(seed), [0, *sorted(cuts), 900]
    chunks = (data.iloc[edges[i] : edges[i + 1]] for i in range(len(edges) - 1))
    found = stantl.fit_source(FORMULA, chunks)
    assert_same_source(found, stantl.fit_source(FORMULA, data))
    centred = stantl.fit_source(FORMULA, data.assign(z=data["z"] - 1e6))
    np.testing.assert_allclose(found.coef[1:], centred.coef[1:], atol=1e-8)


def test_dask_equals_the_whole(client):
    data = offset_rows()
    with client.as_current():
        found = stantl.fit_source(FORMULA, dd.from_pandas(data, npartitions=11, sort=False))
    assert_same_source(found, stantl.fit_source(FORMULA, data))


def test_memory_does_not_grow_with_chunks():
    """In a process of its own, since the threads of a Dask client would count too."""
    code = """
import tracemalloc, stantl
from tests.helpers import rows
for count in (2, 5, 50):
    tracemalloc.start()
    stantl.fit_source("y ~ .", (rows(5000, [1] * 10, seed) for seed in range(count)))
    print(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
"""
    peaks = list(map(int, python(code, cwd=ROOT).stdout.split()))[1:]  # the first has the imports
    assert peaks[1] < 2 * peaks[0]


def test_what_chunks_cannot_do_is_refused(big):
    with pytest.raises(ValueError, match="all the rows at once"):
        stantl.fit_source("y ~ scale(x)", [big[:300], big[300:]])
    with pytest.raises(ValueError, match="no chunks"):
        stantl.fit_source("y ~ x", iter([]))
    with pytest.raises(ValueError, match="numbers in some chunks"):
        stantl.fit_source("y ~ g", [big, big.assign(g=big["x"])])


def grouped(source, sites="abc", **options):
    data = pd.concat(
        rows(30, [1, -1, 0.5, k, 2], k).assign(site=site) for k, site in enumerate("abc")
    )
    data.loc[data["site"] == "b", "x0"] = np.inf
    with pytest.warns(stantl.StantlWarning, match=r"1 failed \('b'"):
        return stantl.fit_groups(
            "y ~ .",
            data[data["site"].isin(list(sites))],
            source,
            by="site",
            seed=3,
            engine="embedded",
            **options,
        )


def test_one_failing_group_loses_no_other(source):
    table = grouped(source)
    assert table.groupby("site").size().to_dict() == {"a": 6, "b": 1, "c": 6}
    assert "'x0' is infinite" in table["error"].dropna().item()
    np.testing.assert_allclose(table.query("term == 'x3'")["estimate"], [0, 2], atol=0.4)
    pd.testing.assert_frame_equal(
        grouped(source, "bc")[1:].reset_index(drop=True), table[7:].reset_index(drop=True)
    )


@pytest.mark.slow
def test_executors_give_the_serial_results(source, client):
    serial = grouped(source)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for executor in (pool, client.get_executor(), client):
            pd.testing.assert_frame_equal(grouped(source, executor=executor), serial)
    study = {"tables": [2], "replicates": 3, "p": [50, 60], "n2": [1]}
    pd.testing.assert_frame_equal(
        simulate_tables(**study, executor=client.get_executor()), simulate_tables(**study)
    )


def test_a_bad_call_fails_before_any_group(source, target):
    with pytest.raises(ValueError, match="no column 'site'"):
        stantl.fit_groups("y ~ .", target, source, by="site")
    with pytest.raises(ValueError, match="prior='x'"):
        stantl.fit_groups("y ~ .", target.assign(site=1), source, by="site", prior="x")


@pytest.mark.parametrize("kind", [object, "category", "string"])
def test_a_gap_in_by_is_a_group_and_by_may_be_the_index(kind, source, target):
    data = target.assign(site=pd.Series(["b", None, "a", "a"] * 10, dtype=kind))
    options = {"by": "site", "prior": "pcp", "chains": 2, "seed": 1}
    table = stantl.fit_groups("y ~ .", data.set_index("site", drop=False), source, **options)
    groups = table.query("term == 'x0'")
    assert groups["site"].astype(object).fillna("gap").tolist() == ["a", "b", "gap"]
    assert groups["n"].tolist() == [20, 10, 10]


@pytest.mark.parametrize("kind", ["int64", "Int64", "category", object, str])
def test_long_labels_stay_exact(kind, target):
    labels = 202401010000000000 + np.arange(40) // 10
    data, texts = target.assign(g=pd.Series(labels).astype(kind)), list(map(str, labels[::10]))
    assert list(aligned("y ~ x0 + (1 | g)", data, None).rows.group.categories) == texts
    source = stantl.fit_source(f"y ~ factor(g) + x0:I(g == {texts[1]}) + x0", data)
    assert list(source.coef.index[1:4]) == [f"factor(g)[T.{text}]" for text in texts[1:]]
    x = np.column_stack([pd.get_dummies(labels), data["x0"], data["x0"] * (labels == labels[10])])
    expected = x @ np.linalg.lstsq(x.astype(float), data["y"])[0]
    np.testing.assert_allclose(source.predict(data)["estimate"], expected.astype(float))


def test_long_labels_that_are_already_floats_get_a_warning(target):
    with pytest.warns(stantl.StantlWarning, match="may have merged"):
        aligned("y ~ x0 + (1 | g)", target.assign(g=2.024e17 + 100 * (target.index // 4)), None)
