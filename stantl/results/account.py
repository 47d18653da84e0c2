"""What a report says of the input: the cohort's variables, the sources as read, and warnings."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from stantl.align.target import Target
from stantl.checks import Array
from stantl.errors import InputError
from stantl.formula import frames, syntax
from stantl.reading.sheet import draft
from stantl.results.kept import Kept
from stantl.sources.record import SourceRecord

MOST_SHOWN = 60  # variables of a cohort, or terms of a sheet
_FEWEST_ROWS = 5  # the quartiles of fewer come near to showing the rows
_MOST_LEVELS, _MOST_NUMBERS = 20, 5


@dataclass
class Variable:
    """One of the cohort's columns. It has quartiles or levels, or with too few values neither."""

    name: str
    missing: int  # among all the rows that were given
    quartiles: list[float] = field(default_factory=list)
    levels: dict[str, tuple[int, float]] = field(default_factory=dict)  # rows, and weighted share


@dataclass
class Account:
    """How a result came about. A file from an earlier release has only the first three fields."""

    given: int  # rows, before incomplete ones were dropped
    sources: dict[str, list[str]] = field(default_factory=dict)  # each as it prints, by line
    warnings: list[str] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    sheets: Mapping[str, list[list[str]]] = field(default_factory=dict)  # each source's, as text
    labels: dict[str, dict[str, str]] = field(default_factory=dict)  # each source's, by our term
    steps: dict[str, dict[str, float]] = field(default_factory=dict)  # of the labels that have one


def variables(data: pd.DataFrame, used: Array, names: list[str], mass: Array) -> list[Variable]:
    """Describe the columns ``names`` in the rows ``used``, whose weights are ``mass``."""
    found = []
    for name in names if len(names) <= MOST_SHOWN else ():
        values = frames.column(data, name)
        found.append(variable := Variable(name, int(np.count_nonzero(pd.isna(values)))))
        seen = ~pd.isna(values[used])
        values, weights = values[used][seen], mass[seen]
        if len(values) < _FEWEST_ROWS:
            continue
        if isinstance(values, np.ndarray) and len(np.unique(values)) > _MOST_NUMBERS:
            quartiles = np.quantile(
                values, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf"
            )
            variable.quartiles = [float(f"{value:.3g}") for value in quartiles]
            continue
        factor = frames.as_factor(values).remove_unused_categories()
        counts, shares = (
            np.bincount(factor.codes),
            np.bincount(factor.codes, weights) / weights.sum(),
        )
        names_of = {"0": "no", "1": "yes"} if data[name].dtype.kind == "b" else {}
        for at in np.sort(np.argsort(-counts, kind="stable")[:_MOST_LEVELS]):
            level = str(factor.categories[at])
            variable.levels[names_of.get(level, level)] = int(counts[at]), float(shares[at])
    return found


class Sheets(Mapping[str, list[list[str]]]):
    """Each source's sheet, drafted only when a report or a file first asks for it.

    A copy or a pickle is a plain dict, so that it holds none of the user's table.
    """

    def __init__(self, sources: Mapping[str, SourceRecord], kept: Kept) -> None:
        self._sources, self._kept = sources, kept

    @cached_property
    def _drafted(self) -> dict[str, list[list[str]]]:
        table = self._kept.tables[0][self._kept.used]
        return {name: _sheet_of(source, table) for name, source in self._sources.items()}

    def __getitem__(self, name: str) -> list[list[str]]:
        return self._drafted[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)

    def __reduce__(self) -> tuple[type, tuple[dict[str, list[list[str]]]]]:
        return dict, (self._drafted,)


def _sheet_of(source: SourceRecord, data: pd.DataFrame) -> list[list[str]]:
    """Return the rows of a source's sheet as text, without a fitted curve or any extreme value."""
    if len(source.coef) > MOST_SHOWN or source.details.prediction_scale:
        return []
    try:
        table = draft.sheet(source, data, ranges=False)
    except InputError:  # the fit needs no sheet, and the report then lists the matches
        return []
    return [
        ["" if pd.isna(cell) else str(cell) for cell in row]
        for row in table[table["kind"] != "curve"].to_numpy()
    ]


def steps_of(target: Target) -> dict[str, dict[str, float]]:
    """Return for each source our terms whose effects it gives for a step other than 1."""
    names = target.rows.design.names
    return {
        name: {names[at]: float(step) for at, step in enumerate(one.step) if abs(step - 1) > 1e-9}
        for name, one in target.sources.items()
    }


def printed_labels(
    sources: Mapping[str, SourceRecord], target: Target
) -> dict[str, dict[str, str]]:
    """Return for each source the paper's own label of each of our terms that has one.

    A term that was recoded, other than by a step, is no longer what its label says. Nor are
    software's names any labels.
    """
    pairs, steps = target.matches(), steps_of(target)

    def of_source(name: str, source: SourceRecord) -> Iterator[tuple[str, str]]:
        details = source.details
        for owner, theirs, ours, how in pairs:
            if (
                owner == name
                and theirs
                and ours
                and (how in ("matched", "reversed") or ours in steps[name])
            ):
                if label := details.printed.get(theirs):
                    yield ours, label
                elif not (details.exact or details.is_whole or _is_code(theirs, ours)):
                    yield ours, details.shown(theirs)

    return {name: dict(of_source(name, source)) for name, source in sources.items()}


def _is_code(theirs: str, ours: str) -> bool:
    """Whether a source's name for a term is software's, such as ``sexM`` or ``log(x):z``."""
    is_glued = "[" in ours and theirs.startswith(syntax.unquote(ours.partition("[")[0]))
    return (
        theirs == ours or bool(re.search(r"\w\(|\[T\.", theirs)) or (is_glued and " " not in theirs)
    )
