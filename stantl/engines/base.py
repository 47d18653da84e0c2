"""What goes into an engine and what comes out."""

import math
import os
import re
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from stantl import checks
from stantl.checks import Array

if TYPE_CHECKING:
    from tqdm import tqdm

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
CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")


@dataclass(frozen=True)
class Options:
    """Checked sampler settings. One that is None is left to `with_defaults`."""

    engine: str
    chains: int
    draws: int
    warmup: int | None
    adapt_delta: float | None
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
        """Return the checked options, choosing the seed and the progress bar if they are None."""
        checks.one_of(engine, ("auto", "cmdstan", "embedded"), "engine")
        options = cls(
            engine,
            checks.whole(chains, "chains"),
            checks.whole(draws, "draws", 4),
            None if warmup is None else checks.whole(warmup, "warmup"),
            None if adapt_delta is None else checks.positive(adapt_delta, "adapt_delta", below=1),
            resolve_seed(seed),
            wants_progress(progress),
        )
        checks.within_limit(options.chains, 256, "chains")
        checks.within_limit(options.chains * options.draws, checks.MAX_DRAWS, "chains × draws")
        checks.within_limit(options.warmup or 0, checks.MAX_DRAWS, "warmup")
        return options

    def with_defaults(self, warmup: int = 400, adapt_delta: float = 0.9) -> "Options":
        """Return a copy with this ``warmup`` and ``adapt_delta`` wherever the caller gave none."""
        warmup, adapt_delta = self.warmup or warmup, self.adapt_delta or adapt_delta
        return replace(self, warmup=warmup, adapt_delta=adapt_delta)

    def settings(self) -> dict[str, Any]:
        """Return the options as a dict of the fields of `jobs.Sampler`, with defaults filled in."""
        shared = {k: value for k, value in asdict(self.with_defaults()).items() if k != "engine"}
        return shared | {"parallel": min(self.chains, usable_cores())}

    def check_size(self, p: int, remedy: str = "Ask for fewer draws.") -> None:
        """Refuse a run whose draws of ``p`` terms would not fit in memory."""
        values = self.chains * self.draws * p
        checks.within_limit(values, checks.MAX_DRAWN_VALUES, "chains × draws × terms", remedy)


@dataclass
class Run:
    """Draws by variable, each shaped (chain, draw, ...), and the sampler's statistics."""

    engine: str
    variables: dict[str, Array]
    statistics: dict[str, Array]

    @classmethod
    def of(cls, engine: str, draws: dict[str, Array]) -> "Run":
        """Return the run made of an engine's ``draws``, split into variables and statistics."""
        variables = {name: values for name, values in draws.items() if name not in STATISTICS}
        return cls(engine, variables, {ours: draws[stans] for stans, ours in STATISTICS.items()})

    def in_pairs(self, period: int, count: int) -> "Run":
        """Return the run thinned to ``count`` draws a chain, two adjacent in every ``period``.

        Neighbouring draws of NUTS tend to lie on opposite sides, so pairs give more effective draws
        than every second one does, in the bulk and in the tails.
        """
        chains, draws = self.statistics["diverging"].shape
        kept = np.flatnonzero(np.arange(draws)[::-1] % period < 2)[-count:]
        return self.taken(np.tile(kept, (chains, 1)))

    def taken(self, kept: Array) -> "Run":
        """Return the run with only the draws at the indices ``kept``, shaped (chains, draws kept).

        A kept draw is marked divergent if any transition since the previous kept one was. Each
        chain's last kept draw also answers for the transitions after it.
        """
        chain = np.arange(len(kept))[:, None]
        variables, statistics = (
            {name: values[chain, kept] for name, values in group.items()}
            for group in (self.variables, self.statistics)
        )
        counts = self.statistics["diverging"].cumsum(axis=1)
        reached = np.column_stack([counts[chain, kept[:, :-1]], counts[:, -1]])
        statistics["diverging"] = np.sign(np.diff(reached, prepend=0))
        return Run(self.engine, variables, statistics)


def resolve_seed(seed: int | None) -> int:
    """Return the seed in the range that Stan takes, or a random one for None."""
    return secrets.randbelow(2**31) if seed is None else checks.whole(seed, "seed", 0) % 2**31


def wants_progress(progress: bool | None) -> bool:
    """Whether to show progress. For None, it is shown in a terminal or a notebook."""
    if progress is None:
        return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return bool(progress)


def usable_cores() -> int:
    """Return how many cores this process may run on, or fewer under a container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = map(int, CPU_QUOTA.read_text().split())
    except (OSError, ValueError):  # no such file, or "max"
        return cores or 1
    return min(cores or 1, math.ceil(quota / period))


def progress_bar(total: int, label: str) -> "tqdm[NoReturn]":
    """A bar that appears only once the work has taken two seconds."""
    from tqdm import tqdm

    return tqdm(total=total, desc=label, delay=2, leave=False)


@contextmanager
def counting(total: int, label: str, shown: bool) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a progress bar by a number of steps, out of ``total``.

    Unless ``shown``, the function does nothing and no bar is made: a hidden one would still start a
    thread.
    """
    if not shown:
        yield int
        return
    with progress_bar(total, label) as bar:
        yield bar.update


@contextmanager
def console_as_bar(options: Options) -> Iterator[Callable[[str], object]]:
    """Yield a function that reads Stan's console text, and moves one progress bar for all chains.

    Both engines print their iterations alike.
    """
    done: dict[str, int] = {}
    total = options.chains * (options.settings()["warmup"] + options.draws)
    with counting(total, "Sampling", options.progress) as advance:

        def read(text: str) -> None:
            for chain, iteration in re.findall(r"Chain \[(\d+)\] Iteration:\s*(\d+)", text):
                advance(int(iteration) - done.get(chain, 0))
                done[chain] = int(iteration)

        yield read
