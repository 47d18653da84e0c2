"""The embedded engine: stanli, which needs no C++ toolchain."""

import threading
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

from stantl.engines.base import (
    INIT_RADIUS,
    STATISTICS,
    Options,
    Run,
    console_as_bar,
    usable_cores,
)
from stantl.engines.program import Program
from stantl.errors import InputError, StantlError

# Stan's compiler is an OCaml runtime inside this process: one caller at a time.
_compiler = threading.Lock()


@lru_cache(maxsize=64)
def _translate(code: str) -> str:
    import stanli

    with _compiler:
        return stanli.stan_to_mir(code)


def sample(
    program: Program, data: Mapping[str, Any], options: Options, keep: Collection[str]
) -> Run:
    """Run NUTS and return the variables named in ``keep`` that the program defines."""
    import stanli

    try:
        translated = _translate(program.code)
    except RuntimeError as error:
        raise InputError(
            f"'{program.path}' does not compile.\n{program.explain(str(error))}"
        ) from None
    try:
        model = stanli.Model(mir=translated, data=data)
        with console_as_bar(options):
            fit = model.sample(
                chains=options.chains,
                parallel_chains=min(options.chains, usable_cores()),
                seed=options.seed,
                warmup=options.warmup,
                samples=options.draws,
                delta=options.adapt_delta,
                init_radius=INIT_RADIUS,
                refresh=20 if options.progress else 0,
            )
    except RuntimeError as error:
        raise StantlError(
            f"Stan could not sample '{program.path}'.\n{program.explain(str(error))}"
        ) from None
    shape = (options.chains, options.draws)
    return Run(
        "embedded",
        {name: fit.draws(name) for name in keep if name in fit.variables},
        {ours: fit[stans].reshape(shape) for stans, ours in STATISTICS.items()},
    )
