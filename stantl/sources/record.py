"""The plain record of a source: its coefficients, their uncertainty, and what else is known."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stantl import checks
from stantl.errors import InputError, listing
from stantl.families import FAMILIES, suits
from stantl.formula import syntax
from stantl.sources import covariance
from stantl.sources.details import Details

TAKEN_AS_EXACT = (
    "The source has no covariance or standard errors, so it is taken as exact, and intervals leave "
    "out its error. If you have them, pass as_source(..., se=...)."
)


@dataclass(eq=False)
class SourceRecord:
    """What the public `Source` wraps. Its fields are described there.

    `checked_record` makes one from a caller's values. If ``cov`` is set, so is ``se``.
    """

    coef: pd.Series
    cov: pd.DataFrame | None = None
    se: pd.Series | None = None
    sigma: float | None = None
    n: int | None = None
    family: str | None = None
    response: str | None = None
    details: Details = field(default_factory=Details)
    # If it is a Cox model for each of several events: those, by label. ``coef`` is then for show.
    causes: dict[str, "SourceRecord"] = field(default_factory=dict)
    cause: str = ""  # the one of them that is of interest, if the source says

    @property
    def is_linear(self) -> bool:
        """Whether the source is known to be a linear model."""
        return self.family is not None and suits(self.family, "gaussian")

    @property
    def has_baseline(self) -> bool:
        """Whether the source is known to have a baseline hazard in place of an intercept."""
        return self.family is not None and FAMILIES[self.family].has_baseline

    @property
    def has_causes(self) -> bool:
        """Whether it is known to model one of several competing events."""
        return self.family is not None and FAMILIES[self.family].has_causes

    def described(self) -> list[str]:
        """Return lines for printing: the source's size and kind, then sentences on its details."""
        if self.causes:
            each = (
                f"Cause {k!r}: {line}" for k, v in self.causes.items() for line in v.described()
            )
            return [f"a Cox model for each of the causes {listing(self.causes)}", *each]
        known = "covariance" if self.cov is not None else "standard errors"
        facts = [f"{len(self.coef):,} terms", "no uncertainty" if self.se is None else known]
        facts += [f"{k}={v:.6g}" for k, v in (("n", self.n), ("sigma", self.sigma)) if v]
        facts += [self.family] if self.family else []
        return [", ".join(facts), *self.details.sentences()]

    def warnings(self) -> list[str]:
        """Return the text of every warning about the source itself, whether or not yet given."""
        return [*self.details.warnings, *[TAKEN_AS_EXACT] * (self.se is None)]

    def copy(self) -> "SourceRecord":
        """A copy whose fields and details can be rebound. It shares their values."""
        return replace(self, details=replace(self.details))


def checked_record(
    coef: Any,
    cov: Any = None,
    *,
    se: Any = None,
    sigma: float | None = None,
    n: int | None = None,
    family: str | None = None,
    response: str | None = None,
    baseline: Mapping[str, Any] | None = None,
) -> SourceRecord:
    """Check the arguments of `Source`, align them by name, and return them as a SourceRecord."""
    coef, labelled = named_vector(coef, "coef")
    if not labelled and _has_labels(cov) and len(cov.columns) == len(coef):
        coef.index, labelled = _labels(cov.columns, "cov"), True
    if np.isinf(coef).any() or coef.isna().all():
        raise InputError(f"coef is not finite for {listing(coef.index[~np.isfinite(coef)][:100])}.")
    sigma, n = checks.optional_positive(sigma, "sigma"), None if n is None else checks.whole(n, "n")
    checks.one_of(family, (None, *FAMILIES), "family")
    se = None if se is None else _checked_se(coef, se)
    if cov is not None:
        cov = _checked_cov(coef, cov)
        se = _se_from(cov, se)
    response = None if response is None else str(response)
    details = Details(labelled, stated_references=reference_levels(baseline))
    return SourceRecord(coef, cov, se, sigma, n, family, response, details)


def _checked_se(coef: pd.Series, se: Any) -> pd.Series:
    """Check the standard errors, and return them on ``coef``'s index, with 0 where coef is NaN."""
    if np.isscalar(se):
        se = np.full(len(coef), se)
    values, labelled = named_vector(se, "se")
    if labelled:
        _require_names(coef, values.index, "se")
        values = values.reindex(coef.index)
    elif len(values) != len(coef):
        raise InputError(f"se has {len(values)} values, but coef has {len(coef)}.")
    values.index = coef.index
    if (bad := coef.notna() & ~(np.isfinite(values) & (values >= 0))).any():
        raise InputError(f"se is missing, negative or infinite for {listing(bad.index[bad])}.")
    return values.where(coef.notna(), 0.0)


def _checked_cov(coef: pd.Series, cov: Any) -> pd.DataFrame:
    """Check a covariance, and return it on ``coef``'s index, with zeros where coef is NaN."""
    names, live = coef.index, coef.notna().to_numpy()
    checks.within_limit(len(names), checks.MAX_TERMS + 1, "Terms with a covariance")
    if isinstance(cov, Mapping):
        cov = pd.DataFrame(cov)
    if _has_labels(cov):
        columns = _labels(cov.columns, "cov")
        unlabelled_rows = _is_positional(cov.index) and len(cov) == len(columns)
        rows = columns if unlabelled_rows else _labels(cov.index, "cov")
        _require_names(coef, columns, "cov")
        _require_names(coef, rows, "cov")
        cov = cov.set_axis(rows).set_axis(columns, axis=1).reindex(index=names, columns=names)
    values = checks.floats(cov, "cov")
    if values.shape == (len(names), len(names)):
        values = values[np.ix_(live, live)]
    if values.shape != (live.sum(), live.sum()):
        raise InputError(f"cov has shape {values.shape}, but coef has {len(names)} terms.")
    full = np.zeros((len(names), len(names)))
    full[np.ix_(live, live)] = covariance.repaired(values, list(map(str, names[live])))
    return pd.DataFrame(full, names, names, copy=False)


def _se_from(cov: pd.DataFrame, se: pd.Series | None) -> pd.Series:
    """The covariance's standard errors, which must agree with any that were given."""
    implied = pd.Series(np.sqrt(np.diag(cov)), cov.index)
    # One printed digit can be off by half; more than that is another model's matrix.
    if se is not None and (apart := (se > 0) & ~(implied / se).between(0.49, 1.51)).any():
        raise InputError(
            f"cov and the standard errors disagree on {listing(apart.index[apart])}. "
            "cov must be the covariance of these coefficients, not their correlation."
        )
    return implied


def _require_names(coef: pd.Series, given: pd.Index, what: str) -> None:
    if len(lacking := coef.index[coef.notna()].difference(given)):
        raise InputError(f"{what} has no entry for {listing(lacking)}; it has {listing(given)}.")
    if len(extra := given.difference(coef.index)):
        raise InputError(f"{what} has {listing(extra)}, which coef lacks.")


def named_vector(values: Any, what: str) -> tuple[pd.Series, bool]:
    """Return ``values`` as a Series of floats, and whether they came with names.

    ``what`` is the argument's name, for errors.
    """
    if isinstance(values, Mapping):
        values = pd.Series(list(values.values()), [str(key) for key in values], dtype=object)
    if hasattr(values, "__len__"):
        checks.within_limit(len(values), checks.MAX_MEANS, f"Values in {what}")
    numbers = checks.floats(values, what)
    if numbers.ndim != 1 or not len(numbers):
        raise InputError(f"{what} must be a vector of numbers, but has shape {numbers.shape}.")
    labelled = isinstance(values, pd.Series) and not _is_positional(values.index)
    return pd.Series(numbers, _labels(values.index, what) if labelled else None), labelled


def reference_levels(baseline: Mapping[str, Any] | None) -> dict[str, str]:
    """Check the caller's ``baseline=``, and return it as {factor's key: reference level}."""
    if not isinstance(baseline, Mapping | None):
        raise InputError("baseline must be a dict such as {'region': 'north'}.")
    if any(
        isinstance(k, Real) and isinstance(v, float) and 0 < v < 1
        for k, v in (baseline or {}).items()
    ):
        raise InputError(
            "baseline= names each factor's reference level. A Cox model's baseline survival is "
            "given as survival=."
        )
    return {syntax.quote(str(k)): syntax.level_text(v) for k, v in (baseline or {}).items()}


def _is_positional(index: pd.Index) -> bool:
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def _has_labels(cov: Any) -> bool:
    return isinstance(cov, pd.DataFrame) and not _is_positional(cov.columns)


def _labels(index: pd.Index, what: str) -> pd.Index:
    names = pd.Index([str(name).strip() for name in index], dtype=object)
    checks.unique_names(names, what)
    return names
