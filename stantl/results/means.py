"""The result of a fit of normal means."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.families import FAMILIES
from stantl.families.base import Family, Parameters
from stantl.models.means.model import Means
from stantl.models.means.quadrature import Hyperprior, Quadrature
from stantl.outcomes import Numbers
from stantl.results.base import Match, Predictive, Result, blocks
from stantl.results.borrowed import rows_borrowed
from stantl.sampling.exact import Exact
from stantl.sources.record import SourceRecord, checked_record


@dataclass
class MeansResult(Result):
    """Each term is one mean, and is also one observation."""

    model: Means
    hyperprior: Hyperprior | None  # τ's prior, if quadrature can take it

    kind = "means"

    @property
    def family(self) -> Family:
        return FAMILIES["gaussian"]

    @property
    def y(self) -> Numbers:
        return Numbers(self.model.target)

    @property
    def labels(self) -> pd.Index:
        return self.terms

    @property
    def title(self) -> str:
        return "normal means"

    @property
    def response(self) -> str:
        return "target mean"

    @property
    def n(self) -> int:
        return int(self.model.count.max())

    def matches(self) -> list[Match]:
        return [(name, str(t), str(t), "matched") for name in self.source_names for t in self.terms]

    def transfer_facts(self) -> dict[str, float]:
        if not self.source_names:
            return {"slope": np.nan, "rows_borrowed": 0.0, "group_sd": np.nan}
        model, sigma = self.model, self.posterior.overall()["sigma"]
        variances = (self.posterior.moments["std_error"] / sigma) ** 2 * model.count
        follows = (1 - variances) * np.sqrt(model.count)
        moved, noise = follows * model.source / sigma, follows**2 * model.source_variance
        borrowed = rows_borrowed(self.n, len(variances), variances.sum(), moved, noise)
        return {"slope": np.nan, "rows_borrowed": borrowed, "group_sd": np.nan}

    def fitted(
        self, draws: slice | Array = slice(None), rows: slice = slice(None)
    ) -> tuple[Array, Parameters]:
        beta, sigma = (self.posterior.sampled.flat(name)[draws] for name in ("beta", "sigma"))
        return beta[:, rows], {"sigma": sigma[:, None] / np.sqrt(self.model.count[rows])}

    def predictives(self) -> Iterator[Predictive]:
        if not self.integrates:
            yield from super().predictives()
            return
        beta, sigma, scales = map(self.posterior.sampled.flat, ("beta", "sigma", "delta_scale"))
        sd = sigma[:, None] * np.hypot(self.model.unit, scales.reshape(len(sigma), -1))
        for rows in blocks(len(self.y), len(sd)):
            yield Predictive(rows, self.model.source[rows], {"sigma": sd[:, rows]}, beta, True)

    def exact_loo(self) -> Array | None:
        if isinstance(self.posterior, Exact):
            return self.posterior.grid.leave_one_out()
        return Quadrature(self.model, self.hyperprior).leave_one_out() if self.hyperprior else None

    def other_rows(self, other: "MeansResult", same_values: bool) -> str | None:
        return None if same_values else "they were fitted to different target means"

    def as_source(self) -> SourceRecord:
        moments, sigma = self.posterior.moments, self.posterior.overall()["sigma"]
        coef = pd.Series(moments["estimate"], self.terms)
        return checked_record(coef, se=moments["std_error"], sigma=sigma)
