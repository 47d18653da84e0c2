"""What a result keeps of its source and of how it came about, for validation and reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stantl.checks import Array
from stantl.errors import listing
from stantl.formula.design import Design
from stantl.imputation.imputer import Imputer
from stantl.results.account import Account
from stantl.results.base import Match
from stantl.results.kept import Kept
from stantl.rows import Rows
from stantl.sources.baseline import HOW_TO_GIVE, Baseline, why_no_risks
from stantl.sources.predictions import ONLY_RANKS, other_time
from stantl.sources.record import SourceRecord
from stantl.sources.terms import NO_INTERCEPT


def unused_terms(pairs: list[Match]) -> list[str]:
    """Return the names of the source's terms that the target's formula does not have."""
    return [term for _, term, _, how in pairs if term and how in ("missing", "omitted")]


@dataclass
class Published:
    """The source's point estimates, on the columns of some rows."""

    coef: Array  # of the terms that users see; NaN for one that the source lacks
    sigma: float | None  # the source's residual sd, if its errors are normal
    partial: bool  # the source has terms that are neither in ``coef`` nor taken out
    baseline: Baseline | None  # with a number as its centre, for these columns
    pairs: list[Match]
    prediction_scale: str = ""  # if it is a column of predictions
    se: Array | None = None  # of ``coef``, NaN where it is unknown. None for several sources
    competitors: Mapping[str, "Published"] = field(default_factory=dict)  # other causes' models

    @property
    def all_pairs(self) -> list[Match]:
        """The matches of its terms, and of those of the competing causes' models."""
        return [pair for one in (self, *self.competitors.values()) for pair in one.pairs]

    def eta(self, rows: Rows) -> Array:
        """Return its linear predictor for each completion of the rows: (completions, rows)."""
        count = 1 if rows.completions is None else rows.completions.shape[1]
        return rows.eta(np.tile(np.nan_to_num(self.coef), (count, 1)))

    def why_only_ranks(self, rows: Rows) -> str | None:
        """Return a message on why the source can only rank these rows; None if it can predict."""
        for label, other in self.competitors.items():
            if lack := other.why_only_ranks(rows):
                return f"A risk needs every cause's model. For the cause {label!r}: {lack}"
        if self.prediction_scale == "score":
            return ONLY_RANKS
        lacking = unused_terms(self.pairs)
        if rows.family.has_baseline:
            if len({name for name, *_ in self.pairs}) > 1:
                return "A blend of several sources has no baseline survival, so it gives no risks."
            if lacking and not self.baseline:
                return (
                    f"Without {listing(lacking)} the source gives no risks, which need all its "
                    f"terms and its baseline survival. {HOW_TO_GIVE}"
                )
            return why_no_risks(self.baseline) or self._other_strata(rows.design)
        if self.partial:
            return f"Without {listing(lacking)} the source's intercept does not hold."
        return NO_INTERCEPT if rows.intercept and np.isnan(self.coef[0]) else None

    def lacks(self, times: list[float], strata: list[str]) -> str | None:
        """Return a message if the source gives no risks by some of ``times``; else None."""
        if self.prediction_scale:
            return other_time(self.baseline, times)
        baselines = (one.baseline for one in (self, *self.competitors.values()))
        return next(filter(None, (one.lacks(times, strata) for one in baselines if one)), None)

    def _other_strata(self, design: Design) -> str | None:
        """Return a message if the source's baseline survival lacks the design's strata, or None."""
        if not (self.baseline and self.baseline.strata):
            return None
        term = f"strata({', '.join(self.baseline.strata)})"
        if list(self.baseline.strata) != design.strata:
            return (
                f"The source's baseline survival depends on {term}, so its risks need that term in "
                "the formula, and no other strata."
            )
        if unseen := [one for one in design.stratum_levels if one not in self.baseline.of_strata]:
            return (
                f"The source never saw the stratum {listing(unseen)} of {term}, so it has no "
                "baseline survival for those rows."
            )
        return None


@dataclass
class OwnModel:
    """One cause's source, with the rows to which its own model is fitted in `changes`."""

    published: Published
    rows: list[Rows]  # one for each imputation, which the outcome helped to fill


@dataclass
class Evaluated:
    """Everything behind an `Evaluation`."""

    rows: list[Rows]  # one for each completed table
    published: Published
    account: Account
    source: SourceRecord
    imputer: Imputer | None
    kept: Kept
