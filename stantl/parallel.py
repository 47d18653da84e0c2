"""Running independent tasks here, or on any concurrent.futures executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import Any, TypeVar

from stantl.engines.base import progress_bar, wants_progress
from stantl.errors import InputError

T = TypeVar("T")


def run_all(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    executor: Executor | None,
    progress: bool | None,
    label: str,
) -> Iterator[T | Exception]:
    """Each task's result, or the error that it ended in, in the tasks' order."""
    pool: Any = executor
    if hasattr(pool, "get_executor"):  # a Dask client
        pool = pool.get_executor(pure=False)
    if pool is not None and not hasattr(pool, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    futures = [] if pool is None else [pool.submit(function, *task) for task in tasks]
    try:
        with progress_bar(len(tasks), label, wants_progress(progress)) as bar:
            for number, task in enumerate(tasks):
                try:
                    result: T | Exception = futures[number].result() if futures else function(*task)
                except Exception as error:
                    result = error
                bar.update()
                yield result
    finally:
        for future in futures:
            future.cancel()
