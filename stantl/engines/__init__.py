"""Two ways to run a Stan program, behind one interface. Engines know no statistics."""

import os
from collections.abc import Collection, Mapping
from typing import Any

from stantl import stopping
from stantl.engines import cmdstan, embedded
from stantl.engines.base import Options, Run
from stantl.engines.cache import BuildError
from stantl.engines.program import Program
from stantl.errors import StantlError, warn

_reported: set[str] = set()


def sample(
    program: Program, data: Mapping[str, Any], options: Options, keep: Collection[str]
) -> Run:
    """Run NUTS with the engine that ``options`` names, and return the draws of ``keep``.

    The program is sent only the data that it names. The engine "auto" uses CmdStan, but falls back
    to the embedded engine if none is usable or it cannot build the program.
    """
    used = {name: value for name, value in data.items() if program.mentions(name)}
    if options.engine == "cmdstan":
        return cmdstan.sample(program, used, options, keep)
    if options.engine == "auto" and (toolchain := _toolchain()) and toolchain not in _reported:
        try:
            return cmdstan.sample(program, used, options, keep)
        except BuildError as error:
            _report(toolchain, f"{error}\nUsing the embedded engine instead.")
    return embedded.sample(program, used, options, keep)


def _toolchain() -> str | None:
    """Return text that identifies the usable CmdStan and its compiler, or None if there is none.

    With it, a CmdStan that cannot build is tried only once. An unusable one gets a warning.
    """
    try:
        return repr([cmdstan.find(), *map(os.environ.get, ("MAKE", "CXX"))])
    except cmdstan.MissingCmdStan:
        return None
    except StantlError as error:
        stopping.check()
        _report(str(error), f"{error} Using the embedded engine instead.")
        return None


def _report(key: str, message: str) -> None:
    """Warn with ``message``, but only once in this process for each ``key``."""
    if key not in _reported:
        _reported.add(key)
        warn(message)
