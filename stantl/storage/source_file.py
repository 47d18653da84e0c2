"""The Source file: JSON for people to read, with one term or matrix row a line."""

import json
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from stantl import checks
from stantl.checks import Array
from stantl.sources.source import Details, Source
from stantl.storage import document

FORMAT, VERSION = "stantl-source", 1


def save_source(source: Source, path: str | os.PathLike[str]) -> None:
    """Write ``source`` to ``path``."""
    details = source._details
    columns = {"estimate": source.coef, "std_error": source.se, "scale": details.scale}
    numbers = {name: _listed(values) for name, values in columns.items() if values is not None}
    terms = (
        {"term": str(term), **{name: values[at] for name, values in numbers.items()}}
        for at, term in enumerate(source.coef.index)
    )
    cov = None if source.cov is None else source.cov.to_numpy()
    fields = {
        "format": FORMAT,
        "version": VERSION,
        **{name: getattr(source, name) for name in ("family", "response", "n", "sigma")},
        **{
            name: getattr(details, name)
            for name in ("labelled", "levels", "baseline", "constants", "offsets")
        },
        "terms": terms,
        "cov": None if cov is None else (row[: at + 1].tolist() for at, row in enumerate(cov)),
        "unknown": None if details.unknown is None else map(_listed, details.unknown.T),
    }
    document.write(path, _lines(fields))


def _listed(values: Any) -> list[float | None]:
    return [None if value != value else value for value in np.asarray(values).tolist()]


def _lines(fields: dict[str, Any]) -> Iterator[str]:
    for number, (name, value) in enumerate(fields.items()):
        yield f'{"," if number else "{"}\n  "{name}": '
        if isinstance(value, Iterator):
            yield "["
            for at, item in enumerate(value):
                yield f"{',' * bool(at)}\n    {json.dumps(item, ensure_ascii=False)}"
            yield "\n  ]"
        else:
            yield json.dumps(value, ensure_ascii=False)
    yield "\n}\n"


def read_source(content: dict[str, Any]) -> Source:
    """The Source in a file's content."""
    terms = content["terms"]

    def column(name: str) -> Array | None:
        if not any(name in term for term in terms):
            return None
        return checks.floats([term[name] for term in terms], name).reshape(len(terms))

    names = document.texts([term["term"] for term in terms])
    numbered = not content["labelled"] and names == list(map(str, range(len(names))))
    coef = pd.Series([term["estimate"] for term in terms], None if numbered else names, float)
    cov = None
    if content["cov"] is not None:
        checks.within_limit(len(terms), checks.MAX_TERMS + 1, "Terms with a covariance")
        if [len(row) for row in content["cov"]] != list(range(1, len(terms) + 1)):
            raise ValueError("cov is not a lower triangle with a row for each term.")
        cov = np.zeros((len(terms), len(terms)))
        for at, row in enumerate(content["cov"]):
            cov[at, : at + 1] = cov[: at + 1, at] = checks.floats(row, "cov")
    about = {name: content[name] for name in ("family", "response", "n", "sigma")}
    source = Source(coef, cov, se=column("std_error"), **about)
    unknown = content["unknown"]
    if unknown is not None:
        unknown = checks.floats(unknown, "unknown").reshape(len(unknown), len(terms)).T
        if not np.isfinite(unknown).all():
            raise ValueError("unknown has missing values.")
    source._details = Details(
        labelled=bool(content["labelled"]),
        levels=document.levels(content["levels"]),
        baseline={key: str(level) for key, level in content["baseline"].items()},
        constants=document.constants(content["constants"]),
        offsets=None if content["offsets"] is None else document.texts(content["offsets"]),
        scale=column("scale"),
        unknown=unknown,
    )
    return source
