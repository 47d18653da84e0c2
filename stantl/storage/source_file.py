"""The Source file: JSON for people to read, with one term or matrix row a line."""

import json
import os
from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from stantl import checks
from stantl.checks import Array
from stantl.sources import covariance
from stantl.sources.baseline import Baseline, checked_baseline, stratified
from stantl.sources.causes import joined
from stantl.sources.details import CONTRASTS, SCALES, Details, Event
from stantl.sources.record import SourceRecord, checked_record
from stantl.storage import document, former_meanings

FORMAT, VERSION = "stantl-source", 6
_FIRST_FAMILIES = (None, "gaussian", "bernoulli", "poisson")
_FACTS = ("family", "response", "n", "sigma")


class _Nested(dict[str, Any]):
    """A JSON object within a file, which is to have a line for each field."""


def write(source: SourceRecord, path: str | os.PathLike[str]) -> None:
    """Write ``source`` to ``path`` as JSON, in the earliest format version that holds it."""
    document.write(path, chain(_lines(_fields(source)), "\n"))


def _fields(source: SourceRecord) -> dict[str, Any]:
    """Return the file's fields. A list that is to have a line for each item is an iterator."""
    if source.causes:
        each = {label: _Nested(_fields(one)) for label, one in source.causes.items()}
        return {"format": FORMAT, "version": 6, "cause": source.cause, "causes": _Nested(each)}
    details = source.details
    columns = {"estimate": source.coef, "std_error": source.se, "scale": details.scale}
    numbers = {name: _listed(values) for name, values in columns.items() if values is not None}
    terms = (
        {"term": str(term), **{name: values[at] for name, values in numbers.items()}}
        for at, term in enumerate(source.coef.index)
    )
    # Version 1's reader would pass over these, and so misread the coefficients.
    newer = {
        "parts": details.parts,
        "references": details.references,
        "contrasts": details.contrasts,
        "event": details.event and asdict(details.event),
        "robust": details.robust,
        "model_cov": _triangle(details.model_cov),
    }
    plain = not any(newer.values()) and source.family in _FIRST_FAMILIES
    version = 4 if details.baseline else 3 if details.array_columns else 1 if plain else 2
    version = 5 if details.group_sd or (details.baseline and details.baseline.strata) else version
    names = map(str, source.coef.index)
    if (
        details.exact
        or source.has_causes
        or former_meanings.would_be_misread(names, details.constants)
    ):
        version = 6
    remarks = {"notes": details.notes, "doubts": details.caveats}
    remarks |= document.fields(
        details, ("printed", "warnings", "exact", "blank", "prediction_scale")
    )
    return {
        "format": FORMAT,
        "version": version,
        **{name: getattr(source, name) for name in _FACTS},
        **document.fields(details, ("labelled", "levels")),
        "baseline": details.stated_references,
        **document.fields(details, ("constants", "offsets")),
        **{name: value for name, value in remarks.items() if value},
        "terms": terms,
        "cov": _triangle(None if source.cov is None else np.asarray(source.cov)),
        **(newer if version > 1 else {}),
        **({"array_columns": details.array_columns} if version > 2 else {}),
        **({"survival": survival_part(details.baseline)} if version > 3 else {}),
        **({"group_sd": details.group_sd} if version > 4 else {}),
        "unknown": None if details.unknown is None else map(_listed, details.unknown.T),
    }


def read_scale(saved: object) -> str:
    """Return a file's scale of a column of predictions, which is "" for any other source."""
    checks.one_of(saved, ("", *SCALES), "prediction_scale")
    return str(saved)


def survival_part(baseline: Baseline | None) -> dict[str, Any] | None:
    """Return a baseline survival as the JSON object that source and fit files hold, or None."""
    if baseline and baseline.of_strata:
        parts = {level: survival_part(part) for level, part in baseline.of_strata.items()}
        return {"strata": baseline.strata, "of_strata": parts, "centre": baseline.centre}
    if baseline is None:
        return None
    says_more = baseline.withheld or baseline.strata
    withheld = {"withheld": baseline.withheld, "within": baseline.strata} if says_more else {}
    return document.fields(baseline, ("times", "survival", "centre", "curve")) | withheld


def read_survival(part: dict[str, Any] | None) -> Baseline | None:
    """Return the Baseline in a file's JSON object, or None. This inverts `survival_part`."""
    if part is None:
        return None
    if "strata" in part:
        parts = {level: _read_curve(saved) for level, saved in part["of_strata"].items()}
        return stratified(document.texts(part["strata"]), parts, part["centre"])
    return _read_curve(part)


def _read_curve(part: dict[str, Any]) -> Baseline:
    survival = dict(zip(part["times"], part["survival"], strict=True))
    found = checked_baseline(survival, part["centre"], bool(part["curve"]))
    if found.times or "withheld" not in part:
        return found
    return replace(
        found, withheld=str(part["withheld"]), strata=tuple(document.texts(part["within"]))
    )


def _triangle(cov: Array | None) -> Iterator[list[float]] | None:
    return None if cov is None else (row[: at + 1].tolist() for at, row in enumerate(cov))


def _square(rows: Any, size: int, name: str) -> Array | None:
    if rows is None:
        return None
    checks.within_limit(size, checks.MAX_TERMS + 1, "Terms with a covariance")
    if [len(row) for row in rows] != list(range(1, size + 1)):
        raise ValueError(f"{name} is not a lower triangle with a row for each term.")
    cov = np.zeros((size, size))
    for at, row in enumerate(rows):
        cov[at, : at + 1] = cov[: at + 1, at] = checks.floats(row, name)
    return cov


def _listed(values: Any) -> list[float | None]:
    return [None if value != value else value for value in np.asarray(values).tolist()]


def _lines(fields: dict[str, Any]) -> Iterator[str]:
    for number, (name, value) in enumerate(fields.items()):
        yield f"{',' if number else '{'}\n  {json.dumps(name, ensure_ascii=False)}: "
        if isinstance(value, _Nested):
            yield from (piece.replace("\n", "\n  ") for piece in _lines(value))
        elif isinstance(value, Iterator):
            yield "["
            for at, item in enumerate(value):
                yield f"{',' * bool(at)}\n    {json.dumps(item, ensure_ascii=False)}"
            yield "\n  ]"
        else:
            yield json.dumps(value, ensure_ascii=False)
    yield "\n}"


def read(content: dict[str, Any]) -> SourceRecord:
    """Return the SourceRecord in a source file's content, of any version."""
    if "causes" in content:
        each = {label: _read_one(part) for label, part in content["causes"].items()}
        return joined(each, *document.texts([content["cause"]]))
    return _read_one(content)


def _read_one(content: dict[str, Any]) -> SourceRecord:
    terms = content["terms"]

    def column(name: str) -> Array | None:
        if not any(name in term for term in terms):
            return None
        return checks.floats([term[name] for term in terms], name).reshape(len(terms))

    names = document.texts([term["term"] for term in terms])
    constants = document.constants(content["constants"])
    if content["version"] < 6 and column("scale") is not None:  # so it was fitted, and not printed
        names, constants = former_meanings.as_fitted(names, constants)
    numbered = not content["labelled"] and names == list(map(str, range(len(names))))
    coef = pd.Series([term["estimate"] for term in terms], None if numbered else names, float)
    cov = _square(content["cov"], len(terms), "cov")
    unknown = content["unknown"]
    if unknown is not None:
        unknown = checks.floats(unknown, "unknown").reshape(len(unknown), len(terms)).T
        if not np.isfinite(unknown).all():
            raise ValueError("unknown has missing values.")
    details = Details(
        labelled=bool(content["labelled"]),
        exact=bool(content.get("exact")),
        prediction_scale=read_scale(content.get("prediction_scale", "")),
        blank=document.texts(content.get("blank", [])),
        levels=document.levels(content["levels"]),
        stated_references={key: str(level) for key, level in content["baseline"].items()},
        constants=constants,
        offsets=None if content["offsets"] is None else document.texts(content["offsets"]),
        scale=column("scale"),
        unknown=unknown,
        notes=document.texts(content.get("notes", [])),
        printed={term: str(label) for term, label in content.get("printed", {}).items()},
        caveats=document.texts(content.get("doubts", [])),
        warnings=document.texts(content.get("warnings", [])),
    )
    if content["version"] > 1:
        _read_second_version(content, details, names)
    if content["version"] > 2:
        details.array_columns = checks.whole(content["array_columns"], "array_columns", 0)
    if content["version"] > 3:
        details.baseline = read_survival(content["survival"])
    if content["version"] > 4:
        details.group_sd = checks.optional_positive(content["group_sd"], "group_sd")
    facts = {name: content[name] for name in _FACTS}
    return replace(checked_record(coef, cov, se=column("std_error"), **facts), details=details)


def _read_second_version(content: dict[str, Any], details: Details, names: list[str]) -> None:
    """Fill in ``details`` from the fields that format version 2 added."""

    def pair(value: Any) -> tuple[str, str]:
        first, second = document.texts(value)
        return first, second

    details.parts = {term: pair(value) for term, value in content["parts"].items()}
    details.references = list(map(pair, content["references"]))
    details.contrasts = dict(content["contrasts"].items())
    for coding in details.contrasts.values():
        checks.one_of(coding, CONTRASTS, "contrasts")
    if (event := content["event"]) is not None:
        label, other, column = document.texts([event[k] for k in ("label", "other", "column")])
        details.event = Event(label, other, column, bool(event["stated"]))
    details.robust = bool(content["robust"])
    if (cov := _square(content["model_cov"], len(names), "model_cov")) is not None:
        details.model_cov = covariance.repaired(cov, names)
