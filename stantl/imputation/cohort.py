"""From the arguments ``data`` and ``impute`` to completed tables, and the imputer behind them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from stantl import checks, group_sums
from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.families import Family
from stantl.families.dropped import complete_response
from stantl.families.survival import count_at_risk, entry_of, strata, with_strata
from stantl.formula import frames, grouping, syntax
from stantl.formula.evaluate import CompleteCases
from stantl.formula.terms import Formula
from stantl.imputation.coding import FACTOR, check_seen, tidy
from stantl.imputation.imputer import Imputer

MOST_IMPUTATIONS = 1000


def checked_count(impute: object) -> int | None:
    """The argument ``impute``."""
    if impute is None:
        return None
    try:
        count = checks.whole(impute, "impute", 2)
    except InputError as error:
        raise InputError(f"{error} It is how many imputations to pool; 10 is usual.") from None
    checks.within_limit(count, MOST_IMPUTATIONS, "impute")
    return count


def as_frames(data: object, impute: object) -> list[pd.DataFrame]:
    """The argument ``data``: one table, or completed ones with their rows in the same order."""
    if not isinstance(data, list | tuple):
        return [frames.as_frame(data)]
    if impute is not None:
        raise InputError("data is a list of completed tables, so leave impute= out.")
    if not data:
        raise InputError("data is an empty list. Give a DataFrame, or a list of completed ones.")
    checks.within_limit(len(data), MOST_IMPUTATIONS, "Completed tables")
    first, *rest = (frames.as_frame(table, "Each completed table in data") for table in data)
    for at, table in enumerate(rest):
        if len(table) != len(first):
            raise _other_rows(at + 1, f"it has {len(table)} rows, and the first has {len(first)}")
        if set(table.columns) != set(first.columns):
            raise _other_rows(at + 1, f"only one has {listing(set(table) ^ set(first))}")
        if table.index.is_unique and set(table.index) == set(first.index):
            rest[at] = table.loc[first.index]
        elif not table.index.equals(first.index):
            raise _other_rows(at + 1, "its index has other labels (reset_index drops them)")
    return [first, *rest]


def _other_rows(number: int, cause: str) -> InputError:
    return InputError(
        f"The completed tables must hold the same rows, but table {number} (counting from 0) "
        f"differs from the first: {cause}."
    )


def _columns(keys: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(c for key in keys for c in syntax.columns_in(syntax.parse(key))))


def _fixed_keys(formula: Formula) -> list[str]:
    """What is never imputed, beside the groups."""
    return [formula.response, *formula.offsets, *formula.strata]


def imputable(formula: Formula) -> list[str]:
    """The columns whose gaps can be filled."""
    fixed = _columns([*_fixed_keys(formula), *formula.group])
    return [c for c in _columns([v.key for v in formula.variables]) if c not in fixed]


def _imputer(
    formula: Formula, data: pd.DataFrame, count: int, seed: int, elsewhere: bool
) -> Imputer:
    keys = [variable.key for variable in formula.variables]
    table = pd.DataFrame({name: tidy(data, name).array for name in _columns(keys)})
    factors = [variable.key for variable in formula.variables if variable.as_factor]
    return Imputer(table, keys, factors, formula.functions, count, seed, elsewhere)


def taken_as_completed(formula: Formula, tables: list[pd.DataFrame], seed: int) -> Imputer:
    """Check that tables differ only in their predictors. The result fills the gaps of new rows."""
    cases = [formula.cases(table, {}) for table in tables]
    for number, table in enumerate(tables[1:], 1):
        for name in _columns([*_fixed_keys(formula), *formula.group]):
            one, other = (tidy(t, name).astype(object) for t in (tables[0], table))
            if not one.equals(other):
                raise _other_rows(
                    number,
                    f"{name!r} has other values. Only predictors may differ, so put the rows in "
                    "one order, and leave out those in which that column was imputed",
                )
        if (cases[number].complete != cases[0].complete).any():
            raise _other_rows(number, "other rows of it are incomplete")
    first, *rest = (
        _imputer(formula, t[cases[0].complete], len(tables), seed, True) for t in tables
    )
    for name, column in first.table.items():  # a cell in which the tables differ was a gap
        agreed = np.all(
            [other.table[name].astype(object) == column.astype(object) for other in rest], 0
        )
        first.table[name] = column.where(agreed) if agreed.sum() >= 3 else column
    return first


def with_gaps(
    formula: Formula, family: Family, data: pd.DataFrame, count: int, seed: int
) -> tuple[Imputer, CompleteCases, Array]:
    """The imputer of the rows that lack nothing but predictors, those rows, and their response."""
    cases = CompleteCases(data, _fixed_keys(formula), formula.functions, formula.constants)
    y = complete_response(family, formula.response, cases)
    imputer = _imputer(formula, data[cases.complete], count, seed, False)
    check_seen(imputer.table)
    if sparse := [name for name, gaps in imputer.gaps().items() if 2 * gaps > cases.count]:
        warn(
            f"Over half of {listing(sparse)} is missing, so its coefficient rests more on the "
            "imputation model than on the data."
        )
    return imputer, cases, y


def for_fitting(
    formula: Formula, family: Family, imputer: Imputer, cases: CompleteCases, y: Array
) -> list[pd.DataFrame]:
    """The rows of ``cases``, once for each imputation. The outcome helps to fill their gaps."""
    data, others = cases.data[cases.complete], [np.empty((len(y), 0))]
    if not imputer.gaps():
        return [data]
    if formula.strata:
        y = with_strata(y, grouping.strata_of(formula.strata, cases).codes)
        others.append(FACTOR + y[:, 3])
    outcome = _outcome_columns(family, y)
    others += [_standardised(cases.numbers(key)) for key in formula.offsets]
    shared: list[str] = []
    if formula.group:
        codes = pd.factorize(grouping.groups_of(formula.group, data, formula.functions).codes)[0]
        imputer, shared = _with_groups_own_values(imputer, codes)
        of_others = _means_of_others(codes, imputer.codes(imputer.table))
        others.append(of_others[:, [name not in shared for name in imputer.table]])
        outcome = np.hstack([outcome, group_sums.means(codes, outcome, np.ones(len(y)))[codes]])
    tables = []
    for number in range(imputer.count):
        table = imputer.given(np.column_stack(others), _standardised(outcome), number)
        if shared:
            table[shared] = table[shared].groupby(codes).transform("first")
        tables.append(data.assign(**{name: column.array for name, column in table.items()}))
    return tables


def _outcome_columns(family: Family, y: Array) -> Array:
    """The response, on about the scale of the linear predictor.

    For survival it is the event and Nelson–Aalen's hazard while at risk (White and Royston 2009).
    """
    if family.outcome != "survival":
        return (y if family.has_sigma else family.start(y)[0])[:, None]
    reached = np.empty(len(y))
    for rows in strata(y):
        times, entry = y[rows, 0], entry_of(y[rows])
        events = np.sort(times[y[rows, 1] > 0])
        hazard = np.append(0, np.cumsum(1 / count_at_risk(events, times, entry)))
        reached[rows] = np.subtract(*hazard[np.searchsorted(events, [times, entry], "right")])
    return np.column_stack([y[:, 1], reached])


def _standardised(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    return np.clip(centred / (centred.std(axis=0) + 1e-300), -10, 10)


def _with_groups_own_values(imputer: Imputer, codes: Array) -> tuple[Imputer, list[str]]:
    """Fill what never varies within a group from the group's other rows, and name those columns."""
    by_group, table = imputer.table.groupby(codes), imputer.table.copy()
    repeats = by_group.count().sub(1).clip(lower=0).sum()
    shared = list(table.columns[(by_group.nunique().max() <= 1) & (repeats >= 20)])
    if shared:
        table[shared] = by_group[shared].transform("first")
    return replace(imputer, table=table), shared


def _means_of_others(codes: Array, values: Array) -> Array:
    """For each row and column, the mean of the group's other rows, shrunk a little towards 0."""
    seen = ~np.isnan(values)
    centred = np.nan_to_num((values - np.nanmean(values, 0)) / (np.nanstd(values, 0) + 1e-300))
    counts = group_sums.sums(codes, seen.astype(float))[codes] - seen
    return (group_sums.sums(codes, centred)[codes] - centred) / (counts + 1)
