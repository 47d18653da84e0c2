"""A Source from the last layer of a neural network."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stantl import checks
from stantl.api.source import Source, source_of
from stantl.checks import Array
from stantl.errors import InputError
from stantl.formula.design import INTERCEPT
from stantl.sources.details import IS_LAYER
from stantl.sources.record import checked_record


def last_layer_source(
    features: Any,
    weights: Any,
    bias: Any,
    *,
    held_out_features: Any = None,
    held_out_y: Any = None,
    family: str = "gaussian",
) -> Source:
    """A Source for fine-tuning the output layer of a network.

    The covariance is that of ridge regression on the last hidden layer, with a prior as wide
    as the weights themselves, so a dead unit's weight is uncertain but not unbounded. All
    units get one scale, since they share their units.

    Parameters
    ----------
    features : DataFrame or array, n × p
        The last hidden layer on the source's training rows. An array's columns are named
        ``h0``, ``h1``, ...
    weights : array of p
        The output layer's weights. A classifier may instead have two rows of softmax weights,
        of which the second is the event's.
    bias : float
        Its bias, or for softmax weights two biases.
    held_out_features, held_out_y
        For "gaussian", source rows that the network was not trained on. They give σ; training
        rows would understate it. A classifier needs none.
    family : {"gaussian", "bernoulli"}
        A regression network, or a classifier of two classes.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> h, w = np.maximum(rng.normal(size=(300, 3)), 0), np.array([1.0, -2.0, 0.5])
    >>> y = h @ w + rng.normal(size=300)
    >>> est = last_layer_source(h[:200], w, 0.0, held_out_features=h[200:], held_out_y=y[200:])
    >>> list(est.coef.index)
    ['Intercept', 'h0', 'h1', 'h2']
    """
    checks.one_of(family, ("gaussian", "bernoulli"), "family")
    train = _finite(features, "features")
    w, intercept = _layer(weights, bias, train.shape, softmax=family == "bernoulli")
    checks.within_limit(len(w), checks.MAX_TERMS, "Units in the layer")
    names = [str(c) for c in getattr(features, "columns", (f"h{i}" for i in range(len(w))))]
    if family == "gaussian":
        if isinstance(held_out_features, pd.DataFrame) and isinstance(features, pd.DataFrame):
            held_out_features = held_out_features.reindex(columns=features.columns)
        sigma = _held_out_error(held_out_features, held_out_y, w, intercept)
        precisions = np.full(len(train), sigma**-2)
    else:
        logits = train @ w + intercept
        sigma, precisions = None, np.maximum(special.expit(logits) * special.expit(-logits), 1e-12)
    scale = np.sqrt(train.var(axis=0).mean())
    if not (np.ptp(train, axis=0).any() and w.any()):
        raise InputError("The layer's units are all constant, or its weights are all zero.")
    mean = precisions @ train / precisions.sum()
    train -= mean
    train *= np.sqrt(precisions)[:, None]
    cov = np.linalg.inv(train.T @ train + np.eye(len(w)) / np.mean(w**2))
    to_raw = np.vstack([-mean, np.eye(len(w))])
    full = to_raw @ cov @ to_raw.T
    full[0, 0] += 1 / precisions.sum()
    coef = pd.Series(np.append(intercept, w), [INTERCEPT, *names])
    source = checked_record(coef, full, sigma=sigma, n=len(train), family=family)
    source.details.scale = np.full(len(coef), scale)
    source.details.caveats = [IS_LAYER]
    return source_of(source)


def _layer(weights: Any, bias: Any, shape: tuple[int, ...], softmax: bool) -> tuple[Array, float]:
    """Return the output layer's weight vector and bias, checked against the features' ``shape``.

    With ``softmax``, two outputs become their difference, which is the log odds.
    """
    w, intercept = _finite(weights, "weights"), _finite(bias, "bias").ravel()
    if softmax and len(intercept) == 2 and w.ndim == 2 and 2 in w.shape:
        w, intercept = np.diff(w, axis=w.shape.index(2)), np.diff(intercept)
    if shape[1:] != (w.size,) or len(intercept) != 1:
        raise InputError(
            f"The shapes do not agree: features {shape}, weights {np.shape(weights)} and "
            f"{np.size(bias)} bias. A layer has one output, or for a classifier two."
        )
    return w.ravel(), float(intercept[0])


def _held_out_error(features: Any, y: Any, w: Array, intercept: float) -> float:
    """Return the layer's root mean squared error on the held-out rows, which serves as σ."""
    if features is None or y is None:
        raise InputError(
            "A regression network needs held_out_features= and held_out_y=, which give its error. "
            "For a classifier, pass family='bernoulli'."
        )
    held, y = _finite(features, "held_out_features"), _finite(y, "held_out_y").ravel()
    if held.shape != (len(y), len(w)):
        raise InputError(
            f"The shapes do not agree: {len(w)} weights, held_out_features {held.shape}, and "
            f"{len(y)} held_out_y."
        )
    if not (sigma := float(np.sqrt(np.mean((y - intercept - held @ w) ** 2)))):
        raise InputError("The layer's errors on the held-out rows are all zero.")
    return sigma


def _finite(values: Any, name: str) -> Array:
    numbers = checks.floats(values, name)
    if not numbers.size or not np.isfinite(numbers).all():
        raise InputError(f"{name} is empty, or has missing or infinite values.")
    return numbers
