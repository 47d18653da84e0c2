"""The value of a Cox source's linear predictor at which its baseline survival holds."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.formula import frames, syntax
from stantl.formula.design import UNNAMED, Design, is_intercept
from stantl.formula.evaluate import CompleteCases
from stantl.reading.labels import conditions
from stantl.reading.labels.scope import FEW_ROWS
from stantl.sources.record import SourceRecord


def centre_of(source: SourceRecord, design: Design, coef: Array, data: pd.DataFrame) -> float:
    """Return the linear predictor at which a Cox source's baseline survival holds.

    ``coef`` is the source on the columns of ``design``. A centre that is a dict may give a value
    for each of the source's terms, or for each column of ``data`` that they use.
    """
    if (direct := centre_of_terms(source)) is not None:
        return direct
    centre = source.details.baseline and source.details.baseline.centre
    assert isinstance(centre, dict)
    used = [column for column, value in zip(design.columns, coef, strict=True) if value]
    keys = list(dict.fromkeys(atom.key for column in used for atom in column))
    inputs = {key: syntax.columns_in(syntax.parse(key)) for key in keys}
    if lacking := sorted({name for names in inputs.values() for name in names} - set(centre)):
        raise InputError(
            f"centre has no value for {listing(lacking)}; it has {listing(centre)}. Give every "
            "predictor's, with 0 or the reference level for one that was not centred. Or give a "
            "value for each of the source's terms, or the linear predictor there as one number."
        )
    row = CompleteCases(pd.DataFrame([centre]), keys, design.functions, design.constants)
    # A level's indicator, or sex == 'M', would quietly be 0 for a mean or a misspelled level.
    coded = {atom.key for column in used for atom in column if atom.level}
    for key in keys:
        if key in coded and UNNAMED not in design.levels[key]:
            if unknown := set(frames.levels_present(row.factor(key))) - set(design.levels[key]):
                raise _no_such_level(key, unknown.pop())
        elif key in coded or conditions.is_condition(key):
            for name in inputs[key]:
                if not _could_hold(frames.column(data, name), centre[name], keys):
                    raise _no_such_level(name, syntax.level_text(centre[name]))
    return float(replace(design, columns=used).matrix(row)[0] @ coef[coef != 0])


def _could_hold(column: frames.Values, value: float | str, keys: list[str]) -> bool:
    """Whether a row could have ``value`` in a column. Few rows need not show all its levels."""
    if isinstance(column, pd.Categorical):
        named = value in column.categories or any(repr(value) in key for key in keys)
        return named or (isinstance(value, str) and len(column) < FEW_ROWS)
    levels = frames.levels_present(column)
    graded = len(levels) < 10 and all(level.isdigit() and len(level) == 1 for level in levels)
    return not isinstance(value, str) and not (graded and value % 1)


def centre_of_terms(source: SourceRecord) -> float | None:
    """Return a Cox source's centre as a linear predictor, or None if that needs the data.

    No data are needed if the centre is a number, or has a value for every term under the term's
    current or printed name.
    """
    centre = source.details.baseline.centre if source.details.baseline else None
    if not isinstance(centre, dict):
        return centre or 0.0
    values, printed = [], source.details.printed
    for name in map(str, source.coef.index):
        value = 1.0 if is_intercept(name) else centre.get(name, centre.get(printed.get(name, name)))
        if not isinstance(value, float):
            return None
        values.append(value)
    if stepped := [name for name in centre if re.search(r"(?i)\bper (?!1\b)\d", name)]:
        warn(
            f"centre's value for {listing(stepped)} is taken in that term's own steps, as 6 is "
            "for 60 years in steps of 10. To give the plain value, use the data's column names."
        )
    return float(np.nan_to_num(source.coef.to_numpy()) @ values)


def _no_such_level(name: str, value: object) -> InputError:
    return InputError(
        f"centre gives {value!r} for {name!r}, which is none of its levels. To centre on the "
        "share of a level, give a value for each of the source's terms, or one number for all."
    )
