"""scikit-learn estimators that fit with stantl. Importing this module needs scikit-learn."""

import copy
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from stantl import checks
from stantl.api import fit_regression
from stantl.api.columns_as_terms import design_of, on_columns
from stantl.checks import Array
from stantl.errors import InputError, listing, missing_extra
from stantl.formula import syntax
from stantl.formula.frames import as_frame
from stantl.formula.weights import Weights
from stantl.priors import PriorLike

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import Tags, check_random_state, multiclass, validation
except ImportError:
    raise missing_extra(
        "This is stantl.estimators", "scikit-learn 1.6 or later", "sklearn"
    ) from None

__all__ = ["TransferClassifier", "TransferRegressor"]
_Seed = int | np.random.RandomState | None
_REGRESSIONS = ("gaussian", "student_t", "poisson", "negative_binomial")


class _Transfer(BaseEstimator):
    """What the regressor and the classifier share."""

    source: object
    prior: PriorLike
    chains: int
    draws: int
    random_state: _Seed

    def __sklearn_clone__(self) -> Self:
        """Return an unfitted copy with the same source, which a clone of it would unfit."""
        settings = self.get_params(deep=False)
        source = settings.pop("source")
        return type(self)(source, **copy.deepcopy(settings))

    def _table(self, x: object, reset: bool) -> pd.DataFrame:
        """Return ``x`` as a DataFrame, checked against the fitted columns unless ``reset``.

        Only a table with named columns may hold text. An array's columns are numbered.
        """
        names = list(getattr(x, "columns", ()))
        if not (names and all(isinstance(name, str) for name in names)):
            least = 2 if reset else 1
            values = validation.validate_data(
                self, x, reset=reset, dtype=float, ensure_min_samples=least
            )
            return pd.DataFrame(values)
        validation.validate_data(self, x, reset=reset, skip_check_array=True)
        table = as_frame(x, "X").reset_index(drop=True)
        if gaps := list(table.columns[table.isna().any()]):
            raise InputError(
                f"X has missing values (NaN) in {listing(gaps)}. Impute them first, or use "
                "stantl.fit with impute=."
            )
        return table

    def _fit(
        self, table: pd.DataFrame, y: Array, weights: Weights, family: str, event: object = None
    ) -> None:
        """Set ``fit_``, ``coef_`` and ``intercept_``. ``event`` is a classifier's second class."""
        validation.check_consistent_length(table, y)
        source, self._columns, terms = on_columns(self.source, table.columns, family)
        name = "y"
        while name in self._columns:
            name += "_"
        response = name if event is None else f"I({name} == {syntax.level_text(event)!r})"
        data = table.set_axis(self._columns, axis=1).assign(**{name: y})
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        self.fit_ = fit_regression.fit(
            f"{response} ~ {terms}",
            data,
            source,
            prior=self.prior,
            family=family,
            weights=None if weights is None else np.asarray(weights),
            chains=self.chains,
            draws=self.draws,
            seed=seed,
            progress=False,
        )
        intercept, *slopes = self.fit_.coef
        keys = [[atom.key for atom in atoms] for atoms in design_of(self.fit_).columns[1:]]
        wanted = [[syntax.quote(name)] for name in self._columns]
        order = map(keys.index, wanted) if sorted(keys) == sorted(wanted) else range(len(keys))
        self.intercept_: float | Array = float(intercept)
        self.coef_ = np.array(slopes)[list(order)]

    def _mean(self, x: object) -> Array:
        """Return the posterior mean of each row's expected response."""
        validation.check_is_fitted(self, "fit_")
        table = self._table(x, reset=False).set_axis(self._columns, axis=1)
        return self.fit_.predict(table, interval=None)["estimate"].to_numpy()


class TransferRegressor(RegressorMixin, _Transfer):
    """A linear or log-linear regression that borrows from a source.

    Parameters
    ----------
    source
        Anything that `stantl.fit` takes as one source, or a network's last layer. An array's
        columns are the source's terms, in order. A DataFrame's are matched by name, and one that
        the source does not use is a new term.
    prior, chains, draws
        As in `stantl.fit`.
    family : {"gaussian", "student_t", "poisson", "negative_binomial"}
        The likelihood. The last two are log-linear models of counts.
    random_state : int or RandomState, optional
        Makes the fit repeatable on the same engine and machine.

    Attributes
    ----------
    coef_ : array, shape (terms,)
        Posterior means, in the order of X's columns. If a DataFrame's columns are not themselves
        the terms, as with factors, they are in the order of ``fit_.coef``.
    intercept_ : float
        The posterior mean of the intercept.
    fit_ : Fit
        The whole posterior, with intervals.

    Examples
    --------
    >>> model = TransferRegressor(est, random_state=1).fit(small[["x", "z"]].values, small["y"])
    >>> model.coef_.round().tolist()
    [2.0, -2.0]
    """

    def __init__(
        self,
        source: object = None,
        *,
        prior: PriorLike = "horseshoe",
        family: str = "gaussian",
        chains: int = 4,
        draws: int = 1000,
        random_state: _Seed = None,
    ) -> None:
        self.source, self.prior, self.family = source, prior, family
        self.chains, self.draws, self.random_state = chains, draws, random_state

    def fit(self, X: object, y: object, sample_weight: Weights = None) -> Self:
        """Sample the posterior, and return the estimator.

        Parameters
        ----------
        X : DataFrame or array, shape (rows, columns)
            The predictors, with no missing values. Only a DataFrame may hold text.
        y : array, shape (rows,)
            The response.
        sample_weight : array, shape (rows,), optional
            Sampling weights, as in `stantl.fit`. They are not counts of rows.
        """
        checks.one_of(self.family, _REGRESSIONS, "family")
        table = self._table(X, reset=True)
        self._fit(table, _vector(y, self).astype(float), sample_weight, self.family)
        return self

    def predict(self, X: object) -> Array:
        """Return the posterior mean of each row's response, shaped (rows,)."""
        return self._mean(X)


class TransferClassifier(ClassifierMixin, _Transfer):
    """A logistic regression of two classes that borrows from a source.

    The parameters are those of `TransferRegressor`, less ``family``. The source must give the log
    odds of ``classes_[1]``, unless it knows its own labels.

    Attributes
    ----------
    classes_ : array, shape (2,)
        The two labels, sorted. The second is the event.
    coef_ : array, shape (1, terms)
        The posterior means of the log odds ratios, ordered as in `TransferRegressor`.
    intercept_ : array, shape (1,)
        The posterior mean of the intercept.
    fit_ : Fit
        The whole posterior, with intervals.

    Examples
    --------
    >>> model = TransferClassifier(random_state=1).fit(small[["x", "z"]], small["y"] > 1)
    >>> model.predict_proba(small[["x", "z"]]).shape
    (60, 2)
    """

    def __init__(
        self,
        source: object = None,
        *,
        prior: PriorLike = "horseshoe",
        chains: int = 4,
        draws: int = 1000,
        random_state: _Seed = None,
    ) -> None:
        self.source, self.prior = source, prior
        self.chains, self.draws, self.random_state = chains, draws, random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: object, y: object, sample_weight: Weights = None) -> Self:
        """Sample the posterior, and return the estimator.

        Parameters
        ----------
        X : DataFrame or array, shape (rows, columns)
            The predictors, with no missing values. Only a DataFrame may hold text.
        y : array, shape (rows,)
            The labels, of exactly two classes.
        sample_weight : array, shape (rows,), optional
            Sampling weights, as in `stantl.fit`. They are not counts of rows.
        """
        table, labels = self._table(X, reset=True), _vector(y, self)
        multiclass.check_classification_targets(labels)
        self.classes_ = np.unique(labels)
        if (count := len(self.classes_)) != 2:
            raise InputError(
                f"Only binary classification is supported, but y has {count} "
                f"{'class' if count == 1 else 'classes'}."
            )
        if np.array_equal(self.classes_, [0, 1]):
            self._fit(table, labels.astype(float), sample_weight, "bernoulli")
        else:  # a source that knows its labels is then matched to these
            self._fit(table, labels, sample_weight, "bernoulli", self.classes_[1])
        self.coef_, self.intercept_ = self.coef_[None], np.array([self.intercept_])
        return self

    def predict_proba(self, X: object) -> Array:
        """Return the posterior mean of each class's probability, shaped (rows, 2)."""
        risk = self._mean(X)
        return np.column_stack([1 - risk, risk])

    def decision_function(self, X: object) -> Array:
        """Return the log odds of `predict_proba`, shaped (rows,)."""
        return special.logit(self._mean(X).clip(1e-300, 1 - 2e-16))

    def predict(self, X: object) -> Array:
        """Return the likelier class of each row, shaped (rows,)."""
        is_event = self._mean(X) > 0.5
        return self.classes_[is_event.astype(int)]


def _vector(y: object, estimator: BaseEstimator) -> Array:
    """Return the response as a vector with no gaps, or raise scikit-learn's own error."""
    if y is None:
        kind = type(estimator).__name__
        raise InputError(f"{kind} requires y to be passed, but the target y is None.")
    values = validation.check_array(y, ensure_2d=False, dtype=None, input_name="y")
    return validation.column_or_1d(values, warn=True)
