"""Compiling each Stan program once, into a locked per-user cache."""

import hashlib
import os
import platform
import re
import shutil
import tempfile
from pathlib import Path

from stantl.engines.program import Program
from stantl.errors import InputError, StantlError


def cache_folder() -> Path:
    """Where compiled programs are kept."""
    import platformdirs

    return Path(os.environ.get("STANTL_CACHE_DIR") or platformdirs.user_cache_dir("stantl"))


def executable_path(program: Program, cmdstan: Path, version: tuple[int, ...]) -> Path:
    """The cache's place for a program, keyed by all that shapes the executable."""
    local = cmdstan / "make" / "local"
    flags = local.read_text(errors="replace") if local.is_file() else ""
    # An executable links to libraries inside its CmdStan, so that path counts too.
    parts = (program.code, version, str(cmdstan), flags, platform.machine())
    key = hashlib.sha256(repr(parts).encode()).hexdigest()[:24]
    return cache_folder() / (f"model_{key}" + (".exe" if os.name == "nt" else ""))


def ensure_compiled(program: Program, executable: Path, scratch: Path) -> None:
    """Compile in ``scratch`` unless this or another process has done so."""
    import cmdstanpy
    from filelock import FileLock

    try:
        executable.parent.mkdir(parents=True, exist_ok=True)
        # One lock for all programs: make may also rebuild CmdStan's own shared objects.
        with FileLock(executable.parent / "compile.lock"):
            if executable.exists():
                return
            source = scratch / f"{executable.stem}.stan"
            source.write_text(program.code, encoding="utf-8")
            built = cmdstanpy.compile_stan_file(source)
            partial = executable.with_suffix(".partial")
            shutil.copy2(built, partial)
            partial.replace(executable)
    except OSError as error:
        raise StantlError(
            f"Cannot use the compile cache '{executable.parent}': {error}. "
            "Set STANTL_CACHE_DIR to a folder that you can write to."
        ) from None
    except (ValueError, RuntimeError) as error:
        found = re.search(r"(?:Syntax|Semantic) error.*?(?=\n\S*make\S*: |\Z)", str(error), re.S)
        if found:
            message = program.explain(found[0])
            raise InputError(f"'{program.path}' does not compile.\n{message}") from None
        raise StantlError(
            f"CmdStan could not build '{program.path}'. Check its C++ toolchain, or pass "
            f"engine='embedded'.\n{str(error)[-3000:]}"
        ) from None


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A temporary folder that make can build in: its path has no spaces or other specials."""
    for parent in (tempfile.gettempdir(), str(cache_folder()), "/tmp", "/var/tmp"):
        if re.fullmatch(r"[\w./:\\-]+", os.path.realpath(parent)) and os.access(parent, os.W_OK):
            return tempfile.TemporaryDirectory(prefix="stantl-", dir=parent)
    return tempfile.TemporaryDirectory(prefix="stantl-")
