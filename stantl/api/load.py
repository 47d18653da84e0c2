"""load: a saved source or fit."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from stantl.api.fit import Fit
from stantl.api.source import Source, source_of
from stantl.sources.record import SourceRecord
from stantl.storage import any_file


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

    Returns
    -------
    Source or Fit
        Whichever was saved.

    Examples
    --------
    >>> Source({"x": 0.5}, se=0.1).save("study.json")
    >>> load("study.json").coef.to_dict()
    {'x': 0.5}
    """
    found = any_file.read(Path(path).expanduser(), functions or {})
    return source_of(found) if isinstance(found, SourceRecord) else Fit(found)
