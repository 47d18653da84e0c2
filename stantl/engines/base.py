"""What goes into an engine and what comes out."""

import os
import re
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from io import TextIOBase
from typing import Any

import numpy as np

from stantl import checks
from stantl.checks import Array

# Stan's names for its sampler statistics, and ArviZ's.
STATISTICS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}
# The package's programs are scaled so that the posterior's sds are near 1.
INIT_RADIUS = 1.0


@dataclass(frozen=True)
class Options:
    """Checked sampler settings."""

    engine: str
    chains: int
    draws: int
    warmup: int
    adapt_delta: float
    seed: int
    progress: bool

    @classmethod
    def checked(
        cls,
        engine: str,
        chains: int,
        draws: int,
        warmup: int | None,
        adapt_delta: float | None,
        seed: int | None,
        progress: bool | None,
    ) -> "Options":
        """Check a caller's arguments and fill in the defaults."""
        checks.one_of(engine, ("auto", "cmdstan", "embedded"), "engine")
        options = cls(
            engine,
            checks.whole(chains, "chains"),
            checks.whole(draws, "draws", 4),
            checks.whole(400 if warmup is None else warmup, "warmup"),
            checks.positive(0.9 if adapt_delta is None else adapt_delta, "adapt_delta", below=1),
            resolve_seed(seed),
            wants_progress(progress),
        )
        checks.within_limit(options.chains, 256, "chains")
        checks.within_limit(options.chains * options.draws, checks.MAX_DRAWS, "chains × draws")
        checks.within_limit(options.warmup, checks.MAX_DRAWS, "warmup")
        return options

    def check_size(self, p: int, remedy: str = "Ask for fewer draws.") -> None:
        """Refuse a run whose draws would not fit in memory."""
        values = self.chains * self.draws * p
        checks.within_limit(values, checks.MAX_DRAWN_VALUES, "chains × draws × terms", remedy)


@dataclass
class Run:
    """Draws by variable, each shaped (chain, draw, ...), and the sampler's statistics."""

    engine: str
    variables: dict[str, Array]
    statistics: dict[str, Array]

    def thinned(self, step: int) -> "Run":
        """Every ``step``-th draw. It counts as divergent if any transition on the way to it was."""
        variables, statistics = (
            {
                name: np.ascontiguousarray(values[:, step - 1 :: step])
                for name, values in group.items()
            }
            for group in (self.variables, self.statistics)
        )
        diverging = self.statistics["diverging"]
        statistics["diverging"] = diverging.reshape(len(diverging), -1, step).max(axis=2)
        return Run(self.engine, variables, statistics)


def resolve_seed(seed: int | None) -> int:
    """A seed in the range that Stan takes."""
    return secrets.randbelow(2**31) if seed is None else checks.whole(seed, "seed", 0) % 2**31


def wants_progress(progress: bool | None) -> bool:
    """By default, progress shows in a terminal or a notebook."""
    if progress is None:
        return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return bool(progress)


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def progress_bar(total: int | None, label: str, shown: bool) -> Any:
    """A bar that appears only once the work has taken two seconds."""
    from tqdm import tqdm

    return tqdm(total=total, desc=label, delay=2, leave=False, disable=not shown)


class _ConsoleReader(TextIOBase):
    """Takes Stan's console lines, which both engines print alike, and moves a bar."""

    def __init__(self, bar: Any) -> None:
        self.bar = bar
        self.done: dict[str, int] = {}

    def write(self, text: str) -> int:
        for chain, iteration in re.findall(r"Chain \[(\d+)\] Iteration:\s*(\d+)", text):
            step = int(iteration) - self.done.get(chain, 0)
            self.done[chain] = int(iteration)
            self.bar.update(step)
        return len(text)


@contextmanager
def console_as_bar(options: Options) -> Iterator[None]:
    """While sampling, turn Stan's console output into one progress bar."""
    if not options.progress:
        yield
        return
    total = options.chains * (options.warmup + options.draws)
    reader: Any = _ConsoleReader(progress_bar(total, "Sampling", shown=True))
    with reader.bar, redirect_stdout(reader):
        yield
