"""From the arguments ``data`` and ``impute`` to completed tables, and the imputer behind them."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from stantl import checks, group_sums
from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.families import Family
from stantl.families.dropped import complete_response
from stantl.formula import frames, grouping, syntax, weights
from stantl.formula.evaluate import CompleteCases
from stantl.formula.frames import with_columns
from stantl.formula.terms import Formula
from stantl.formula.transforms import Constants
from stantl.imputation.coding import FACTOR, check_seen, tidy
from stantl.imputation.imputer import Imputer, from_own_group
from stantl.outcomes import Outcome

MOST_IMPUTATIONS = 1000


def checked_count(impute: object) -> int | None:
    """Return ``impute=`` as a number of imputations, or None. Raise InputError if it is invalid."""
    if impute is None:
        return None
    try:
        count = checks.whole(impute, "impute", 2)
    except InputError as error:
        raise InputError(f"{error} It is how many imputations to pool; 10 is usual.") from None
    checks.within_limit(count, MOST_IMPUTATIONS, "impute")
    return count


def as_frames(data: object, impute: object) -> list[pd.DataFrame]:
    """Return ``data=`` as a list of one table, or of completed ones with rows in one order."""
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


def _fixed_keys(formula: Formula) -> list[str]:
    """Return the response, offsets and strata, which like the groups are never imputed."""
    return [formula.response, *formula.offsets, *formula.strata]


def imputable(formula: Formula) -> list[str]:
    """The columns whose gaps can be filled."""
    fixed = syntax.columns_of([*_fixed_keys(formula), *formula.group])
    return [c for c in syntax.columns_of([v.key for v in formula.variables]) if c not in fixed]


def _imputer(
    formula: Formula, data: pd.DataFrame, count: int, seed: int, elsewhere: bool
) -> Imputer:
    keys = [variable.key for variable in formula.variables]
    table = pd.DataFrame({name: tidy(data, name).array for name in syntax.columns_of(keys)})
    factors = [variable.key for variable in formula.variables if variable.as_factor]
    mass = weights.of_rows(data, formula.weights, np.ones(len(data), bool))
    return Imputer(table, keys, factors, formula.functions, count, seed, elsewhere, mass)


def taken_as_completed(formula: Formula, tables: list[pd.DataFrame], seed: int) -> Imputer:
    """Return an imputer for the gaps of new rows, from tables that the user has completed.

    Raises InputError unless the tables differ only in their predictors.
    """
    cases = [formula.cases(table, {}) for table in tables]
    for number, table in enumerate(tables[1:], 1):
        for name in syntax.columns_of([*_fixed_keys(formula), *formula.group]):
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
    for name in first.table.columns:  # a cell in which the tables differ was a gap
        column = first.table[name]
        agreed = np.all(
            [other.table[name].astype(object) == column.astype(object) for other in rest], 0
        )
        first.table[name] = column.where(agreed) if agreed.sum() >= 3 else column
    return first


def without_gaps(formula: Formula, data: pd.DataFrame, constants: Constants) -> CompleteCases:
    """Return the rows that lack nothing but predictors, as `Formula.cases` gives complete ones."""
    known = {**formula.constants, **constants}
    return CompleteCases(data, _fixed_keys(formula), formula.functions, known)


def with_gaps(
    formula: Formula, family: Family, data: pd.DataFrame, count: int, seed: int
) -> tuple[Imputer, CompleteCases, Outcome]:
    """Prepare to impute ``data``, and return (imputer, cases, response).

    ``cases`` are the rows that lack nothing but predictors. It warns of rows that are dropped, and
    of columns that are mostly missing.
    """
    cases = without_gaps(formula, data, {})
    y = complete_response(family, formula, cases)
    imputer = _imputer(formula, data[cases.complete], count, seed, False)
    check_seen(imputer.table)
    table = imputer.table
    if formula.group:
        codes = _group_codes(formula, cases)
        table = from_own_group(table, codes, imputer.shared_by_groups(codes))
        if once := imputer.recorded_once(codes):
            warn(
                f"Each group has one value of {listing(once)}, which is taken as a constant of the "
                "group and copied to its other rows. If it does vary, impute it elsewhere."
            )
    if sparse := list(table.columns[2 * table.isna().sum() > cases.count]):
        warn(
            f"Over half of {listing(sparse)} is missing, so its coefficient rests more on the "
            "imputation model than on the data."
        )
    return imputer, cases, y


def _group_codes(formula: Formula, cases: CompleteCases) -> Array:
    """The number of each complete row's group, from 0."""
    data = cases.data[cases.complete]
    return pd.factorize(grouping.groups_of(formula.group, data, formula.functions).codes)[0]


def least_columns(formula: Formula, imputer: Imputer, cases: CompleteCases) -> int:
    """How many coefficients and groups the fit will have at least, found without imputing."""
    table = imputer.table.ffill().bfill()
    filled = CompleteCases(table, [v.key for v in formula.variables], formula.functions, {})
    sizes = {}
    for variable in formula.variables:
        with suppress(InputError):  # the fit will name the cause
            values = filled.values(variable.key)
            is_factor = variable.as_factor or isinstance(values, pd.Categorical)
            sizes[variable] = (
                len(frames.levels_present(values)) - 1 if is_factor else values[0].size
            )
    groups = int(_group_codes(formula, cases).max()) + 1 if formula.group else 0
    return groups + sum(math.prod(sizes.get(v, 1) for v in term) for term in formula.terms)


def for_fitting(
    formula: Formula, family: Family, imputer: Imputer, cases: CompleteCases, y: Outcome
) -> list[pd.DataFrame]:
    """Return a completed table of the rows of ``cases`` for each imputation; one if no gaps.

    The outcome helps to fill the gaps, as do any strata, offsets, weights and groups.
    """
    data, others = cases.data[cases.complete], [np.empty((len(y), 0))]
    if not imputer.gaps():
        return [data]
    if formula.strata:
        stratum = grouping.strata_of(formula.strata, cases).codes.astype(int)
        y, others = y.with_strata(stratum), [*others, FACTOR + stratum]
    outcome = family.as_predictors(y)
    others += [_standardised(cases.numbers(key)) for key in formula.offsets]
    others += [] if y.weights is None else [_standardised(np.log(y.weights))]
    shared: list[str] = []
    if formula.group:
        codes = _group_codes(formula, cases)
        shared = imputer.shared_by_groups(codes)
        imputer = replace(imputer, table=from_own_group(imputer.table, codes, shared))
        of_others = _means_of_others(codes, imputer.codes(imputer.table))
        others.append(of_others[:, [name not in shared for name in imputer.table]])
        outcome = np.hstack([outcome, group_sums.means(codes, outcome, np.ones(len(y)))[codes]])
    tables = []
    for number in range(imputer.count):
        table = imputer.given(np.column_stack(others), _standardised(outcome), number)
        if shared:
            table[shared] = table[shared].groupby(codes).transform("first")
        tables.append(with_columns(data, table))
    return tables


def _standardised(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    return np.clip(centred / (centred.std(axis=0) + 1e-300), -10, 10)


def _means_of_others(codes: Array, values: Array) -> Array:
    """For each row and column, the mean of the group's other rows, shrunk a little towards 0."""
    seen = ~np.isnan(values)
    centred = np.nan_to_num((values - np.nanmean(values, 0)) / (np.nanstd(values, 0) + 1e-300))
    counts = group_sums.sums(codes, seen.astype(float))[codes] - seen
    return (group_sums.sums(codes, centred)[codes] - centred) / (counts + 1)
