"""What a model predicts for rows that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from stantl.checks import Array
from stantl.validation.concordance import Ranking

Times: TypeAlias = float | Sequence[float] | None


@dataclass
class Predictions:
    """One model's, with a column for each row. What the model cannot give is NaN."""

    score: Array  # the linear predictor with its offset, up to a constant
    expected: Array  # the response's mean; for survival, the cumulative hazard at the row's exit
    covered: Array  # 1 if the prediction interval holds the response
    surviving: Array  # the chance of that, shaped (times, rows); empty unless times were asked
    left_out: Ranking | None = None  # if each row has coefficients of its own
    order: Array | None = None  # by which to group rows, if their predictions leak their outcomes
    apparent: "Predictions | None" = None  # if they are left out: those of the whole fit
    parameters: float = 0.0  # and its effective number of coefficients
    # For a source with no whole baseline hazard: one time, and the cumulative hazards at it.
    horizon: tuple[float, Array] | None = None

    @classmethod
    def of_score(cls, score: Array, times: Sequence[float]) -> "Predictions":
        """Of a model that can rank rows, and nothing more. The arrays can be filled in."""
        unknown = np.full((2 + len(times), len(score)), np.nan)
        return cls(score, unknown[0], unknown[1], unknown[2:])

    @property
    def ranking(self) -> Ranking:
        """What the AUC and the c-index compare."""
        return self.left_out or Ranking(self.score)
