"""The rows of a regression, as every step after the formula takes them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError
from stantl.families import Family
from stantl.formula import causes
from stantl.formula.design import Design
from stantl.formula.evaluate import CompleteCases
from stantl.outcomes import Counts, Outcome, Survival


@dataclass(frozen=True)
class Rows:
    """A regression's complete rows, as arrays.

    Attributes
    ----------
    design : Design
        What the columns mean, and how to compute them for other rows.
    family : Family
    x : array, shape (rows, columns)
        The design matrix. An intercept is its first column, even one that users do not see.
    y : Outcome
        The response, of the type that the family has, with any sampling weights.
    offset : array, shape (rows,)
    index : Index
        The rows' labels in the user's table.
    group : Categorical, optional
        The label of each row's group. It is missing for a new row whose group is not known.
    completions : array, shape (rows, any, columns), optional
        If rows have gaps, the design matrix under each of several imputations. ``x`` is their mean.
    """

    design: Design
    family: Family
    x: Array
    y: Outcome
    offset: Array
    index: pd.Index
    group: pd.Categorical | None = None
    completions: Array | None = None

    _OF_EACH_ROW = ("x", "y", "offset", "index", "group", "completions")

    @classmethod
    def of(cls, design: Design, family: Family, cases: CompleteCases, y: Outcome) -> "Rows":
        """Compute the design on a table's complete cases, whose response is ``y``."""
        index, group = cases.data.index[cases.complete], design.groups(cases.data)
        y = y.with_strata(design.stratum(cases)) if design.strata else y
        group = None if group is None else group[cases.complete].remove_unused_categories()
        return cls(design, family, design.matrix(cases), y, design.offset(cases), index, group)

    @property
    def title(self) -> str:
        """The formula, the family, how a status with competing events was read, and any weights."""
        status = causes.described(self.design.response, self.design.constants)
        weights = self.design.weights and f"weights: {self.design.weights!r}"
        about = "; ".join(filter(None, [self.family.name, status, weights]))
        return f"{self.design.formula} ({about})"

    def __len__(self) -> int:
        return len(self.y)

    def take(self, which: Array | slice) -> "Rows":
        """Return the rows that ``which`` selects, by position, mask or slice."""
        values = {name: getattr(self, name) for name in self._OF_EACH_ROW}
        return replace(self, **{k: v[which] for k, v in values.items() if v is not None})

    def of_cause(self, label: str, cases: CompleteCases) -> "Rows":
        """Return the rows with the cause ``label`` as their event, and any other as censoring.

        ``cases`` are those that the rows were made from.
        """
        y, response = self.y, self.design.response
        assert isinstance(y, Survival)
        constants = causes.alone(response, self.design.constants, label)
        recoded = CompleteCases(cases.data[cases.complete], [response], cases.functions, constants)
        event = recoded.values(response)[:, 1] * y.ended
        y = replace(y, event=event, competing=np.zeros(len(y), bool))
        # The cause of interest keeps the whole status's coding, by which new rows are scored.
        design = (
            self.design if label == self.design.cause else replace(self.design, constants=constants)
        )
        return replace(self, design=design, y=y)

    def completed(self, matrices: list[Array]) -> "Rows":
        """Return these rows with new design matrices, one for each imputation of their gaps.

        With several, ``x`` is their mean and ``completions`` holds them all.
        """
        if len(matrices) == 1:
            return replace(self, x=matrices[0])
        completions = np.stack(matrices, axis=1)
        return replace(self, x=completions.mean(axis=1), completions=completions)

    def eta(self, beta: Array) -> Array:
        """Return the linear predictor for draws of the terms' ``beta``, shaped (draws, rows).

        It includes the offset, but not a group's intercept or a Cox model's hidden one.
        """
        x = self.x[:, None] if self.completions is None else self.completions
        return dealt(beta, x[..., self.family.reported]) + self.offset

    @property
    def is_linear(self) -> bool:
        """Whether the model is a plain linear one, whose likelihood reduces to R and u."""
        return self.family.conjugate and not self.design.group

    @property
    def is_person_time(self) -> bool:
        """Whether this is a Poisson model of times at risk, with at most one event in each row."""
        return (
            self.family.name == "poisson"
            and bool(self.design.offsets)
            and self.y.observed.max() <= 1
        )

    @property
    def stratum(self) -> Array:
        """The number of each row's stratum."""
        return self.y.stratum if isinstance(self.y, Survival) else np.zeros(len(self), int)

    @cached_property
    def group_codes(self) -> Array:
        """Each row's group, numbered from 0.

        A row without a label is a group by itself, as is every row if the model has no groups.
        """
        alone = np.arange(len(self))
        if self.group is None:
            return alone
        codes = np.where(self.group.codes < 0, len(self.group.categories) + alone, self.group.codes)
        return np.unique(codes, return_inverse=True)[1]

    def check_fittable(self) -> None:
        """Refuse rows whose response, strata or groups cannot be fitted."""
        self.y.check_fittable(self.design.response)
        for at, level in enumerate(self.design.stratum_levels):
            try:
                self.y[self.stratum == at].check_fittable(f"the stratum {level!r}")
            except InputError as error:
                raise InputError(
                    f"In strata({', '.join(self.design.strata)}), each stratum has a baseline "
                    f"hazard of its own, but {error} Merge it with another, or leave its rows out."
                ) from None
        if self.group is not None and (missing := self.group.isna()).any():
            raise InputError(
                f"The group of (1 | {':'.join(self.design.group)}) is missing in {missing.sum()} "
                f"of the rows, first at index {self.index[missing][0]}. Fill it in, give each such "
                "row a label of its own, or leave those rows out."
            )

    def check_groups(self) -> None:
        """Raise InputError if the rows cannot show how the groups' intercepts differ."""
        if self.group is None:
            return
        term, count = f"(1 | {':'.join(self.design.group)})", self.group_codes.max() + 1
        if self.y.weights is not None:
            raise InputError(
                f"{term} cannot be fitted with weights=, since one weight does not say how the "
                "groups were sampled and how their rows were. Enter the groups as a factor, or "
                "for family='cox' as strata()."
            )
        if count == 1:
            cause = f"only one group, {self.group[0]!r}"
        elif count == self.counts.sum() and not isinstance(self.y, Counts):
            cause = "a group for every row"
        elif len({*zip(self.stratum, self.group_codes, strict=True)}) == self.stratum.max() + 1:
            cause = "only one group in each stratum"
        else:
            return
        raise InputError(
            f"{term} has {cause}, so the rows cannot show how groups differ. Leave that term out."
        )

    @property
    def intercept(self) -> bool:
        """Whether the first column of ``x`` is the intercept."""
        return self.design.intercept

    @property
    def reports_intercept(self) -> bool:
        """Whether there is an intercept that users see, and not one of a baseline hazard."""
        return self.intercept and not self.family.has_baseline

    @property
    def slopes(self) -> slice:
        """The columns of ``x`` other than the intercept."""
        return slice(int(self.intercept), None)

    @property
    def predictors(self) -> Array:
        """``x`` without the intercept."""
        return self.x[:, self.slopes]

    @property
    def term_columns(self) -> Array:
        """The columns of ``x`` whose coefficients users see, and a posterior's "beta" holds."""
        return self.x[:, self.family.reported]

    @property
    def counts(self) -> Array:
        """How many observations each row stands for: 1 or its trials, times its weight."""
        return self.y.weighted(self.y.counts)

    def as_columns(self) -> list[Array] | None:
        """Return the design, response and offset, in which to look for duplicated rows.

        The result is None for grouped or person-time rows, where equal rows are expected.
        """
        return (
            None
            if self.group is not None or self.is_person_time
            else [self.x, self.y.as_array(), self.offset]
        )

    def centred(self) -> "Rows":
        """Return the rows with each predictor less its mean, if the model has an intercept."""
        means = np.average(self.predictors, axis=0, weights=self.counts) * self.intercept
        return replace(self, x=self.x - np.pad(means, (self.slopes.start, 0)))


def dealt(beta: Array, x: Array) -> Array:
    """Xβ, shaped (draws, rows), for ``x`` shaped (rows, imputations, columns).

    The draws are cut into equal runs, and each run takes one imputation.
    """
    runs = [x[:, at] @ run.T for at, run in enumerate(np.array_split(beta, x.shape[1]))]
    return (runs[0] if len(runs) == 1 else np.hstack(runs)).T  # so that a row's draws lie together
