"""The rows of a regression, as every step after the formula takes them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.families import Family
from stantl.formula.design import Design
from stantl.formula.evaluate import CompleteCases


@dataclass(frozen=True)
class Rows:
    """A regression's complete rows, as arrays.

    Anything more that is known of each row, such as its stratum, entry time or group, belongs
    here too: add the field, name it in ``_OF_EACH_ROW``, and fill it in `of`.

    Attributes
    ----------
    design : Design
        What the columns mean, and how to compute them for other rows.
    family : Family
    x : array, shape (rows, columns)
        The design matrix. An intercept is its first column, even one that users do not see.
    y : array, shape (rows,) or (rows, 2)
    offset : array, shape (rows,)
    index : Index
        The rows' labels in the user's table.
    """

    design: Design
    family: Family
    x: Array
    y: Array
    offset: Array
    index: pd.Index

    _OF_EACH_ROW = ("x", "y", "offset", "index")

    @classmethod
    def of(cls, design: Design, family: Family, cases: CompleteCases, y: Array) -> "Rows":
        """Compute the design on a table's complete cases, whose response is ``y``."""
        index = cases.data.index[cases.complete]
        return cls(design, family, design.matrix(cases), y, design.offset(cases), index)

    def __len__(self) -> int:
        return len(self.y)

    def take(self, which: Array | slice) -> "Rows":
        """Some of the rows."""
        return replace(self, **{name: getattr(self, name)[which] for name in self._OF_EACH_ROW})

    @property
    def intercept(self) -> bool:
        """Whether the first column of ``x`` is the intercept."""
        return self.design.intercept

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
        """How many observations each row stands for: 1, or its trials."""
        return self.family.counts(self.y)

    def centred(self) -> "Rows":
        """With each predictor less its mean, if there is an intercept to take that up."""
        means = np.average(self.predictors, axis=0, weights=self.counts) * self.intercept
        return replace(self, x=self.x - np.pad(means, (self.slopes.start, 0)))
