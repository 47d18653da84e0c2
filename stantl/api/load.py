"""load: a saved source or fit."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from stantl.api.fit import Fit
from stantl.api.source import Source, source_of
from stantl.errors import InputError
from stantl.storage import document, fit_file, source_file


def load(
    path: str | os.PathLike[str], *, functions: Mapping[str, Callable[..., Any]] | None = None
) -> Source | Fit:
    """Read a file that `Source.save` or `Fit.save` wrote. Stan is not needed.

    Parameters
    ----------
    path : str or path
        The file.
    functions : dict, optional
        Your own functions that a fit's formula calls, by name. A file holds no code, and can
        call nothing but these and the built-in transforms.

    Examples
    --------
    >>> Source({"x": 0.5}, se=0.1).save("study.json")
    >>> load("study.json").coef.to_dict()
    {'x': 0.5}
    """
    path = Path(path).expanduser()
    content = document.read(
        path, {source_file.FORMAT: source_file.VERSION, fit_file.FORMAT: fit_file.VERSION}
    )
    try:
        if content["format"] == source_file.FORMAT:
            return source_of(source_file.read(content))
        return Fit(fit_file.read(content, functions or {}))
    except KeyError as error:
        raise InputError(f"'{path}' is damaged: it has no field {error}.") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise InputError(f"'{path}' is damaged: {error}") from None
