"""The primary engine: CmdStan, driven through CmdStanPy."""

import json
import os
import sys
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.engines import cache, helper, jobs
from stantl.engines.base import STATISTICS, Options, Run, console_as_bar
from stantl.engines.program import Program
from stantl.errors import StantlError


class MissingCmdStan(StantlError):
    """No CmdStan is installed, which is no fault."""


def find() -> tuple[Path, tuple[int, ...]]:
    """The path and version of a usable CmdStan, or an error that says why there is none."""
    if not os.environ.get("CMDSTAN") and not _in_home():
        raise MissingCmdStan(
            "No CmdStan was found. Run `install_cmdstan`, or set CMDSTAN to its folder."
        )
    try:
        with helper.borrowed() as process:
            home, version, interface = process.call(jobs.find_cmdstan)
    except (ImportError, OSError, ValueError, RuntimeError) as error:
        raise StantlError(f"CmdStan is not usable: {error}") from None
    needed = (2, 27) if interface.startswith("1.") else (2, 37)
    if version is None or version < needed:
        found = "of unknown version" if version is None else ".".join(map(str, version))
        raise StantlError(
            f"CmdStan {found} is too old: with CmdStanPy {interface}, stantl needs "
            f"{needed[0]}.{needed[1]} or later. Run `install_cmdstan` to get a newer one."
        )
    return Path(home), version


def _in_home() -> bool:
    try:
        return any(Path.home().glob(".cmdstan/cmdstan-*"))
    except (OSError, RuntimeError):  # a user without a home, as in some containers
        return False


def sample(
    program: Program, data: Mapping[str, Any], options: Options, keep: Collection[str]
) -> Run:
    """Run NUTS and return the variables named in ``keep`` that the program defines."""
    home, version = find()
    executable = cache.usable_place(cache.executable_path(program, home, version), home)
    with helper.borrowed() as process, process.scratch(cache.scratch_parent()) as scratch:
        if not cache.runs(executable, home):
            if options.progress:
                print(f"Compiling {program.path.name} (once only)", file=sys.stderr)
            cache.build(program, executable, home, process, scratch)
        data_file, output = scratch / "data.json", scratch / "draws"
        data_file.write_text(json.dumps(data, default=lambda value: value.tolist()))
        output.mkdir()
        paths = str(executable), str(data_file), str(output)
        try:
            with console_as_bar(options) as process.on_print:
                files = process.call(jobs.sample_with_cmdstan, *paths, options.settings())
        except (OSError, RuntimeError, ValueError) as error:
            message = program.explain(_reason(str(error), output))
            raise StantlError(f"Stan could not sample '{program.path}'.\n{message}") from None
        return Run.of("cmdstan", _read_draws(files, {*keep, *STATISTICS}))


def _reason(error: str, output: Path) -> str:
    """Return up to 20 lines that say why sampling failed, from CmdStanPy's ``error`` and the logs.

    CmdStanPy quotes only lines that begin as errors do, so the end of a failed chain's console, in
    the folder ``output``, is added.
    """
    consoles = [file.read_text(errors="replace") for file in sorted(output.glob("*stdout*.txt"))]
    failed = [text for text in consoles if "Elapsed Time" not in text]
    lines = error.partition("Command and output files")[0].splitlines()
    lines += failed[0].splitlines()[-8:] if failed else []
    distinct = dict.fromkeys(line.strip() for line in lines if line.strip())
    return "\n".join(list(distinct)[-20:])


def _read_draws(files: list[str], names: set[str]) -> dict[str, Array]:
    """Read each chain's CSV file, and return the draws of the variables ``names``, by name.

    A scalar is shaped (chain, draw), and any other variable (chain, draw, element). Only the wanted
    columns are parsed; CmdStanPy would hold every column of every chain.
    """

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
