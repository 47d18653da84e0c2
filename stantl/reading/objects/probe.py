"""What a reader of fitted objects returns: the source, and the means to check it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from stantl.checks import Array
from stantl.families import FAMILIES
from stantl.formula.variables import Variable
from stantl.sources.record import SourceRecord

# Beyond this a probability is too near 0 or 1 for its log odds to be recovered.
SATURATED = 15.0
_LINKS = {"bernoulli": special.logit, "poisson": np.log, "negative_binomial": np.log}


@dataclass
class Probe:
    """A few rows, and what a fitted object makes of them.

    Attributes
    ----------
    linear : array, shape (rows,)
        The object's own predictions, on the scale of the linear predictor.
    columns : array, shape (rows, terms)
        The values of the source's terms. They stand in for a term that stantl cannot compute.
    rows : DataFrame, optional
        The raw rows, if the terms are more than its columns.
    variables : list of Variable
        The expressions and factors of which the terms are made.
    """

    linear: Array
    columns: Array
    rows: pd.DataFrame | None = None
    variables: list[Variable] = field(default_factory=list)


@dataclass
class FittedModel:
    """A fitted object as it was read, before that reading is checked."""

    source: SourceRecord
    kind: str  # what a message calls the object
    probe: Callable[[], Probe]  # raises whatever the object raises if it cannot predict
    known: bool  # all its classes are the library's own, so it is trusted if it cannot predict
    labels: tuple[str, ...] = ()  # of a text outcome: the modelled one, the other, their column
    warning: str = ""


def linear_predictor(predicted: Array, family: str, expected: Array) -> Array:
    """Return a model's predictions on the link scale.

    Where the linear predictor ``expected`` is too extreme to be recovered from a prediction, the
    expected value is returned in its place.
    """
    predicted = np.asarray(predicted, dtype=float).reshape(len(expected))
    if (link := _LINKS.get(family)) is None:  # the prediction is the linear predictor
        return predicted
    linear = link(predicted)
    return np.where(np.abs(expected) > SATURATED, expected, linear)


def agree(ours: Array, theirs: Array, size: Array, family: str) -> bool:
    """Whether two linear predictors differ only by the rounding of terms that total ``size``."""
    if FAMILIES[family].reported.start:  # it reports no intercept, so a constant is free
        first = size.argmin()
        ours, theirs, size = ours - ours[first], theirs - theirs[first], size + size[first]
    # Huge terms that cancel leave only rounding, which is no agreement.
    size = np.minimum(size, 10 * (np.abs(theirs) + np.median(np.abs(theirs))))
    return bool(np.all(np.abs(ours - theirs) <= 1e-6 * (size + (not FAMILIES[family].has_sigma))))


def library_class(obj: object, *libraries: str) -> type:
    """The nearest class of ``obj`` that one of these libraries defines, or else ``object``."""
    classes = type(obj).__mro__
    return next((c for c in classes if c.__module__.partition(".")[0] in libraries), object)
