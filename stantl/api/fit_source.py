"""fit_source: a Source from the source study's own rows."""

from typing import Any

from stantl.api.source import Source, source_of
from stantl.errors import note_warnings
from stantl.families import check_cause, get_family
from stantl.formula.weights import Weights
from stantl.sources.details import of_fitting
from stantl.sources.first_stage import first_stage


def fit_source(
    formula: str,
    data: Any,
    *,
    family: str = "gaussian",
    cause: object = None,
    weights: Weights = None,
) -> Source:
    """Fit the source study by least squares or maximum likelihood.

    Parameters
    ----------
    formula : str
        An R-style formula, such as ``"y ~ . - id"``.
    data : DataFrame, iterable of DataFrames, or Dask DataFrame
        The source's rows. Chunks and Dask are for the Gaussian family; they are read once,
        and memory does not grow with the number of rows.
    family : str
        As in `fit`. "cox" maximises the partial likelihood, with Efron's rule for ties.
    cause : optional
        The event of interest, as in `fit`. With "cox", every cause gets a model.
    weights : str, optional
        The column of sampling weights, as in `fit`. The covariance is then the sandwich.

    Returns
    -------
    Source
        The coefficients, their covariance, factor levels and transform constants. No rows.

    Examples
    --------
    >>> est = fit_source("y ~ x", {"x": [0, 1, 2, 3], "y": [1.1, 2.9, 5.2, 6.8]})
    >>> est.coef.round(2).to_dict()
    {'Intercept': 1.09, 'x': 1.94}
    """
    check_cause(get_family(family), cause)
    with note_warnings() as noted:
        source = first_stage(formula, data, get_family(family), cause, weights)
    source.details.warnings = of_fitting(noted)
    return source_of(source)
