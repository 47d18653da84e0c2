"""The base class of a fit's result, which normal means and regression each implement."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self, TypeAlias

import pandas as pd

from stantl.checks import Array
from stantl.families.base import Family, Parameters
from stantl.outcomes import Outcome
from stantl.sampling.draws import Sampled
from stantl.sampling.exact import Exact
from stantl.sources.record import SourceRecord

Match: TypeAlias = tuple[str, str | None, str | None, str]  # a row of `Fit.matches`
_BLOCK = 500_000  # rows times draws. Larger arrays are slower, since memory must be mapped anew


@dataclass
class Predictive:
    """Draws of the linear predictor and parameters that give some observations' densities.

    ``rows`` picks the observations. In ``eta``, rows are draws and columns are observations.
    """

    rows: slice | Array
    eta: Array
    params: Parameters
    beta: Array  # the draws of the coefficients
    integrated: bool = False  # ``eta`` has integrated those out
    # If so, and with sampling weights: the log of what each observation added to the posterior.
    fitted: Array | None = None
    competitors: Sequence["Predictive"] = ()  # the same observations in the other causes' models


@dataclass
class Result(ABC):
    """Everything behind a `Fit`, which is also what its file keeps."""

    terms: pd.Index
    source: Array  # each term's estimate in the source; NaN for a term that no source has
    posterior: Sampled | Exact
    prior: str
    engine: str
    seed: int
    seconds: float
    source_names: list[str]

    kind: ClassVar[str]  # "means" or "regression", as in a saved file

    @property
    @abstractmethod
    def family(self) -> Family:
        """The likelihood of ``y``."""

    @property
    @abstractmethod
    def y(self) -> Outcome:
        """The observations: a regression's response, or the target's means."""

    @property
    @abstractmethod
    def labels(self) -> pd.Index:
        """The label of each observation."""

    @property
    @abstractmethod
    def title(self) -> str:
        """The model in a few words."""

    @property
    @abstractmethod
    def response(self) -> str:
        """The name of the observations."""

    @property
    @abstractmethod
    def n(self) -> int:
        """The number of target rows, as `Fit.glance` gives it."""

    @property
    def reports_intercept(self) -> bool:
        """Whether the first of ``terms`` is an intercept."""
        return False

    @property
    def models(self) -> Sequence["Result"]:
        """This result, and then that of each competing cause if those have models of their own."""
        return [self]

    @abstractmethod
    def matches(self) -> list[Match]:
        """Return the rows of `Fit.matches`: (source, its term, target's term, how matched)."""

    @abstractmethod
    def transfer_facts(self) -> dict[str, float]:
        """Return `Fit.glance`'s last columns: slope, rows_borrowed, any phi or nu, group_sd."""

    @abstractmethod
    def fitted(
        self, draws: slice | Array = slice(None), rows: slice = slice(None)
    ) -> tuple[Array, Parameters]:
        """The linear predictor, shaped (draws, rows), and the family's parameters."""

    def predictives(self) -> Iterator[Predictive]:
        """Yield, for each block of observations, the draws that leave-one-out reweights."""
        beta = self.posterior.sampled.flat("beta")
        for rows in blocks(len(self.y), len(beta)):
            own, *others = (
                Predictive(rows, *one.fitted(rows=rows), one.posterior.sampled.flat("beta"))
                for one in self.models
            )
            yield replace(own, competitors=others)

    @property
    def integrates(self) -> bool:
        """Whether `predictives` integrates the coefficients out, given draws of their scales."""
        return "delta_scale" in self.posterior.sampled.variables

    def exact_loo(self) -> Array | None:
        """Return each observation's leave-one-out log density, or None if that needs draws."""
        return None

    def refitted(self, row: int) -> Predictive | None:
        """Return draws for observation ``row`` from a refit without it, or None if impossible."""
        return None

    @abstractmethod
    def other_rows(self, other: Self, same_values: bool) -> str | None:
        """Return why ``other`` was not fitted to the same observations, or None if it was.

        The two have equally many. ``same_values`` says whether their responses are equal.
        """

    @abstractmethod
    def as_source(self) -> SourceRecord:
        """The posterior as the source of a later fit."""


def blocks(rows: int, draws: int) -> list[slice]:
    """Return slices that split the rows into blocks whose (draws, rows) arrays fit in memory."""
    size = max(1, _BLOCK // draws)
    return [slice(start, start + size) for start in range(0, rows, size)]
