"""What all saved files share: a JSON object with a format and a version, written atomically."""

import json
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from stantl import checks
from stantl.errors import InputError
from stantl.text import read_text


def write(path: str | os.PathLike[str], pieces: Iterable[str | bytes]) -> None:
    """Write ``pieces`` to ``path`` atomically, so that a failure leaves an older file as it was."""
    final = Path(os.path.realpath(Path(path).expanduser()))
    partial = final.parent / f".stantl-{secrets.token_hex(6)}.partial"
    try:
        if final.exists() and not final.is_file():
            raise InputError(f"Cannot write '{path}': it is not a regular file.")
        # Renaming asks only the folder's leave, and root needs none, so the file is asked here.
        if final.exists() and not (os.access(final, os.W_OK) and final.stat().st_mode & 0o222):
            raise InputError(f"Cannot write '{path}': it is read-only.")
        with partial.open("xb") as stream:
            if final.exists():
                shutil.copymode(final, partial)
            stream.writelines(p.encode() if isinstance(p, str) else p for p in pieces)
            stream.flush()
            os.fsync(stream.fileno())
        checks.within_limit(partial.stat().st_size, checks.MAX_FILE_BYTES, f"Bytes for '{path}'")
        partial.replace(final)
    except OSError as error:
        raise InputError(f"Cannot write '{path}': {error.strerror}.") from None
    except UnicodeEncodeError as error:
        raise InputError(f"Cannot write '{path}': a name is not valid text ({error}).") from None
    finally:
        if os.path.exists(partial):
            partial.unlink()


def is_saved(path: Path) -> bool:
    """Whether a file looks like stantl's JSON, rather than a coefficient table."""
    try:
        with path.open("rb") as stream:
            start = stream.read(256)
    except OSError:
        return False
    return (
        path.suffix.lower() == ".json" or start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] == b"{"
    )


def read(path: Path, versions: Mapping[str, int]) -> dict[str, Any]:
    """Return a saved file's JSON object, after checking its format and version.

    ``versions`` maps each accepted format to the latest version that can be read.
    """
    text = read_text(path, checks.MAX_FILE_BYTES)
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
        if re.search(r"\\u[dD][89a-fA-F]", text):  # half of a surrogate pair is no text
            json.dumps(content, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"'{path}' is truncated or damaged, or is not a stantl file: {error}"
        ) from None
    if not isinstance(content, dict) or str(content.get("format")) not in versions:
        raise InputError(f"'{path}' is not a file that Source.save or Fit.save wrote.")
    version, latest = content.get("version"), versions[content["format"]]
    if type(version) is not int or version < 1:
        raise InputError(f"'{path}' is damaged: its format version is {version!r}.")
    if version > latest:
        raise InputError(
            f"'{path}' has format version {version}, from a newer stantl; this one reads up to "
            f"version {latest}. Upgrade stantl."
        )
    return content


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(content := dict(pairs)) < len(pairs):
        raise ValueError("a field is given twice")
    return content


def texts(values: Any) -> list[str]:
    """Return ``values`` from a file if they are a list of strings, or raise ValueError."""
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise ValueError(f"expected a list of texts, not {str(values)[:60]}")
    return values


def levels(content: Any) -> dict[str, list[str]]:
    """Factor levels from a file."""
    return {key: texts(value) for key, value in content.items()}


def constants(content: Any) -> dict[str, dict[str, Any]]:
    """Transform constants from a file."""
    return {call: dict(state.items()) for call, state in content.items()}


def fields(item: object, names: tuple[str, ...]) -> dict[str, Any]:
    """Some attributes of an object, by name."""
    return {name: getattr(item, name) for name in names}


def labels(index: pd.Index) -> list[int | str]:
    """A pandas index for JSON: whole numbers as they are, and any other label as text."""
    return [label if type(label) is int else str(label) for label in index.tolist()]
