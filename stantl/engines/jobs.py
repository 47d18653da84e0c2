"""The calls into CmdStanPy and stanli.

The helper process loads this file by its path, so it imports nothing from stantl, and its
arguments and results are plain values and arrays.
"""

import contextlib
import logging
import os
import tempfile
from collections.abc import Collection, Iterator, Mapping
from functools import cache, lru_cache
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The package's programs are scaled so that the posterior's sds are near 1.
INIT_RADIUS = 1.0
SIG_FIGS = 10
_REFRESH = 20
FOLDERS: list[str] = []  # temporary folders, which the helper removes if a job is stopped


class Sampler(NamedTuple):
    """The sampler settings that both engines are given."""

    chains: int
    parallel: int
    seed: int
    warmup: int
    draws: int
    adapt_delta: float
    progress: bool


@cache
def _import_cmdstanpy() -> None:
    """Import CmdStanPy once, and turn logging off in this process.

    CmdStanPy makes a folder at import. That is never used here, so it is removed at once.
    """
    with tempfile.TemporaryDirectory() as folder, _temporary_files_in(folder):
        FOLDERS.append(folder)
        import cmdstanpy  # noqa: F401
    # Failures still arrive, as exceptions.
    logging.disable()


@contextlib.contextmanager
def _temporary_files_in(folder: str) -> Iterator[None]:
    before, tempfile.tempdir = tempfile.tempdir, folder
    try:
        yield
    finally:
        tempfile.tempdir = before


def find_cmdstan() -> tuple[str, tuple[int, ...] | None, str]:
    """CmdStan's folder and version, and CmdStanPy's version."""
    _import_cmdstanpy()
    import cmdstanpy

    return cmdstanpy.cmdstan_path(), cmdstanpy.cmdstan_version(), cmdstanpy.__version__


def compile_with_cmdstan(source: str, optimise: bool) -> str:
    """Compile the Stan file ``source``, and return the executable's path.

    The C++ compiler's temporary files go beside the source.
    """
    _import_cmdstanpy()
    import cmdstanpy

    os.environ["TMPDIR"] = os.path.dirname(source)  # Python has settled on its own by now
    recent = (cmdstanpy.cmdstan_version() or (0,)) >= (2, 37)
    options = {"O1": True} if optimise and recent else None
    return cmdstanpy.compile_stan_file(source, stanc_options=options)


def sample_with_cmdstan(
    executable: str, data_file: str, folder: str, settings: Mapping[str, Any]
) -> list[str]:
    """Run NUTS, writing into the empty ``folder``, and return the path of each chain's CSV file."""
    _import_cmdstanpy()
    import cmdstanpy

    sampler = Sampler(**settings)
    fit: cmdstanpy.CmdStanMCMC = cmdstanpy.CmdStanModel(exe_file=executable).sample(
        data=data_file,
        chains=sampler.chains,
        parallel_chains=sampler.parallel,
        force_one_process_per_chain=True,
        seed=sampler.seed,
        iter_warmup=sampler.warmup,
        iter_sampling=sampler.draws,
        adapt_delta=sampler.adapt_delta,
        inits=INIT_RADIUS,
        output_dir=folder,
        sig_figs=SIG_FIGS,
        refresh=_REFRESH if sampler.progress else sampler.warmup + sampler.draws,
        show_progress=False,
        show_console=sampler.progress,
    )
    # 1.x and 2.x list the files under different names. In both, a file ends in its chain's number.
    files = sorted(map(str, Path(folder).glob("*.csv")), key=lambda name: (len(name), name))
    if len(files) != fit.chains:
        raise RuntimeError(f"CmdStan wrote {len(files)} files for {fit.chains} chains.")
    return files


# Stan's compiler is an OCaml runtime inside this process: one caller at a time.
_compiler = Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_compiler.acquire,
        after_in_parent=_compiler.release,
        after_in_child=_compiler.release,
    )


@lru_cache(maxsize=64)
def translate_with_stanli(code: str) -> str:
    """Translate Stan code, and return the intermediate form (MIR) that stanli runs."""
    import stanli

    with _compiler:
        return stanli.stan_to_mir(code)


def sample_with_stanli(
    translated: str, data: Mapping[str, Any], names: Collection[str], settings: Mapping[str, Any]
) -> dict[str, NDArray[np.float64]]:
    """Run NUTS on a translated program, and return the draws of ``names``, by name.

    ``names`` may hold variables and sampler statistics. Each array is shaped (chain, draw, ...).
    """
    import stanli

    sampler = Sampler(**settings)
    fit = stanli.Model(mir=translated, data=data).sample(
        chains=sampler.chains,
        parallel_chains=sampler.parallel,
        seed=sampler.seed,
        warmup=sampler.warmup,
        samples=sampler.draws,
        delta=sampler.adapt_delta,
        init_radius=INIT_RADIUS,
        refresh=_REFRESH if sampler.progress else 0,
    )
    shape = (sampler.chains, sampler.draws)
    statistics = {name: fit[name].reshape(shape) for name in names if name.endswith("__")}
    return {name: fit.draws(name) for name in names if name in fit.variables} | statistics
