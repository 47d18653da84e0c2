"""A helper process for the engines, so that the host process stays as it was.

CmdStanPy changes the working directory and the environment, and starts Polars' threads, after
which a forked child hangs. Both engines report progress by printing, and neither can be stopped
from another thread. In a process of their own, none of that reaches the user.
"""

import atexit
import contextlib
import os
import secrets
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

from stantl import stopping
from stantl.engines import worker
from stantl.errors import StantlError

P = ParamSpec("P")
T = TypeVar("T")


class HelperError(StantlError):
    """The helper process could not be started, or ended before its job did."""


class Helper:
    """One helper process. It ends when its input closes, so also when the host is killed."""

    def __init__(self) -> None:
        if not available():
            raise HelperError("This Python cannot start another, which CmdStan is run from.")
        self.surroundings, self.rested = _surroundings(), time.monotonic()
        self.on_print: Callable[[str], object] = len
        paths = os.pathsep.join(entry for entry in map(str, sys.path) if os.path.isabs(entry))
        # The helper does no linear algebra, so spare it the start of BLAS's threads.
        environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
        if home := environment.get("CMDSTAN"):
            environment["CMDSTAN"] = os.path.abspath(home)
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-W", "ignore", os.path.abspath(worker.__file__)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                cwd=os.path.abspath(os.sep),
                env=environment,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            raise HelperError(f"Cannot start a process for Stan: {error}") from None
        assert self.process.stdin and self.process.stdout
        self.requests, self.replies = self.process.stdin, self.process.stdout
        _living.add(self)

    def call(self, job: Callable[P, T], *arguments: P.args, **_: P.kwargs) -> T:
        """Run a function of `jobs` in the helper process, and return its result.

        The job's errors are raised here. If the wait is interrupted, the helper is stopped.
        """
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(self._exchange, job.__name__, arguments)
            try:
                while not wait([future], timeout=stopping.POLL_SECONDS).done:
                    stopping.check()
            except BaseException:
                self.stop()
                raise
        return cast(T, future.result())

    def _exchange(self, name: str, arguments: tuple[object, ...]) -> object:
        """Send the job ``name`` to the helper, wait, and return its result or raise its error.

        Whatever the job prints meanwhile is passed to ``on_print``.
        """
        try:
            worker.send(self.requests, (name, arguments))
            while (reply := worker.receive(self.replies))[0] == "printed":
                self.on_print(reply[1])
        except (EOFError, OSError, ValueError):
            raise HelperError(
                f"Stan's process ended early, with code {self.process.wait()}. "
                "It may have been killed for want of memory."
            ) from None
        if reply[0] == "error":
            raise reply[1]
        return reply[1]

    def tell(self, name: str, *arguments: object) -> None:
        """Send a message that has no reply. If the helper is gone, the next call says so."""
        with contextlib.suppress(OSError, ValueError):
            worker.send(self.requests, (name, arguments))

    @contextlib.contextmanager
    def scratch(self, parent: Path) -> Iterator[Path]:
        """Yield a temporary folder in ``parent``, which the helper removes if the host cannot."""
        folder = parent / f"stantl-{secrets.token_hex(8)}"
        self.tell("own", str(folder))
        try:
            folder.mkdir(0o700)
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def stop(self) -> None:
        """End the helper and all that it started."""
        _living.discard(self)
        if self.process.poll() is None:
            if os.name == "nt":  # where terminate() gives a process no last word
                worker.end_descendants(self.process.pid)
            self.process.terminate()
            try:
                self.process.wait(5)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()
        self.requests.close()
        self.replies.close()

    def is_fresh(self) -> bool:
        """Whether an idle helper can be reused, because it would behave as a new one does.

        It must be alive, not about to time out, and have the host's present environment and cores.
        """
        awake = time.monotonic() - self.rested < worker.IDLE_SECONDS - 10
        return awake and self.process.poll() is None and self.surroundings == _surroundings()


_living: set[Helper] = set()
_idle: list[Helper] = []
_inherited: list[Helper] = []
_shelf = threading.Lock()


def available() -> bool:
    """Whether this Python can start another. A frozen application would start itself."""
    return bool(sys.executable) and not getattr(sys, "frozen", False)


def _surroundings() -> object:
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    return os.environ.copy(), cores


@contextlib.contextmanager
def borrowed() -> Iterator[Helper]:
    """Yield a helper process for this thread alone, and afterwards keep it for reuse.

    Starting one takes half a second. After an interrupt such as Ctrl-C it is stopped instead.
    """
    with stopping.on_sigterm(stop_all):
        helper = _take()
        try:
            yield helper
        except Exception:
            _give_back(helper)
            raise
        except BaseException:
            helper.stop()
            stop_idle()
            raise
        _give_back(helper)


def _take() -> Helper:
    """Return an idle helper that is still fresh, or else start a new one."""
    with _shelf:
        while _idle:
            if (helper := _idle.pop()).is_fresh():
                return helper
            helper.stop()
    return Helper()


def _give_back(helper: Helper) -> None:
    helper.tell("rest")
    helper.rested, helper.on_print = time.monotonic(), len
    _idle.append(helper)


def stop_idle() -> None:
    """End the helpers that no thread is using."""
    with _shelf:
        while _idle:
            _idle.pop().stop()


@atexit.register
def stop_all() -> None:
    """End every helper of this process."""
    for helper in list(_living):
        helper.stop()


def _disown() -> None:
    """In a forked child, close the pipes to the parent's helpers and forget those helpers.

    The child must neither talk to them nor hold their input open.
    """
    global _shelf
    for helper in _living:
        helper.requests.close()
        helper.replies.close()
    _inherited.extend(_living)  # a Popen that is dropped would warn that its process still runs
    _living.clear()
    _idle.clear()
    _shelf = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)
