"""The embedded engine: stanli, which needs no C++ toolchain."""

import operator
import signal
from collections.abc import Callable, Collection, Mapping
from typing import Any

from stantl import stopping
from stantl.engines import helper, jobs
from stantl.engines.base import STATISTICS, Options, Run, console_as_bar
from stantl.engines.program import Program
from stantl.errors import InputError, StantlError


def sample(
    program: Program, data: Mapping[str, Any], options: Options, keep: Collection[str]
) -> Run:
    """Run NUTS and return the variables named in ``keep`` that the program defines."""
    settings = options.settings()
    # stanli reports progress on sys.stdout. Only Ctrl-C in the main thread can stop it, and it
    # would swallow the exception of an application's SIGTERM handler.
    apart = options.progress or stopping.is_watched() or callable(signal.getsignal(signal.SIGTERM))
    if not (apart and helper.available()):
        return _run(operator.call, program, data, keep, settings | {"progress": False})
    with helper.borrowed() as process, console_as_bar(options) as process.on_print:
        return _run(process.call, program, data, keep, settings)


def _run(
    call: Callable[..., Any],
    program: Program,
    data: Mapping[str, Any],
    keep: Collection[str],
    settings: Mapping[str, Any],
) -> Run:
    """Translate and sample ``program`` with stanli, and return the draws of ``keep``.

    ``call(job, *arguments)`` runs each step, in this process or in a helper. stanli's errors are
    raised as stantl's.
    """
    try:
        translated = call(jobs.translate_with_stanli, program.code)
    except (ImportError, OSError) as error:
        raise StantlError(
            f"The embedded engine cannot be loaded ({error}); stanli has no build for some "
            "platforms. Run `install_cmdstan`, or set CMDSTAN to a CmdStan's folder."
        ) from None
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"'{program.path}' does not compile.\n{program.explain(str(error))}"
        ) from None
    try:
        draws = call(jobs.sample_with_stanli, translated, data, [*keep, *STATISTICS], settings)
    except (RuntimeError, ValueError) as error:
        raise StantlError(
            f"Stan could not sample '{program.path}'.\n{program.explain(str(error))}"
        ) from None
    return Run.of("embedded", draws)
