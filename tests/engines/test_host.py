"""stantl as a guest: in threads and forks, under signals, and on poor or confined machines."""

import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import stantl
from stantl import engines
from stantl.engines import base, cache, cmdstan
from stantl.priors import resolve_prior
from tests.helpers import ROOT, python

ENGINES = ["embedded", pytest.param("cmdstan", marks=pytest.mark.cmdstan)]
PRELUDE = """
import multiprocessing, os, signal, sys, threading, warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
import pandas as pd, stantl
from tests.helpers import rows
engine = sys.argv[1]
def fit(seed=1, **options):
    return stantl.fit("y ~ .", rows(30, [1, 1], 0), None, engine=engine, seed=seed, **options)
def estimate(seed):
    return fit(seed).coef["x0"]
"""
FORKS = """
def with_polars(seed):
    import polars
    assert polars.DataFrame({"a": range(100_000)}).sort("a")["a"][1] == 1
    return estimate(seed)
first = estimate(1)
assert "polars" not in sys.modules
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map(with_polars, [1, 1]) == [first] * 2
assert with_polars(1) == first
with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
    assert list(pool.map(estimate, [1, 1])) == [first] * 2
print(estimate(1) == first)
"""


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.slow
@pytest.mark.newest
def test_a_forked_pool_after_a_fit(engine):
    assert python(PRELUDE + FORKS, engine, cwd=ROOT, timeout=300).stdout == "True\n"


@pytest.mark.parametrize(
    "engine", ["embedded", pytest.param("cmdstan", marks=[pytest.mark.cmdstan, pytest.mark.slow])]
)
def test_fits_in_threads_leave_the_process_as_it_was(engine, source, target, tmp_path, monkeypatch):
    monkeypatch.setenv("STANTL_CACHE_DIR", str(tmp_path))  # so that one of them compiles

    def state():
        return sys.stdout, os.getcwd(), dict(os.environ), signal.getsignal(signal.SIGTERM)

    def fit():
        options = {"engine": engine, "prior": "pcp", "progress": True, "seed": 1}
        return stantl.fit("y ~ .", target, source, **options).coef

    before = state()
    with ThreadPoolExecutor(3) as pool:
        futures = [pool.submit(fit) for _ in range(3)]
        while not all(future.done() for future in futures):
            assert state() == before
            time.sleep(0.005)
    assert all(future.result().equals(fit()) for future in futures)
    assert state() == before


FOREVER = {
    "fit": "fit(warmup=10**6)",
    "bar": "fit(warmup=10**6, progress=True)",
    "handler": "signal.signal(signal.SIGTERM, lambda *_: sys.exit(3)); fit(warmup=10**6)",
    "groups": "groups(None)",
    "threads": "with ThreadPoolExecutor(2) as pool: groups(pool)",
    "processes": "with ProcessPoolExecutor(2) as pool: groups(pool)",
    "compile": "os.environ['STANTL_CACHE_DIR'] = sys.argv[2]; fit()",
}
GROUPS = """
def rows(n, coef, seed, small=rows):
    return small(200, [1] * 300, seed)
def groups(pool):
    data = pd.concat(rows(0, 0, k).assign(site=k) for k in range(6))
    stantl.fit_groups("y ~ .", data, None, by="site", executor=pool, engine=engine, warmup=10**6)
fit(draws=4, warmup=1, chains=1)
print(flush=True)
"""


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_stops_cleanly(code, engine, number, folder, grace=0.0):
    (temporary := folder / "temporary").mkdir()
    run = subprocess.Popen(
        [sys.executable, "-W", "ignore", "-c", PRELUDE + GROUPS + code, engine, folder / "cache"],
        env=os.environ | {"TMPDIR": str(temporary)},
        cwd=ROOT,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    children = []
    try:
        assert run.stdout.readline() == b"\n"
        time.sleep(3)
        children = psutil.Process(run.pid).children(recursive=True)
        assert run.poll() is None
        run.send_signal(number)
        status = run.wait(60)  # left alone, the work would take hours
        psutil.wait_procs(children, timeout=grace)
        assert not list(filter(is_alive, children))
        assert not list(temporary.iterdir())
    finally:
        for process in [*filter(is_alive, children), run]:
            process.kill()
        run.stdout.close()
    return status


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("work", ["fit", "groups", "threads", "processes"])
def test_a_signal_leaves_nothing_behind(work, number, engine, tmp_path):
    # A pool's idle workers end without a word to their helpers, which follow a moment later.
    grace = 10 * (work == "processes")
    status = assert_stops_cleanly(FOREVER[work], engine, number, tmp_path, grace)
    assert status in (-number, 128 + number)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("work", "engine", "number", "status"),
    [
        ("bar", "embedded", signal.SIGINT, -signal.SIGINT),
        ("handler", "embedded", signal.SIGTERM, 3),
        pytest.param("compile", "cmdstan", signal.SIGTERM, -15, marks=pytest.mark.cmdstan),
    ],
)
def test_a_signal_at_other_moments(work, engine, number, status, tmp_path):
    assert assert_stops_cleanly(FOREVER[work], engine, number, tmp_path) == status
    assert not list(tmp_path.glob("cache/model_*"))


@pytest.mark.cmdstan
def test_even_sigkill_leaves_nothing_behind(tmp_path):
    assert assert_stops_cleanly(FOREVER["fit"], "cmdstan", signal.SIGKILL, tmp_path, 10) == -9


@pytest.mark.cmdstan
def test_a_cmdstan_that_cannot_build_is_reported_once(source, target, tmp_path, monkeypatch):
    monkeypatch.setenv("STANTL_CACHE_DIR", str(tmp_path))
    make = tmp_path / "make-without-a-compiler"
    make.write_text('#!/bin/sh\nexec make CXX=no-such-g++ "$@"\n')
    make.chmod(0o755)
    monkeypatch.setenv("MAKE", str(make))
    monkeypatch.setattr(engines, "_reported", set())
    with pytest.warns(stantl.StantlWarning, match=r"(?s)no-such-g\+\+.*embedded") as caught:
        fits = [stantl.fit("y ~ .", target, source, prior=p, seed=1) for p in ("pcp", "horseshoe")]
    assert len(caught) == 1
    assert [fit.glance()["engine"][0] for fit in fits] == ["embedded"] * 2
    with pytest.raises(stantl.StantlError, match=r"no-such-g\+\+"):
        stantl.fit("y ~ .", target, source, engine="cmdstan")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.slow
@pytest.mark.newest
def test_a_home_that_cannot_be_written_to(engine, tmp_path):
    # Under a file nobody can write, not even root.
    (home := tmp_path / "home").touch()
    code = "os.environ.pop('STANTL_CACHE_DIR', 0); f = fit(prior='pcp'); print(f.loo()['n'][0])"
    env = {"HOME": str(home), "XDG_CACHE_HOME": str(home / ".cache"), "TMPDIR": str(tmp_path)}
    assert python(PRELUDE + code, engine, env=env, cwd=ROOT).stdout == "30\n"


def test_a_spare_cache_that_others_can_write_to_is_not_trusted(tmp_path, monkeypatch):
    (tmp_path / "home").touch()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    spare = cache.usable_place(tmp_path / "home" / "cache" / "model", tmp_path).parent
    assert spare.parent == tmp_path
    spare.chmod(0o777)
    with pytest.raises(stantl.StantlError, match="STANTL_CACHE_DIR"):
        cache.usable_place(tmp_path / "home" / "cache" / "model", tmp_path)


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.cmdstan
def test_a_broken_executable_is_built_again(source, target, tmp_path, monkeypatch):
    def fit():
        return stantl.fit("y ~ .", target, source, prior="pcp", engine="cmdstan", seed=1).coef

    expected, (home, version) = fit(), cmdstan.find()
    program = resolve_prior("pcp", "gaussian").program
    whole = cache.executable_path(program, home, version)
    monkeypatch.setenv("STANTL_CACHE_DIR", str(tmp_path))
    broken = shutil.copy(whole, cache.executable_path(program, home, version))
    assert cache.runs(broken, home)
    for content in (whole.read_bytes()[:5000], b"#!/bin/sh\nexit 0\n", b"text", b""):
        broken.write_bytes(content)
        assert not cache.runs(broken, home)
    assert fit().equals(expected)


WITHOUT_STANLI = "import sys; sys.modules['stanli'] = None\n" + PRELUDE


@pytest.mark.cmdstan
def test_without_stanli_cmdstan_serves():
    done = python(WITHOUT_STANLI + "print(fit().glance()['engine'][0])", "auto", cwd=ROOT)
    assert done.stdout == "cmdstan\n"


@pytest.mark.slow
@pytest.mark.newest
def test_without_either_engine_the_error_says_what_to_install(tmp_path):
    code = WITHOUT_STANLI + "try: fit()\nexcept stantl.StantlError as error: print(error)"
    assert "install_cmdstan" in python(code, "auto", cwd=ROOT, env={"HOME": str(tmp_path)}).stdout


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.slow
@pytest.mark.newest
def test_one_core_runs_one_chain_at_a_time(engine):
    code = """
import psutil, time
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
fit(draws=4, warmup=1)
def chains():
    if engine == "embedded":  # threads beyond this one and the fit's own
        return psutil.Process().num_threads() - threads - 1
    try:
        return sum("method=sample" in p.cmdline() for p in psutil.Process().children(True))
    except psutil.Error:
        return 0
threads, seen = psutil.Process().num_threads(), [0]
(work := threading.Thread(target=fit, kwargs={"warmup": 5000})).start()
while work.is_alive():
    seen.append(chains())
    time.sleep(0.01)
print(max(seen))
"""
    most = int(python(PRELUDE + code, engine, cwd=ROOT).stdout)
    assert most == 1 or (engine, most) == ("embedded", 0)


@pytest.mark.parametrize(("quota", "cores"), [("50000 100000", 1), ("max 100000", 8), ("3 2", 2)])
def test_a_containers_quota_confines_too(quota, cores, tmp_path, monkeypatch):
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(base, "CPU_QUOTA", tmp_path / "cpu.max")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert base.usable_cores() == cores


def test_a_deleted_working_directory(source, target, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tmp_path.rmdir()
    assert len(stantl.fit("y ~ .", target, source, progress=True, seed=1).coef) == 6


def test_the_helper_reads_no_request_from_its_standard_input():
    """On Windows, importing NumPy hangs while another thread waits on that pipe."""
    code = """
import os, stat
from stantl.engines import worker
output = os.fdopen(os.dup(1), "w")
found = worker._Worker().requests
print(*(stat.S_ISFIFO(os.fstat(fd).st_mode) for fd in (0, found.fileno())), file=output, flush=True)
"""
    assert python(code, input="").stdout == "False True\n"
