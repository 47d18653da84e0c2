"""The primary engine: CmdStan, driven through CmdStanPy."""

import contextlib
import json
import logging
import multiprocessing.util
import os
import shutil
import sys
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.engines import cache
from stantl.engines.base import INIT_RADIUS, STATISTICS, Options, Run, console_as_bar
from stantl.engines.program import Program
from stantl.errors import StantlError

T = TypeVar("T")
SIG_FIGS = 10
_installation = threading.Lock()


class MissingCmdStan(StantlError):
    """No CmdStan is installed, which is no fault."""


def find() -> tuple[Path, tuple[int, ...]]:
    """The path and version of a usable CmdStan, or an error that says why there is none."""
    if not os.environ.get("CMDSTAN") and not any(Path.home().glob(".cmdstan/cmdstan-*")):
        raise MissingCmdStan(
            "No CmdStan was found. Run `install_cmdstan`, or set CMDSTAN to its folder."
        )
    cmdstanpy = _import_cmdstanpy()
    try:
        with _quiet():
            home, version = Path(cmdstanpy.cmdstan_path()), cmdstanpy.cmdstan_version()
    except ValueError as error:
        raise StantlError(f"CmdStan is not usable: {error}") from None
    needed = (2, 27) if cmdstanpy.__version__.startswith("1.") else (2, 37)
    if version is None or version < needed:
        found = "of unknown version" if version is None else ".".join(map(str, version))
        raise StantlError(
            f"CmdStan {found} is too old: with CmdStanPy {cmdstanpy.__version__}, stantl needs "
            f"{needed[0]}.{needed[1]} or later. Run `install_cmdstan` to get a newer one."
        )
    return home, version


def sample(
    program: Program, data: Mapping[str, Any], options: Options, keep: Collection[str]
) -> Run:
    """Run NUTS and return the variables named in ``keep`` that the program defines."""
    executable = cache.executable_path(program, *find())
    import cmdstanpy

    with cache.scratch_folder() as folder, _quiet():
        scratch = Path(folder)
        if not executable.exists():
            if options.progress:
                print(f"Compiling {program.path.name} (once only)", file=sys.stderr)
            _interruptible(lambda: cache.ensure_compiled(program, executable, scratch), scratch)
        data_file = scratch / "data.json"
        data_file.write_text(json.dumps(data, default=lambda value: value.tolist()))

        def run() -> list[str]:
            fit: Any = cmdstanpy.CmdStanModel(exe_file=executable).sample(
                data=str(data_file),
                chains=options.chains,
                force_one_process_per_chain=True,
                seed=options.seed,
                iter_warmup=options.warmup,
                iter_sampling=options.draws,
                adapt_delta=options.adapt_delta,
                inits=INIT_RADIUS,
                output_dir=scratch,
                sig_figs=SIG_FIGS,
                refresh=20 if options.progress else options.warmup + options.draws,
                show_progress=False,
                show_console=options.progress,
            )
            return list(fit.runset.csv_files)

        try:
            with console_as_bar(options):
                files = _interruptible(run, scratch)
        except (RuntimeError, ValueError) as error:
            message = program.explain(str(error).partition("Command and output files")[0])
            raise StantlError(f"Stan could not sample '{program.path}'.\n{message}") from None
        variables = _read_draws(files, {*keep, *STATISTICS})
    statistics = {ours: variables.pop(stans) for stans, ours in STATISTICS.items()}
    return Run("cmdstan", variables, statistics)


def _read_draws(files: list[str], names: set[str]) -> dict[str, Array]:
    """Parse only the wanted columns; CmdStanPy would hold every column of every chain."""

    def read(file: str) -> pd.DataFrame:
        return pd.read_csv(
            file, comment="#", dtype=float, usecols=lambda name: name.partition(".")[0] in names
        )

    with ThreadPoolExecutor(4) as pool:
        chains = list(pool.map(read, files))
    columns = chains[0].columns
    owners = columns.str.partition(".").get_level_values(0)
    found = {}
    for name in owners.unique():
        values = np.stack([chain.loc[:, owners == name].to_numpy() for chain in chains])
        found[name] = values[..., 0] if name in columns else values
    return found


def _interruptible(work: Callable[[], T], scratch: Path) -> T:
    """Do ``work``; on Ctrl-C, kill the processes that it started.

    Left alone, CmdStanPy waits for running chains and then starts the queued ones.
    """
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        try:
            while not future.done():
                wait([future], timeout=0.2)
        finally:
            while not future.done():
                _kill_children_in(scratch)
                wait([future], timeout=0.05)
        return future.result()


def _kill_children_in(scratch: Path) -> None:
    import psutil

    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            if any(scratch.name in word for word in child.cmdline()):
                # SIGTERM, so that the C++ compiler removes its own temporary files.
                for process in [*child.children(recursive=True), child]:
                    with contextlib.suppress(psutil.Error):
                        process.terminate()


def _import_cmdstanpy() -> Any:
    with _installation:
        first = "cmdstanpy" not in sys.modules
        import cmdstanpy

        # CmdStanPy makes a folder at import and removes it with atexit, which the workers
        # of a process pool never run.
        if first and (folder := getattr(cmdstanpy, "_TMPDIR", None)):
            multiprocessing.util.Finalize(None, shutil.rmtree, (folder, True), exitpriority=0)
    return cmdstanpy


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Hold back CmdStanPy's log. Failures still arrive, as exceptions."""
    logger, mute = logging.getLogger("cmdstanpy"), logging.Filter("no such logger")
    logger.addFilter(mute)
    try:
        yield
    finally:
        logger.removeFilter(mute)
