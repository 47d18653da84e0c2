"""Two ways to run a Stan program, behind one interface. Engines know no statistics."""

from collections.abc import Collection, Mapping
from typing import Any

from stantl.engines import cmdstan, embedded
from stantl.engines.base import Options, Run
from stantl.engines.program import Program
from stantl.errors import StantlError, warn

_reported: set[str] = set()


def choose(engine: str) -> str:
    """Resolve ``"auto"``. A named engine never falls back."""
    if engine != "auto":
        return engine
    try:
        cmdstan.find()
    except cmdstan.MissingCmdStan:
        return "embedded"
    except StantlError as error:
        if str(error) not in _reported:
            _reported.add(str(error))
            warn(f"{error} Using the embedded engine instead.")
        return "embedded"
    return "cmdstan"


def sample(
    program: Program, data: Mapping[str, Any], options: Options, keep: Collection[str]
) -> Run:
    """Sample ``program``, sending it only the data that it names."""
    used = {name: value for name, value in data.items() if program.mentions(name)}
    run = cmdstan.sample if choose(options.engine) == "cmdstan" else embedded.sample
    return run(program, used, options, keep)
