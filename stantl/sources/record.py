"""The Source: a study's coefficients and their uncertainty, without its rows."""

import copy
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stantl import checks
from stantl.errors import InputError, listing
from stantl.families import MEANINGS, check_ratios, suits
from stantl.formula import syntax
from stantl.sources import covariance
from stantl.sources.details import Details
from stantl.storage import source_file


class Source:
    """The estimates of a source study. It holds no rows of data.

    Parameters
    ----------
    coef : Series, dict or array
        Coefficients by term name. NaN marks an aliased term. An array has no names, and is
        taken in the order of the formula's columns.
    cov : DataFrame or array, optional
        Their covariance, as software prints it. A labelled one is aligned by name.
    se : Series, dict, array or float, optional
        Their standard errors, if there is no ``cov``. With neither, the source is exact.
    sigma : float, optional
        The source's residual standard deviation.
    n : int, optional
        The source's number of rows.
    family : str, optional
        "gaussian", "student_t", "bernoulli", "binomial", "poisson", "negative_binomial" or "cox".
        A fit whose coefficients mean something else then refuses this source.
    response : str, optional
        The source's response, such as ``"log(price)"``. A fit of another one then warns.
    baseline : dict, optional
        The reference level of each factor, where the term names leave it in doubt.

    Examples
    --------
    >>> est = Source({"(Intercept)": 0.4, "educ": 0.08}, se={"(Intercept)": 0.1, "educ": 0.007})
    >>> est.summary()["term"].tolist()
    ['(Intercept)', 'educ']
    """

    def __init__(
        self,
        coef: Any,
        cov: Any = None,
        *,
        se: Any = None,
        sigma: float | None = None,
        n: int | None = None,
        family: str | None = None,
        response: str | None = None,
        baseline: Mapping[str, Any] | None = None,
    ) -> None:
        self.coef, labelled = named_vector(coef, "coef")
        if not labelled and _has_labels(cov) and len(cov.columns) == len(self.coef):
            self.coef.index, labelled = _labels(cov.columns, "cov"), True
        if np.isinf(self.coef).any() or self.coef.isna().all():
            bad = self.coef.index[~np.isfinite(self.coef)]
            raise InputError(f"coef is not finite for {listing(bad[:100])}.")
        self.sigma = checks.optional_positive(sigma, "sigma")
        self.n = None if n is None else checks.whole(n, "n")
        checks.one_of(family, (None, *MEANINGS), "family")
        self.family = family
        self.response = None if response is None else str(response)
        self.se = None if se is None else self._checked_se(se)
        self.cov = None if cov is None else self._checked_cov(cov)
        if self.cov is not None:
            self._take_se_from(self.cov)
        self._details = Details(labelled, baseline=baseline_levels(baseline))

    @classmethod
    def from_means(cls, means: Any, *, n: int, sigma: float | None = None) -> "Source":
        """The first stage of the normal-means problem.

        Parameters
        ----------
        means : Series, dict or array
            The source's sample means.
        n : int
            The number of observations behind each.
        sigma : float, optional
            The standard deviation of one observation.

        Examples
        --------
        >>> Source.from_means([0.1, 2.0], n=100, sigma=1.0).se.tolist()
        [0.1, 0.1]
        """
        n, sigma = checks.whole(n, "n"), checks.optional_positive(sigma, "sigma")
        return cls(means, se=None if sigma is None else sigma / np.sqrt(n), sigma=sigma, n=n)

    def summary(self, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """One row a term: ``term, estimate, std_error, conf_low, conf_high``.

        Intervals are normal. ``std_error`` is NaN where it was not given, and for a term that
        the source's rows could not tell from others. ``exponentiate`` gives odds, rate or hazard
        ratios; as in broom, ``std_error`` stays on the log scale.
        """
        reach = special.ndtri(0.5 + checks.positive(level, "level", below=1) / 2)
        coef = self.coef.to_numpy()
        se = np.full(len(coef), np.nan) if self.se is None else self.se.to_numpy()
        if self._details.unknown is not None:
            se = np.where(self._details.unknown.any(axis=1), np.nan, se)
        se = np.where(np.isnan(coef), np.nan, se)
        columns = {"estimate": coef, "std_error": se}
        limits = {"conf_low": coef - reach * se, "conf_high": coef + reach * se}
        table = pd.DataFrame({"term": self.coef.index.astype(str), **columns, **limits})
        if exponentiate:
            check_ratios(self.family, self.response)
            table[["estimate", *limits]] = np.exp(table[["estimate", *limits]])
        return table

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write readable JSON, which `stantl.load` and ``source=`` read. The write is atomic."""
        facts = {name: getattr(self, name) for name in source_file.FACTS}
        source_file.write(
            path, source_file.Saved(self.coef, self.cov, self.se, facts, self._details)
        )

    @classmethod
    def _from_saved(cls, saved: source_file.Saved) -> "Source":
        source = cls(saved.coef, saved.cov, se=saved.se, **saved.facts)
        source._details = saved.details
        return source

    def __repr__(self) -> str:
        known = "covariance" if self.cov is not None else "standard errors"
        facts = [f"{len(self.coef):,} terms", "no uncertainty" if self.se is None else known]
        facts += [f"{k}={v:.6g}" for k, v in (("n", self.n), ("sigma", self.sigma)) if v]
        facts += [self.family] if self.family else []
        return "\n".join([f"<stantl.Source: {', '.join(facts)}>", *self._details.sentences()])

    @property
    def _has_sigma(self) -> bool:
        """Whether it is known to be a linear model."""
        return self.family is not None and suits(self.family, "gaussian")

    def _copy(self) -> "Source":
        """A copy whose attributes and details can be rebound."""
        other = copy.copy(self)
        other._details = copy.copy(self._details)
        return other

    def _checked_se(self, se: Any) -> pd.Series:
        if np.isscalar(se):
            se = np.full(len(self.coef), se)
        values, labelled = named_vector(se, "se")
        if labelled:
            self._require_names(values.index, "se")
            values = values.reindex(self.coef.index)
        elif len(values) != len(self.coef):
            raise InputError(f"se has {len(values)} values, but coef has {len(self.coef)}.")
        values.index = self.coef.index
        if (bad := self.coef.notna() & ~(np.isfinite(values) & (values >= 0))).any():
            raise InputError(f"se is missing, negative or infinite for {listing(bad.index[bad])}.")
        return values.where(self.coef.notna(), 0.0)

    def _checked_cov(self, cov: Any) -> pd.DataFrame:
        names, live = self.coef.index, self.coef.notna().to_numpy()
        checks.within_limit(len(names), checks.MAX_TERMS + 1, "Terms with a covariance")
        if isinstance(cov, Mapping):
            cov = pd.DataFrame(cov)
        if _has_labels(cov):
            columns = _labels(cov.columns, "cov")
            unlabelled_rows = _is_positional(cov.index) and len(cov) == len(columns)
            rows = columns if unlabelled_rows else _labels(cov.index, "cov")
            self._require_names(columns, "cov")
            self._require_names(rows, "cov")
            cov = cov.set_axis(rows).set_axis(columns, axis=1).reindex(index=names, columns=names)
        values = checks.floats(cov, "cov")
        if values.shape == (len(names), len(names)):
            values = values[np.ix_(live, live)]
        if values.shape != (live.sum(), live.sum()):
            raise InputError(f"cov has shape {values.shape}, but coef has {len(names)} terms.")
        full = np.zeros((len(names), len(names)))
        full[np.ix_(live, live)] = covariance.repaired(values, list(map(str, names[live])))
        return pd.DataFrame(full, names, names, copy=False)

    def _take_se_from(self, cov: pd.DataFrame) -> None:
        implied = pd.Series(np.sqrt(np.diag(cov)), self.coef.index)
        if self.se is not None:
            # One printed digit can be off by half; more than that is another model's matrix.
            apart = (self.se > 0) & ~(implied / self.se).between(0.49, 1.51)
            if apart.any():
                raise InputError(
                    f"cov and the standard errors disagree on {listing(apart.index[apart])}. "
                    "cov must be the covariance of these coefficients, not their correlation."
                )
        self.se = implied

    def _require_names(self, given: pd.Index, what: str) -> None:
        if len(lacking := self.coef.index[self.coef.notna()].difference(given)):
            raise InputError(
                f"{what} has no entry for {listing(lacking)}; it has {listing(given)}."
            )
        if len(extra := given.difference(self.coef.index)):
            raise InputError(f"{what} has {listing(extra)}, which coef lacks.")


def named_vector(values: Any, what: str) -> tuple[pd.Series, bool]:
    """Numbers as a Series, and whether they came with names."""
    if isinstance(values, Mapping):
        values = pd.Series(list(values.values()), [str(key) for key in values], dtype=object)
    if hasattr(values, "__len__"):
        checks.within_limit(len(values), checks.MAX_MEANS, f"Values in {what}")
    numbers = checks.floats(values, what)
    if numbers.ndim != 1 or not len(numbers):
        raise InputError(f"{what} must be a vector of numbers, but has shape {numbers.shape}.")
    labelled = isinstance(values, pd.Series) and not _is_positional(values.index)
    return pd.Series(numbers, _labels(values.index, what) if labelled else None), labelled


def baseline_levels(baseline: Mapping[str, Any] | None) -> dict[str, str]:
    """A caller's reference levels, keyed as expressions are."""
    if not isinstance(baseline, Mapping | None):
        raise InputError("baseline must be a dict such as {'region': 'north'}.")
    return {syntax.quote(str(k)): syntax.level_text(v) for k, v in (baseline or {}).items()}


def _is_positional(index: pd.Index) -> bool:
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def _has_labels(cov: Any) -> bool:
    return isinstance(cov, pd.DataFrame) and not _is_positional(cov.columns)


def _labels(index: pd.Index, what: str) -> pd.Index:
    names = pd.Index([str(name).strip() for name in index], dtype=object)
    checks.unique_names(names, what)
    return names
