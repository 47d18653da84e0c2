"""How an estimator, which has columns and no formula, meets its source."""

import pandas as pd

from stantl.api.as_source import as_sources
from stantl.api.fit import Fit, result_of
from stantl.api.source import Source, source_of
from stantl.errors import InputError, collect_warnings, warn
from stantl.formula.design import Design
from stantl.reading.any_source import BY_POSITION, is_layer, on_array
from stantl.reading.last_layer import layer_record
from stantl.results.regression import RegressionResult


def on_columns(
    given: object, columns: pd.Index, family: str
) -> tuple[Source | None, list[str], str]:
    """Return the source for a table, a name for each column, and the right side of the formula.

    ``columns`` are the table's names, or else numbers. Numbered columns are the source's terms, in
    order.
    """
    is_named = columns.inferred_type == "string"
    names = list(columns) if is_named else [f"x{at}" for at in range(len(columns))]
    if given is None:
        return None, names, "."
    if is_layer(given):
        kind = "bernoulli" if family == "bernoulli" else "gaussian"
        source, is_named = layer_record(None, given, None, None, None, kind), False
    else:
        with collect_warnings() as said:
            source, *others = as_sources(given).values()
        if others:
            raise InputError("An estimator takes one source. For several, use stantl.fit.")
        for message in said:
            if message != BY_POSITION:  # which is what an estimator promises
                warn(message)
    source = source.copy()
    source.response = None  # an estimator's y has no name
    if is_named and source.details.labelled:
        return source_of(source), names, "source() + ."
    source, names = on_array(source, names, keep_names=columns.inferred_type == "string")
    return source_of(source), names, "source()"


def design_of(fit: Fit) -> Design:
    """Return the design of a regression's fit."""
    result = result_of(fit)
    assert isinstance(result, RegressionResult)
    return result.rows.design
