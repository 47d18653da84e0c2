"""A network's last layer as a source, whose terms are the hidden units."""

import numpy as np
import pandas as pd
from scipy import special

from stantl import checks
from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.formula import syntax
from stantl.formula.design import INTERCEPT
from stantl.reading.events import modelling
from stantl.reading.objects.layers import Layer, finite, on_units, read_layer
from stantl.sources.details import IS_LAYER
from stantl.sources.record import SourceRecord, checked_record


def layer_record(
    features: object,
    weights: object,
    bias: object,
    held_out_features: object,
    held_out_y: object,
    family: str | None,
) -> SourceRecord:
    """Return the record of `last_layer_source`, whose arguments these are."""
    layer = read_layer(weights, bias, family)
    checks.within_limit(len(layer.weights), checks.MAX_TERMS, "Units in the layer")
    names = _unit_names(layer, features, held_out_features)
    train = None if features is None else on_units(features, names, "features")
    if not layer.weights.any() or (train is not None and not np.ptp(train, axis=0).any()):
        raise InputError("The layer's units are all constant, or its weights are all zero.")
    sigma = None
    if layer.family == "gaussian" and not (held_out_features is None and held_out_y is None):
        sigma = _held_out_error(layer, held_out_features, held_out_y, names)
    coef = pd.Series(np.append(layer.bias, layer.weights), [INTERCEPT, *names])
    cov = None if train is None else _covariance(layer, train, sigma)
    se, n = 0.0 if cov is None else None, None if train is None else len(train)
    source = checked_record(coef, cov, sigma=sigma, se=se, n=n, family=layer.family)
    source.details.caveats, source.details.from_model = [IS_LAYER], True
    if train is not None:
        source.details.scale = np.full(len(coef), np.sqrt(train.var(axis=0).mean()))
    if layer.classes:
        return modelling(source, *map(syntax.level_text, layer.classes[::-1]))
    return source


def _unit_names(layer: Layer, features: object, held_out: object) -> list[str]:
    """Return the name of each weight's unit: its own label, a table's column, or h0, h1, ..."""
    tables = [table for table in (features, held_out) if isinstance(table, pd.DataFrame)]
    if layer.names and tables and not set(layer.names) & set(map(str, tables[0].columns)):
        raise InputError(
            f"The weights are labelled {listing(layer.names, 3)}, but the features' columns are "
            f"{listing(tables[0].columns, 3)}. Name them alike."
        )
    columns = [str(name) for name in getattr(tables[0] if tables else features, "columns", ())]
    plain = [f"h{at}" for at in range(len(layer.weights))]
    return layer.names or (columns if len(columns) == len(plain) else plain)


def _held_out_error(layer: Layer, features: object, y: object, names: list[str]) -> float:
    """Return the layer's root mean squared error on the held-out rows, which serves as σ."""
    if features is None or y is None:
        raise InputError("Give both held_out_features= and held_out_y=, or neither.")
    held, observed = on_units(features, names, "held_out_features"), finite(y, "held_out_y").ravel()
    if len(held) != len(observed):
        raise InputError(
            f"The shapes do not agree: held_out_features has {len(held)} rows, and held_out_y "
            f"{len(observed)}."
        )
    if not (sigma := float(np.sqrt(np.mean((observed - layer.bias - held @ layer.weights) ** 2)))):
        raise InputError("The layer's errors on the held-out rows are all zero.")
    if np.isin(observed, (0, 1)).all():
        warn(
            "held_out_y has only the values 0 and 1, but the layer is taken for a regression's. If "
            "it is a classifier's, pass family='bernoulli'."
        )
    return sigma


def _covariance(layer: Layer, train: Array, sigma: float | None) -> Array | None:
    """Return the covariance of the bias and weights; None for a regression with no ``sigma``.

    It is that of ridge regression on the ``train`` rows, with a prior as wide as the weights
    themselves, so a dead unit's weight is uncertain but not unbounded.
    """
    w = layer.weights
    if layer.family == "bernoulli":
        logits = train @ w + layer.bias
        precisions = np.maximum(special.expit(logits) * special.expit(-logits), 1e-12)
    elif sigma:
        precisions = np.full(len(train), sigma**-2)
    else:
        return None
    mean = precisions @ train / precisions.sum()
    rows = (train - mean) * np.sqrt(precisions)[:, None]
    to_raw = np.vstack([-mean, np.eye(len(w))])
    cov = to_raw @ np.linalg.inv(rows.T @ rows + np.eye(len(w)) / np.mean(w**2)) @ to_raw.T
    cov[0, 0] += 1 / precisions.sum()
    return cov
