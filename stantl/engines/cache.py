"""Compiling each Stan program once, into a locked per-user cache."""

import contextlib
import hashlib
import os
import platform
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from stantl import stopping
from stantl.engines import jobs
from stantl.engines.helper import Helper
from stantl.engines.program import Program
from stantl.errors import InputError, StantlError


class BuildError(StantlError):
    """CmdStan cannot turn a valid program into an executable."""


def cache_folder() -> Path:
    """Where compiled programs are kept."""
    import platformdirs

    folder = os.environ.get("STANTL_CACHE_DIR") or platformdirs.user_cache_dir("stantl")
    return Path(os.path.abspath(os.path.expanduser(folder)))


def executable_path(program: Program, cmdstan: Path, version: tuple[int, ...]) -> Path:
    """Return the path of a program's executable in the cache, whether or not it is built yet.

    Its name is a hash of all that shapes the executable, such as the code and CmdStan's version.
    """
    local = cmdstan / "make" / "local"
    flags = local.read_text(errors="replace") if local.is_file() else ""
    # An executable links to libraries inside its CmdStan, so that path counts too.
    parts = (program.code, program.optimise, version, str(cmdstan), flags, platform.machine())
    key = hashlib.sha256(repr(parts).encode()).hexdigest()[:24]
    return cache_folder() / (f"model_{key}" + (".exe" if os.name == "nt" else ""))


def usable_place(executable: Path, cmdstan: Path) -> Path:
    """Return the path at which to find or build ``executable``.

    That is ``executable`` itself, unless the cache is read-only and has no working copy. Then it is
    the same name in a private temporary folder, or a BuildError if that cannot be had safely.
    """
    with contextlib.suppress(OSError):
        executable.parent.mkdir(parents=True, exist_ok=True)
    if os.access(executable.parent, os.W_OK) or runs(executable, cmdstan):
        return executable
    user = os.getuid() if hasattr(os, "getuid") else 0
    spare = Path(tempfile.gettempdir(), f"stantl-cache-{user}")
    with contextlib.suppress(OSError):
        spare.mkdir(0o700, exist_ok=True)
        # Others can write to the temporary folder, and what is in this one gets run.
        facts = spare.lstat()
        if os.name == "nt" or (facts.st_uid == user and not facts.st_mode & 0o022):
            return spare / executable.name
    raise _unusable(executable.parent, "it is read-only")


def runs(executable: Path, cmdstan: Path) -> bool:
    """Whether a file is a working CmdStan executable, and not empty, cut short or foreign."""
    # Windows finds an executable's libraries on the PATH.
    libraries = str(cmdstan / "stan" / "lib" / "stan_math" / "lib" / "tbb")
    path = os.pathsep.join([libraries, os.environ.get("PATH", "")])
    try:
        done = subprocess.run(
            [executable, "info"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | {"PATH": path},
            timeout=60,
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return b"stan_version_major" in done.stdout


def build(program: Program, executable: Path, cmdstan: Path, helper: Helper, scratch: Path) -> None:
    """Compile ``program`` in ``scratch``, and put the result in the cache as ``executable``.

    This holds the cache's lock, and does nothing if another process has just built the program.
    """
    partial = executable.with_suffix(".partial")
    try:
        with _locked(executable.parent):
            if runs(executable, cmdstan):
                return
            source = scratch / f"{executable.stem}.stan"
            source.write_text(program.code, encoding="utf-8")
            try:
                shutil.copy2(_compile(program, source, helper), partial)
                partial.replace(executable)
            finally:
                partial.unlink(missing_ok=True)
    except OSError as error:
        raise _unusable(executable.parent, str(error)) from None
    if not runs(executable, cmdstan):
        raise _unusable(executable.parent, "programs there cannot be run")


def _compile(program: Program, source: Path, helper: Helper) -> str:
    """Compile the Stan file ``source`` in the helper process, and return the executable's path.

    A mistake in the program raises an InputError, and any other failure a BuildError.
    """
    try:
        return helper.call(jobs.compile_with_cmdstan, str(source), program.optimise)
    except (OSError, ValueError, RuntimeError) as error:
        console = str(error).partition("Console:\n")[2] or str(error)
    if found := re.search(r"(?:Syntax|Semantic) error.*?(?=\n\S*make\S*: |\Z)", console, re.S):
        raise InputError(f"'{program.path}' does not compile.\n{program.explain(found[0])}")
    # make echoes each command, and those are long and say nothing of the cause.
    lines = [line for line in console.splitlines() if line.strip() and line.count(" -I") < 2]
    raise BuildError(
        f"CmdStan could not build '{program.path.name}'; check its C++ toolchain. It said:\n"
        + "\n".join(lines)[-1500:]
    )


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the compile lock of the cache ``folder``, waiting for it in a way that can be stopped.

    There is one lock for all programs, since make may also rebuild CmdStan's own shared objects.
    """
    import filelock

    lock = filelock.FileLock(folder / "compile.lock")
    while not lock.is_locked:
        stopping.check()
        with contextlib.suppress(filelock.Timeout):
            lock.acquire(timeout=stopping.POLL_SECONDS)
    try:
        yield
    finally:
        lock.release()


def _unusable(folder: Path, reason: str) -> BuildError:
    return BuildError(
        f"Cannot use the compile cache '{folder}': {reason}. "
        "Set STANTL_CACHE_DIR to a folder that you can write to."
    )


def scratch_parent() -> Path:
    """Return a writable folder in which to make temporary folders for builds and draws.

    make needs a path without spaces or special characters, so such a one is preferred.
    """
    for parent in (tempfile.gettempdir(), str(cache_folder()), "/tmp", "/var/tmp"):
        if re.fullmatch(r"[\w./:\\-]+", os.path.realpath(parent)) and os.access(parent, os.W_OK):
            return Path(os.path.realpath(parent))
    return Path(tempfile.gettempdir())
