"""Reading a saved file of either format."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from stantl.errors import InputError
from stantl.results.base import Result
from stantl.sources.record import SourceRecord
from stantl.storage import document, fit_file, source_file


def read(path: Path, functions: Mapping[str, Callable[..., Any]]) -> SourceRecord | Result:
    """Return what a file holds. ``functions`` are the user's own that a fit's formula calls."""
    content = document.read(
        path, {source_file.FORMAT: source_file.VERSION, fit_file.FORMAT: fit_file.VERSION}
    )
    try:
        if content["format"] == source_file.FORMAT:
            return source_file.read(content)
        return fit_file.read(content, functions)
    except KeyError as error:
        raise InputError(f"'{path}' is damaged: it has no field {error}.") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise InputError(f"'{path}' is damaged: {error}") from None
