"""What a fit or an evaluation knows of its predictors, with which it fills their gaps."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import missing_extra, warn
from stantl.formula.evaluate import Functions
from stantl.formula.frames import with_columns
from stantl.imputation.coding import COMPLETIONS, Variable, tidy
from stantl.rows import Rows

if TYPE_CHECKING:
    from stantl.imputation.chained import Equations


@dataclass
class Imputer:
    """The predictors of the rows that were used, from which ``count`` sets of equations are fitted.

    Attributes
    ----------
    table : DataFrame
        `tidy` columns, with their gaps. If the rows were completed ``elsewhere``, those are the
        cells in which the tables differ.
    keys, factors : list of str
        The formula's variables, and those of them that it declares to be factors.
    """

    table: pd.DataFrame
    keys: list[str]
    factors: list[str]
    functions: Functions
    count: int
    seed: int
    elsewhere: bool = False
    weights: Array | None = None  # the sampling weights of the table's rows
    _fitted: dict[tuple[int, bool], "Equations"] = field(default_factory=dict)

    @cached_property
    def _variables(self) -> list[Variable]:
        about = self.keys, self.factors, self.functions
        return [Variable.of(column, *about) for _, column in self.table.items()]

    def codes(self, data: pd.DataFrame) -> Array:
        """The variables in ``data`` as a matrix, in which gaps are NaN."""
        return np.column_stack([variable.codes(data) for variable in self._variables])

    @cached_property
    def _codes(self) -> Array:
        return self.codes(self.table)

    def gaps(self) -> dict[str, int]:
        """Return the number of missing values by column, for the columns that have any."""
        return {str(name): int(count) for name, count in self.table.isna().sum().items() if count}

    def given(self, others: Array, outcome: Array, number: int) -> pd.DataFrame:
        """Return imputation ``number`` of ``table``, for fitting.

        The complete columns ``others`` and ``outcome`` join the equations as predictors.
        """
        table = self._with_lots([self._codes, others, outcome], number)
        filled = _equations(table, outcome.shape[1], self.seed + number, False).filled
        return self._filled(self.table, filled)

    def completions(self, data: pd.DataFrame, number: int) -> list[pd.DataFrame]:
        """Return COMPLETIONS copies of ``data``, with gaps filled without using the outcome.

        ``number`` picks the set of equations. If there is no gap, the list holds just ``data``.
        """
        data = with_columns(data, {name: tidy(data, name) for name in self.table.columns})
        if not data[self.table.columns].isna().any(axis=None):
            return [data]
        codes, lots = self.codes(data), (np.arange(COMPLETIONS) + 0.5) / COMPLETIONS
        copies = np.column_stack([np.tile(codes, (COMPLETIONS, 1)), lots.repeat(len(data))])
        gaps = np.isnan(copies[:, :-1])
        # Equations for all the columns are costly, so only the rows that need them get them.
        unusual = gaps[:, ~np.isnan(self._codes).any(axis=0)].any(axis=1)
        for every_column, rows in ((False, gaps.any(axis=1) & ~unusual), (True, unusual)):
            if rows.any():
                copies[rows] = self._without_outcome(number, every_column).fill(copies[rows])
        return [self._filled(data, copy) for copy in np.split(copies, COMPLETIONS)]

    def _without_outcome(self, number: int, every_column: bool) -> "Equations":
        """Return imputation ``number``'s equations that use no outcome, fitted on first use.

        Weights may betray the outcome, as a case-cohort study's do. So they are no predictor here,
        and the rows are instead resampled by them, to stand for the population.
        """
        if (number, every_column) not in self._fitted:
            table = self._with_lots([self._codes], number)
            table = table if self.weights is None else _resampled(table, self.weights)
            equations = _equations(table, 0, self.seed + number, every_column)
            self._fitted[number, every_column] = equations
        return self._fitted[number, every_column]

    def _with_lots(self, columns: list[Array], number: int) -> Array:
        """Return ``columns`` side by side, and last the uniform lot that decides a row's draws."""
        lots = np.random.default_rng([self.seed, number]).random(len(self.table))
        return np.column_stack([*columns, lots])

    def _filled(self, data: pd.DataFrame, codes: Array) -> pd.DataFrame:
        """Return a copy of ``data`` whose gaps take the values that the matrix ``codes`` holds."""
        found = data.copy(deep=False)  # there are many, and they share all the other columns
        for variable, own in zip(self._variables, codes.T, strict=False):
            if data[variable.name].hasnans:
                found[variable.name] = variable.filled(data[variable.name], own).array
        return found

    def shared_by_groups(self, codes: Array) -> list[str]:
        """The columns that never vary within a group, given the group of each row of ``table``.

        Either many rows repeat their group's value, or it was `recorded_once`.
        """
        by_group = self.table.groupby(codes)
        is_repeated = by_group.count().sub(1).clip(lower=0).sum() >= 20
        is_once = self.table.columns.isin(self.recorded_once(codes))
        return list(self.table.columns[(by_group.nunique().max() <= 1) & (is_repeated | is_once)])

    def recorded_once(self, codes: Array) -> list[str]:
        """The columns that have one value in nearly every group, as if from a first visit."""
        by_group = self.table.groupby(codes)
        counts = by_group.count()[by_group.size() > 1]
        is_once = (counts.max() == 1) & (counts.sum() >= max(10, 0.8 * len(counts)))
        return list(self.table.columns[is_once])

    def with_groups_values(self, data: pd.DataFrame, fitted: Rows) -> pd.DataFrame:
        """Return new rows with gaps filled from other rows of the same group, where that is safe.

        That is in the columns that never vary within the groups of the ``fitted`` rows.
        """
        if fitted.group is None or (group := fitted.design.groups(data)) is None:
            return data
        codes = np.where(group.codes < 0, -1 - np.arange(len(data)), group.codes)
        return from_own_group(data, codes, self.shared_by_groups(fitted.group_codes))

    def scored(self, rows: Rows, number: int) -> Rows:
        """Return a fit's ``rows`` for scoring, with their gaps filled anew without the outcome.

        Rows that were completed elsewhere are returned as they are, with a warning if they had
        gaps.
        """
        if not self.elsewhere:
            codes = rows.group_codes
            table = from_own_group(self.table, codes, self.shared_by_groups(codes))
            return completed(rows, self.completions(table, number))
        if self.gaps():
            warn(
                "These rows are scored as they were completed. If the outcome helped to fill their "
                "gaps, the scores are better than those of new rows with such gaps would be. "
                "impute= scores rows without their outcomes."
            )
        return rows


def from_own_group(data: pd.DataFrame, codes: Array, names: list[str]) -> pd.DataFrame:
    """``data`` with the gaps in some columns filled from the other rows of their groups."""
    filled = {}
    for name in names:
        column = tidy(data, name).reset_index(drop=True)
        filled[name] = column.where(column.notna(), column.groupby(codes).transform("first"))
    return with_columns(data, filled)


def completed(rows: Rows, tables: list[pd.DataFrame]) -> Rows:
    """Return ``rows`` with design matrices computed from ``tables``, one for each completion."""
    design = replace(rows.design, offsets=[], strata=[])
    return rows.completed([design.matrix(design.cases(table)) for table in tables])


def _resampled(table: Array, weights: Array) -> Array:
    """Return the table's rows in proportion to their weights, each at least once."""
    lots = table[:, -1]
    unit = max(weights.min(), weights.mean() / 5)
    copies = np.maximum(np.floor(weights / unit + lots), 1).astype(int)
    found = table.repeat(copies, axis=0)
    found[:, -1] = (found[:, -1] + np.arange(len(found)) * np.sqrt(0.5)) % 1
    return found


def _equations(table: Array, outcomes: int, seed: int, every_column: bool) -> "Equations":
    try:
        from stantl.imputation.chained import Equations
    except ImportError:
        raise missing_extra("This fills gaps in predictors", "scikit-learn", "impute") from None
    return Equations(table, outcomes, seed, every_column)
