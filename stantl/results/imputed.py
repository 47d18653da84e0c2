"""The result of a regression that was fitted to several imputations of its rows."""

from dataclasses import dataclass, field, fields

import numpy as np

from stantl.imputation.imputer import Imputer
from stantl.results.regression import RegressionResult
from stantl.sampling.draws import Sampled


@dataclass
class ImputedResult(RegressionResult):
    """A fit that pools the imputations' posteriors. Its rows hold every imputation's values."""

    _parts: list[RegressionResult] = field(default_factory=list)
    _imputer: Imputer | None = None

    @classmethod
    def of(cls, parts: list[RegressionResult], imputer: Imputer) -> "ImputedResult":
        """Return the pooled result of ``parts``, one fit for each imputation.

        There is only one part if the rows had no gaps.
        """
        first = parts[0]
        shared = {one.name: getattr(first, one.name) for one in fields(RegressionResult)}
        shared["competitors"] = {
            label: cls.of([part.competitors[label] for part in parts], imputer)
            for label in first.competitors
        }
        pooled = cls(**shared, _parts=parts, _imputer=imputer)
        if len(first.source_names) > 1:  # their weights differ between imputations
            pooled.source = np.mean([part.source for part in parts], axis=0)
        pooled.posterior = Sampled.pooled([part.posterior for part in parts])
        pooled.rows = first.rows.completed([part.rows.x for part in parts])
        pooled.recipe, pooled._refits = None, {}
        return pooled

    @property
    def parts(self) -> list[RegressionResult]:
        return self._parts

    @property
    def imputer(self) -> Imputer | None:
        return self._imputer

    @property
    def title(self) -> str:
        return super().title + f", {len(self.parts)} imputations" * (len(self.parts) > 1)

    def transfer_facts(self) -> dict[str, float]:
        # What the gaps cost is no part of what the source was worth.
        borrowed = np.mean([part.transfer_facts()["rows_borrowed"] for part in self.parts])
        return super().transfer_facts() | {"rows_borrowed": float(borrowed)}
