"""The change of columns under which products, powers and splines get a sensible prior."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from stantl.checks import Array


@dataclass
class Centring:
    """The prior's columns are Z = X T, so the user's coefficients are β = T γ.

    T is the identity but for one block. With age in years, the column of age:sex becomes a
    multiple of (age − its mean)(sex − its mean), and a change in it is one δ instead of three
    that nearly cancel.
    """

    columns: Array  # the design's columns that the block involves, lower orders first
    block: Array  # upper triangular

    def of_columns(self, x: Array) -> Array:
        """Return the prior's columns Z = X T, for the design matrix ``x``."""
        z = x.copy(order="F")
        z[:, self.columns] = x[:, self.columns] @ self.block
        return z

    def to_user(self, gamma: Array) -> Array:
        """Return the user's coefficients T γ. ``gamma`` has a row for each design column."""
        beta = gamma.copy()
        beta[self.columns] = self.block @ gamma[self.columns]
        return beta

    def from_user(self, beta: Array) -> Array:
        """Return the prior's coefficients T⁻¹ β. ``beta`` has a row for each design column."""
        gamma = np.array(beta, dtype=float)
        if gamma.size:
            gamma[self.columns] = linalg.solve_triangular(self.block, gamma[self.columns])
        return gamma


@dataclass
class Basis:
    """The map from the design's columns to the model's: centred if need be, and then scaled."""

    scale: Array
    centring: Centring | None = None

    def of_columns(self, x: Array) -> Array:
        """The model's columns, from the design matrix."""
        return (self.centring.of_columns(x) if self.centring else x) / self.scale

    def to_user(self, coef: Array) -> Array:
        """The user's coefficients from the model's, each shaped (columns,) or (columns, any)."""
        coef = (coef.T / self.scale).T
        return self.centring.to_user(coef) if self.centring else coef

    def from_user(self, coef: Array) -> Array:
        """The model's coefficients from the user's, which is the inverse of `to_user`."""
        return ((self.centring.from_user(coef) if self.centring else coef).T * self.scale).T
