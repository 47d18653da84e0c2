"""A source's own level for missing values, which the rows with a gap take."""

import re
from collections.abc import Iterable, Mapping

import pandas as pd

from stantl.errors import collect_warnings, warn
from stantl.formula import exact_terms, frames, syntax
from stantl.reading.labels.parsing import parse_labels
from stantl.reading.labels.scope import Scope
from stantl.reading.labels.spellings import NO_VALUE
from stantl.sources.record import SourceRecord

_SAYS_SO = re.compile(r"(?i)missing|unknown|not (known|recorded|available|stated|reported)")


def gap_levels(sources: Iterable[SourceRecord], data: pd.DataFrame) -> dict[str, str]:
    """Return {column: level} for text columns with gaps, where a source has a level for "missing".

    Each gets a warning, as does a column whose gaps cannot be given the source's level.
    """
    found = {}
    for source in sources:
        names = list(map(str, source.coef.index))
        if not (any(map(_SAYS_SO.search, names)) and data.isna().any(axis=None)):
            continue
        with collect_warnings():
            scope = Scope.of_rows(data, source.details.constants)
            parsed = parse_labels(names, source.details, scope, ())
        for reading in filter(None, parsed.readings.values()):
            for atom in reading.atoms:
                is_condition = not atom.level and " == " in atom.key
                key, level, _ = exact_terms.read_term(atom.key)[0] if is_condition else atom
                column = syntax.unquote(key)
                if NO_VALUE.fullmatch(level) and column in data and data[column].isna().any():
                    found[column] = level if reading.weight else ""
    for column, level in found.items():
        count = data[column].isna().sum()
        gaps = f"The source has a level for missing {column!r}, and {count} rows"
        if level and isinstance(frames.column(data, column), pd.Categorical):
            warn(f"{gaps} with a gap there take that level, {level!r}.")
        else:
            found[column] = ""
            warn(
                f"{gaps} have a gap there, but they do not take its coefficient. For that, make a "
                "column that marks them, and use it in the source's sheet."
            )
    return {column: level for column, level in found.items() if level}


def filled(data: pd.DataFrame, levels: Mapping[str, str]) -> pd.DataFrame:
    """Return the data with the missing values of each column in ``levels`` set to its level."""
    data = data.copy() if levels else data
    for name, level in levels.items():
        data[name] = data[name].astype(object).where(data[name].notna(), level)
    return data
