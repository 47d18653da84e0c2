"""Rows of a source that are no coefficients: a dispersion, a scale or a variance."""

import re
from collections.abc import Collection

import numpy as np

from stantl.errors import InputError, warn
from stantl.families import Family
from stantl.formula.design import is_intercept
from stantl.sources.details import HAS_TIME_SCALE, TIME_SCALE
from stantl.sources.record import Source

_UNMISTAKABLE = r"/\w+|(log|ln)[_(]?(alpha|theta|sigma|scale|phi)\)?|\w+ var|\w+ x \w+ cov"
# These could be predictors too, so they count only last, and in a family that has them.
_BY_MEANING = {
    "log rate ratios": r"alpha|theta|phi|dispersion|reciprocal_dispersion|shape",
    "differences in the mean": r"sigma|sigma2|scale|nu|df",
}


def without_ancillary(
    source: Source, family: Family, columns: Collection[str], missing_terms: Collection[str]
) -> Source:
    """The source less any such rows after its coefficients, unless they name a variable."""
    names, details = list(map(str, source.coef.index)), source._details
    pattern = f"(?i){_UNMISTAKABLE}|{_BY_MEANING.get(family.meaning, _UNMISTAKABLE)}"
    count, terms = len(names), {*columns, *missing_terms}
    while count > 1 and re.fullmatch(pattern, names[count - 1]) and names[count - 1] not in terms:
        count -= 1
    # A source that was read from a design or a pipeline holds nothing but coefficients.
    if count == len(names) or details.from_model or details.scale is not None:
        return source
    other = source._copy()
    other.coef = source.coef.iloc[:count]
    other.se = None if source.se is None else source.se.iloc[:count]
    other.cov = None if source.cov is None else source.cov.iloc[:count, :count]
    if details.model_cov is not None:
        other._details.model_cov = np.asarray(details.model_cov)[:count, :count]
    if details.unknown is not None:
        other._details.unknown = details.unknown[:count]
    return other


def check_hazard_ratios(source: Source, label: str, columns: Collection[str]) -> None:
    """Refuse an accelerated-failure-time model as the source of a Cox fit, or warn of its signs."""
    if source.family is not None:
        return
    names = [name for name in map(str, source.coef.index) if name not in columns]
    cause = (
        "an accelerated-failure-time model. Its coefficients are then log time ratios, with the "
        "opposite sign and another size than log hazard ratios. For a Weibull model, those are "
        "-coefficient / scale. If it does hold log hazard ratios, say so with "
        "as_source(..., family='cox')."
    )
    if HAS_TIME_SCALE in source._details.doubts or any(map(TIME_SCALE.fullmatch, names)):
        raise InputError(f"With its row for a scale or shape, {label} seems to be {cause}")
    if any(map(is_intercept, names)):
        warn(f"A Cox model has no intercept, but {label} has one, so it may be {cause}")
