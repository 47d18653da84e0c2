"""The value of a Cox source's linear predictor at which its baseline survival holds."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.formula import frames, syntax
from stantl.formula.design import Design, is_intercept
from stantl.formula.evaluate import CompleteCases
from stantl.sources.record import SourceRecord


def centre_of(source: SourceRecord, design: Design, coef: Array, data: pd.DataFrame) -> float:
    """The source's ``centre`` as a number. ``coef`` is the source on the columns of ``design``.

    A dict may give a value for each of the source's terms, or for each column of ``data`` that
    they use.
    """
    assert source.details.baseline is not None
    centre = source.details.baseline.centre
    if not isinstance(centre, dict):
        return centre or 0.0
    if (direct := _of_terms(source, centre)) is not None:
        return direct
    used = [column for column, value in zip(design.columns, coef, strict=True) if value]
    keys = list(dict.fromkeys(atom.key for column in used for atom in column))
    inputs = {key: syntax.columns_in(syntax.parse(key)) for key in keys}
    if lacking := sorted({name for names in inputs.values() for name in names} - set(centre)):
        raise InputError(
            f"centre has no value for {listing(lacking)}; it has {listing(centre)}. Give every "
            "predictor's, with 0 or the reference level for one that was not centred. Or give the "
            "linear predictor there, as one number."
        )
    row = CompleteCases(pd.DataFrame([centre]), keys, design.functions, design.constants)
    for key in {atom.key for column in used for atom in column if atom.level}:
        if unknown := set(frames.levels_present(row.factor(key))) - set(design.levels[key]):
            raise _no_such_level(key, unknown.pop())
    # A condition such as sex == 'M' would quietly be false for a mean or a misspelled level.
    for name in {name for key in keys if re.search("[=<>]| in ", key) for name in inputs[key]}:
        values, value = frames.column(data, name), centre[name]
        seen = frames.levels_present(values)
        if isinstance(values, pd.Categorical):
            written = any(repr(value) in key for key in keys)
            if value not in values.categories and not written and len(data) >= 30:
                raise _no_such_level(name, value)
            if not isinstance(value, str):
                raise _no_such_level(name, value)
        elif len(seen) < 10 and all(v.isdigit() for v in seen) and float(value) % 1:
            raise _no_such_level(name, value)
    return float(replace(design, columns=used).matrix(row)[0] @ coef[coef != 0])


def _of_terms(source: SourceRecord, centre: dict[str, float | str]) -> float | None:
    """The centre, if it has a number for every term under its own or its printed name."""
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
