"""Chained equations on a matrix, by scikit-learn's IterativeImputer. Importing this needs that.

A column holds standardised numbers, or a factor's codes plus FACTOR. The last column holds each
row's *lot*, a number in [0, 1) that decides its random draws. A row's imputation therefore depends
on nothing but that row, once the equations are fitted.

Every step before the final choice of a value is continuous in the table's numbers. So the rounding
error in which processors differ does not lead to other imputations.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np
from scipy import special
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import BayesianRidge, LogisticRegression

from stantl.checks import Array
from stantl.imputation.coding import COMPLETIONS, FACTOR

try:
    from sklearn.impute import IterativeImputer
except ImportError:  # before scikit-learn 1.10
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

_CYCLES = 5  # as in R's mice
_DONORS = 25  # the fewest rows whose residuals are drawn from
# A column that is multiplied by this is next to unpenalised. Shrinking the outcome's coefficient
# would weaken every association that the analysis then finds.
_UNSHRUNK = 10.0


class Equations:
    """Chained equations, fitted to a table with gaps. ``filled`` is that table without them.

    The table's last column is the lots, and the ``outcomes`` columns before it are the outcome.
    With ``every_column``, `fill` can also fill columns that had no gap in the table.
    """

    def __init__(self, table: Array, outcomes: int, seed: int, every_column: bool) -> None:
        chained = every_column or np.isnan(table).any(axis=0).sum() > 1
        self._imputer = IterativeImputer(
            _Draw(outcomes, np.random.SeedSequence(seed)),
            max_iter=_CYCLES if chained else 1,
            tol=0,
            initial_strategy="median",
            skip_complete=not every_column,
        )
        with _quickly():
            self.filled: Array = self._imputer.fit_transform(table)

    def fill(self, rows: Array) -> Array:
        """Return new ``rows``, laid out as the fitted table is, with their gaps filled."""
        with _quickly():
            return np.asarray(self._imputer.transform(rows))


@contextmanager
def _quickly() -> Iterator[None]:
    """Turn off scikit-learn's checks of arguments, and its warning that draws never settle."""
    with warnings.catch_warnings(), config_context(skip_parameter_validation=True):
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


class _Draw(BaseEstimator):
    """One variable's equation. It draws its own parameters, and gives only values that were seen.

    A factor has a logistic regression on a Bayesian bootstrap of the rows. A number has a Bayesian
    ridge regression, plus the residual of a row with a like prediction.
    """

    def __init__(self, outcomes: int, seed: np.random.SeedSequence) -> None:
        self.outcomes, self.seed = outcomes, seed

    def __sklearn_clone__(self) -> "_Draw":
        """The imputer makes a clone for each variable and cycle. Each gets its own random draws."""
        return _Draw(self.outcomes, self.seed.spawn(1)[0])

    def fit(self, x: Array, y: Array) -> Self:
        """Fit to the rows in which the variable was seen."""
        rng = np.random.default_rng(self.seed)
        self.values_ = np.unique(y)
        self.levels_ = {j: np.unique(x[:, j]) for j in np.flatnonzero(x[0, :-1] >= FACTOR)}
        # Evenly spaced lots stay evenly spaced, in an order that differs between equations.
        self.step_ = rng.integers(2**16) * COMPLETIONS + rng.integers(1, COMPLETIONS)
        self.shift_ = rng.random()
        columns = self._columns(x)
        self.centre_ = columns.mean(axis=0)
        if len(self.values_) > 1:
            (self._fit_factor if y[0] >= FACTOR else self._fit_number)(
                columns - self.centre_, y, rng
            )
        return self

    def _columns(self, x: Array) -> Array:
        """Return the equation's design matrix: a column of zeros, the numbers, and dummies."""
        numbers = np.delete(x[:, :-1], list(self.levels_), axis=1)
        numbers[:, numbers.shape[1] - self.outcomes :] *= _UNSHRUNK
        dummies = (1.5 * (x[:, [j]] == levels) for j, levels in self.levels_.items())
        return np.hstack([np.zeros((len(x), 1)), numbers, *dummies])

    def _fit_factor(self, x: Array, y: Array, rng: np.random.Generator) -> None:
        """Set ``coef_`` by a penalised logistic regression on a Bayesian bootstrap of the rows."""
        model, variance = LogisticRegression(tol=1e-3, max_iter=2000), min(1, 5 / x.shape[1])
        is_recent = "alpha" in model.get_params()  # scikit-learn 1.10 states the penalty so
        model.set_params(**{"alpha": 1 / variance} if is_recent else {"C": variance})
        model.fit(x, y.astype(int), sample_weight=rng.dirichlet(np.ones(len(y))) * len(y))
        coef = np.column_stack([model.intercept_, model.coef_])
        self.coef_ = np.vstack([0 * coef, coef]).T if len(coef) == 1 else coef.T

    def _fit_number(self, x: Array, y: Array, rng: np.random.Generator) -> None:
        """Draw ``coef_`` from a Bayesian ridge fit, and keep its residuals in bands of fit."""
        model = BayesianRidge(lambda_2=0.05, tol=1e-2).fit(x, y)
        noise = np.append(len(y) ** -0.5 / np.sqrt(model.alpha_), np.zeros(x.shape[1]))
        self.coef_ = np.append(model.intercept_, model.coef_) + noise * rng.standard_normal()
        sizes, axes = np.linalg.eigh(model.sigma_)
        # The symmetric root is unique, whereas rounding can flip or rotate the eigenvectors.
        self.coef_[1:] += axes * np.sqrt(sizes.clip(0)) @ axes.T @ rng.standard_normal(len(sizes))
        leverage = model.alpha_ * np.sum(x @ model.sigma_ * x, axis=1) + 1 / len(y)
        fitted = x @ model.coef_ + model.intercept_
        residuals = (y - fitted) / np.sqrt(np.maximum(1 - leverage, 0.01))
        # Predictions that differ only by rounding are ties, which are broken at random.
        bands = np.array_split(np.argsort(fitted + 1e-7 * rng.random(len(y))), _bands(len(y)))
        self.edges_ = np.array([fitted[band[0]] for band in bands[1:]])
        self.residuals_ = [np.sort(residuals[band]) for band in bands]

    def predict(self, x: Array) -> Array:
        """Return an imputed value for each row, which its lot picks among the values seen."""
        lots, chosen = (x[:, -1] * self.step_ + self.shift_) % 1, np.zeros(len(x), int)
        if len(self.values_) > 1:
            linear = self.coef_[0] + (self._columns(x) - self.centre_) @ self.coef_[1:]
            if linear.ndim == 2:
                chosen = np.sum(special.softmax(linear, 1).cumsum(1)[:, :-1] < lots[:, None], 1)
            else:
                band = np.searchsorted(self.edges_, linear)
                for at, residuals in enumerate(self.residuals_):
                    linear[band == at] += residuals[(lots[band == at] * len(residuals)).astype(int)]
                chosen = np.searchsorted((self.values_[1:] + self.values_[:-1]) / 2, linear)
        return self.values_[chosen]


def _bands(rows: int) -> int:
    return int(np.clip(rows // _DONORS, 1, 50))
