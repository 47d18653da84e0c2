"""The helper process's own side: run jobs, and clean up when the host has gone.

It is started by path and imports nothing from stantl, which keeps its start short. The main
thread only listens, so that it notices the end of its input whatever a job is doing.
"""

import contextlib
import importlib.util
import io
import os
import pickle
import queue
import shutil
import signal
import sys
import threading
from functools import cache
from types import ModuleType
from typing import IO, Any, NoReturn

IDLE_SECONDS = 60.0
_PASSED_ON = (ImportError, OSError, ValueError)


def send(stream: IO[bytes], message: object) -> None:
    """Write one message. The streams are unbuffered, so that a forked child can close them."""
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    for rest in (memoryview(len(body).to_bytes(8)), memoryview(body)):
        while rest:
            rest = rest[stream.write(rest) :]


def receive(stream: IO[bytes]) -> Any:
    """Read one message, or raise EOFError."""

    def read(size: int) -> bytearray:
        found = bytearray()
        while len(found) < size:
            if not (piece := stream.read(min(size - len(found), 2**20))):
                raise EOFError
            found += piece
        return found

    return pickle.loads(read(int.from_bytes(read(8))))


class _Replies(io.TextIOBase):
    """The way back to the host. As ``sys.stdout``, it passes on what an engine prints."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream, self.lock = stream, threading.Lock()

    def send(self, kind: str, content: object) -> None:
        with self.lock, contextlib.suppress(OSError):
            send(self.stream, (kind, content))

    def write(self, text: str) -> int:
        if text.strip():
            self.send("printed", text)
        return len(text)


class _Worker:
    """The helper's two loops: one thread listens to the host, and another runs the jobs."""

    def __init__(self) -> None:
        self.replies = _Replies(io.FileIO(os.dup(1), "w"))
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        # On Windows, loading a native library hangs while a thread reads the standard input.
        self.requests = io.FileIO(os.dup(0))
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        self.calls: queue.SimpleQueue[tuple[str, tuple[Any, ...]]] = queue.SimpleQueue()
        self.scratch: str | None = None
        self.leaving = False

    def listen(self) -> NoReturn:
        """Read the host's messages until its pipe closes, and then clean up and exit.

        "own" names a scratch folder to remove on leaving, and "rest" starts the idle timer. Any
        other message is a job, which is queued for `work`.
        """
        idle = None
        try:
            while True:
                name, arguments = receive(self.requests)
                if idle:
                    idle.cancel()
                if name == "own":
                    (self.scratch,) = arguments
                elif name == "rest":
                    self.scratch, idle = None, threading.Timer(IDLE_SECONDS, self.leave)
                    idle.start()
                else:
                    self.calls.put((name, arguments))
        finally:
            self.leave()
            os._exit(0)

    def work(self) -> None:
        """Run the queued jobs for ever, and send each one's result or error to the host."""
        while True:
            name, arguments = self.calls.get()
            try:
                self.replies.send("result", getattr(_jobs(), name)(*arguments))
            except BaseException as error:
                kind = next((k for k in _PASSED_ON if isinstance(error, k)), RuntimeError)
                self.replies.send("error", kind(str(error) or repr(error)))

    def leave(self, *_: object) -> None:
        """End every process that a job started, remove the scratch folders, and exit."""
        if self.leaving:
            return
        self.leaving = True
        try:
            # CmdStanPy starts a queued chain whenever a running one ends, so allow no more.
            sys.addaudithook(_no_new_processes)
            end_descendants(os.getpid())
            of_jobs = _jobs().FOLDERS if _jobs.cache_info().currsize else []
            for folder in filter(None, [self.scratch, *of_jobs]):
                shutil.rmtree(folder, ignore_errors=True)
        finally:
            os._exit(0)


@cache
def _jobs() -> ModuleType:
    """Return the module jobs.py, loaded by its path so that stantl is not imported."""
    path = os.path.join(os.path.dirname(__file__), "jobs.py")
    spec = importlib.util.spec_from_file_location("stantl_jobs", path)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _no_new_processes(event: str, _: object) -> None:
    if event == "subprocess.Popen":
        raise OSError("the fit was stopped")


def end_descendants(pid: int) -> None:
    """Kill all that a process has started. Each is paused first, so that it starts nothing new."""
    import psutil

    paused: set[psutil.Process] = set()
    with contextlib.suppress(psutil.Error):
        while found := set(psutil.Process(pid).children(recursive=True)) - paused:
            for process in found:
                with contextlib.suppress(psutil.Error):
                    process.suspend()
            paused |= found
    for process in paused:
        with contextlib.suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(paused, timeout=1)


def main() -> NoReturn:
    """Serve until the host closes this process's input."""
    # CmdStanPy would import these if it could, and no job needs them.
    sys.modules.update(dict.fromkeys(("polars", "pyarrow", "xarray")))  # type: ignore[arg-type]
    worker = _Worker()
    sys.stdout = worker.replies
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the host decides what Ctrl-C ends
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), worker.leave)
    threading.stack_size(16 * 2**20)  # Stan's compiler recurses deeply
    threading.Thread(target=worker.work, daemon=True).start()
    worker.listen()


if __name__ == "__main__":
    main()
