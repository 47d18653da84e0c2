"""Rows of a source that are no coefficients: a dispersion, a scale or a variance."""

import re
from collections.abc import Collection

import numpy as np

from stantl.families import Family
from stantl.sources.record import SourceRecord

# The row that an accelerated-failure-time model has beside its coefficients.
TIME_SCALE = re.compile(
    r"(?i)log\(scale\)|scale|(weibull )?shape|/?ln_?(p|sig(ma)?|gam(ma)?)"
    r"|(rho|sigma|beta)_ ?intercept"  # lifelines'
)
_UNMISTAKABLE = r"/\w+|(log|ln)[_(]?(alpha|theta|sigma|scale|phi)\)?|\w+ var|\w+ x \w+ cov"
# These could be predictors too, so they count only last, and in a family that has them.
_BY_MEANING = {
    "log rate ratios": r"alpha|theta|phi|dispersion|reciprocal_dispersion|shape",
    "differences in the mean": r"sigma|sigma2|scale|nu|df",
}


def without_ancillary(
    source: SourceRecord, family: Family, columns: Collection[str], missing_terms: Collection[str]
) -> SourceRecord:
    """Return the source without its trailing rows for a dispersion, scale or variance.

    A row that is named in ``columns`` or ``missing_terms`` is a predictor, and stays.
    """
    names, details = list(map(str, source.coef.index)), source.details
    pattern = f"(?i){_UNMISTAKABLE}|{_BY_MEANING.get(family.effects, _UNMISTAKABLE)}"
    count, terms = len(names), {*columns, *missing_terms}
    while count > 1 and re.fullmatch(pattern, names[count - 1]) and names[count - 1] not in terms:
        count -= 1
    # A source that was read from a design or a pipeline holds nothing but coefficients.
    if count == len(names) or details.is_whole or details.exact:
        return source
    other = source.copy()
    other.coef = source.coef.iloc[:count]
    other.se = None if source.se is None else source.se.iloc[:count]
    other.cov = None if source.cov is None else source.cov.iloc[:count, :count]
    if details.model_cov is not None:
        other.details.model_cov = np.asarray(details.model_cov)[:count, :count]
    if details.unknown is not None:
        other.details.unknown = details.unknown[:count]
    return other
