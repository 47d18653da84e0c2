"""A Source from the last layer of a neural network."""

from typing import Any

import numpy as np
import pandas as pd

from stantl import checks
from stantl.api.source import Source, source_of
from stantl.checks import Array
from stantl.errors import InputError
from stantl.formula.design import INTERCEPT
from stantl.sources.record import checked_record


def last_layer_source(
    features: Any, weights: Any, bias: float, *, held_out_features: Any, held_out_y: Any
) -> Source:
    """A Source for fine-tuning the output layer of a regression network.

    The covariance is that of ridge regression on the last hidden layer, with a prior as wide
    as the weights themselves, so a dead unit's weight is uncertain but not unbounded. All
    units get one scale, since they share their units.

    Parameters
    ----------
    features : DataFrame or array, n × p
        The last hidden layer on the source's training rows. An array's columns are named
        ``h0``, ``h1``, ...
    weights : array of p
        The output layer's weights.
    bias : float
        Its bias.
    held_out_features, held_out_y
        Source rows that the network was not trained on. They give σ; training rows would
        understate it.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> h, w = np.maximum(rng.normal(size=(300, 3)), 0), np.array([1.0, -2.0, 0.5])
    >>> y = h @ w + rng.normal(size=300)
    >>> est = last_layer_source(h[:200], w, 0.0, held_out_features=h[200:], held_out_y=y[200:])
    >>> list(est.coef.index)
    ['Intercept', 'h0', 'h1', 'h2']
    """
    w = _finite(weights, "weights").ravel()
    checks.within_limit(len(w), checks.MAX_TERMS, "Units in the layer")
    names = [str(c) for c in getattr(features, "columns", (f"h{i}" for i in range(len(w))))]
    if isinstance(held_out_features, pd.DataFrame) and isinstance(features, pd.DataFrame):
        held_out_features = held_out_features.reindex(columns=features.columns)
    train, held = _finite(features, "features"), _finite(held_out_features, "held_out_features")
    y, intercept = _finite(held_out_y, "held_out_y").ravel(), _finite(bias, "bias").ravel()
    if train.shape[1:] != w.shape or held.shape != (len(y), len(w)) or len(intercept) != 1:
        raise InputError(
            f"The shapes do not agree: features {train.shape}, {len(w)} weights, {len(intercept)} "
            f"bias, held_out_features {held.shape}, {len(y)} held_out_y."
        )
    mean = train.mean(axis=0)
    train -= mean
    gram = train.T @ train
    sigma = float(np.sqrt(np.mean((y - intercept - held @ w) ** 2)))
    if not (gram.any() and w.any() and sigma > 0):
        raise InputError("The layer's units are all constant, or its weights or errors all zero.")
    cov = np.linalg.inv(gram / sigma**2 + np.eye(len(w)) / np.mean(w**2))
    to_raw = np.vstack([-mean, np.eye(len(w))])
    full = to_raw @ cov @ to_raw.T
    full[0, 0] += sigma**2 / len(train)
    coef = pd.Series(np.append(intercept, w), [INTERCEPT, *names])
    source = checked_record(coef, full, sigma=sigma, n=len(train), family="gaussian")
    source.details.scale = np.full(len(coef), np.sqrt(np.mean(np.diag(gram)) / len(train)))
    return source_of(source)


def _finite(values: Any, name: str) -> Array:
    numbers = checks.floats(values, name)
    if not numbers.size or not np.isfinite(numbers).all():
        raise InputError(f"{name} is empty, or has missing or infinite values.")
    return numbers
