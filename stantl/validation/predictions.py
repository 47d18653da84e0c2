"""What a model predicts for rows that it has not seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from stantl.checks import Array
from stantl.validation.concordance import Ranking

Times: TypeAlias = float | Sequence[float] | None


@dataclass
class Predictions:
    """One model's predictions, with rows on the last axis. What the model cannot give is NaN."""

    score: Array  # the linear predictor with its offset, up to a constant
    expected: Array  # the response's mean; for survival, the cumulative hazard at the row's exit
    covered: Array  # 1 if the prediction interval holds the response
    surviving: Array  # the chance of surviving each time that was asked for, shaped (times, rows)
    left_out: Ranking | None = None  # if each row has coefficients of its own
    # A score by which to group rows at each time, if their predictions leak their outcomes.
    order: Array | None = None
    # For left-out rows: gives the whole fit's predictions, and its effective number of terms.
    apparent: Callable[[], tuple["Predictions", float]] | None = None
    at_times: Sequence[Ranking] = ()  # ``left_out`` for the risk by each time, if strata alter it
    # For a source with no whole baseline hazard: one time, and the cumulative hazards at it.
    horizon: tuple[float, Array] | None = None
    has_scale: bool = True  # False if ``score`` is points, which have no calibration slope

    @classmethod
    def of_score(cls, score: Array, times: Sequence[float]) -> "Predictions":
        """Return predictions that have only a ``score``. The rest is NaN, and can be filled in."""
        unknown = np.full((2 + len(times), len(score)), np.nan)
        return cls(score, unknown[0], unknown[1], unknown[2:])

    @classmethod
    def averaged(cls, each: Sequence["Predictions"]) -> "Predictions":
        """The mean over imputations, for a plot."""
        found = cls(
            np.mean([one.score for one in each], axis=0),
            np.mean([one.expected for one in each], axis=0),
            np.mean([one.covered for one in each], axis=0),
            np.mean([one.surviving for one in each], axis=0),
        )
        if orders := [one.order for one in each if one.order is not None]:
            found.order = np.mean(orders, axis=0)
        return found

    def take(self, rows: Array) -> "Predictions":
        """Return the predictions of some of the rows."""
        apparent = self.apparent
        return Predictions(
            self.score[rows],
            self.expected[rows],
            self.covered[rows],
            self.surviving[:, rows],
            self.left_out and self.left_out.take(rows),
            None if self.order is None else self.order[:, rows],
            apparent and (lambda: (apparent()[0].take(rows), apparent()[1])),
            [ranking.take(rows) for ranking in self.at_times],
            self.horizon and (self.horizon[0], self.horizon[1][rows]),
            self.has_scale,
        )

    @property
    def ranking(self) -> Ranking:
        """The ranking of the rows that the AUC and the c-index judge."""
        return self.left_out or Ranking(self.score)
