"""Running independent tasks here, or on any concurrent.futures executor."""

import contextlib
import secrets
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, wait
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from stantl import stopping
from stantl.engines import helper
from stantl.engines.base import counting, wants_progress
from stantl.errors import InputError

T = TypeVar("T")


def run_all(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    executor: Executor | None,
    progress: bool | None,
    label: str,
) -> list[T | Exception]:
    """Call ``function(*task)`` for each task, here or on ``executor``, and return the results.

    They are in the tasks' order, and a task that fails gives its exception. ``label`` names the
    progress bar.
    """
    shown = wants_progress(progress)
    if executor is None:
        try:
            return _gather([partial(function, *task) for task in tasks], label, shown)
        except KeyboardInterrupt:
            helper.stop_idle()
            raise
    pool = _as_executor(executor)
    flag = Path(tempfile.gettempdir(), f"stantl-stop-{secrets.token_hex(8)}")
    futures: list[Future[T]] = []
    with stopping.on_sigterm(None):
        try:
            futures.extend(pool.submit(_watched, str(flag), function, *task) for task in tasks)
            return _gather([future.result for future in futures], label, shown)
        except BaseException:
            _stop(futures, flag)
            raise


def _as_executor(executor: Executor) -> Executor:
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    return executor


def _gather(results: Sequence[Callable[[], T]], label: str, shown: bool) -> list[T | Exception]:
    found: list[T | Exception] = []
    with counting(len(results), label, shown) as advance:
        for result in results:
            try:
                found.append(result())
            except Exception as error:
                found.append(error)
            advance(1)
    return found


def _watched(flag: str, function: Callable[..., T], *task: Any) -> T:
    with stopping.watching(flag):
        return function(*task)


def _stop(futures: Sequence[Future[T]], flag: Path) -> None:
    """Cancel waiting tasks, and create the file ``flag`` to stop those running on this machine."""
    running = [future for future in futures if not future.cancel()]
    try:
        with contextlib.suppress(OSError):
            flag.touch()
        # Dask calls a running task cancelled, so give such tasks time to see the flag.
        time.sleep(3 * stopping.POLL_SECONDS)
        wait(running, timeout=30)
    finally:
        flag.unlink(missing_ok=True)
        helper.stop_idle()
