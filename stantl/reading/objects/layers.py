"""The output layer of a network: a torch or scikit-learn object, or its weights and bias.

Neither library is imported. A tensor is read through its own methods.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stantl import checks
from stantl.checks import Array
from stantl.errors import InputError, listing
from stantl.reading.objects.probe import library_class

_FAMILIES = {"identity": "gaussian", "logistic": "bernoulli", "softmax": "bernoulli"}


@dataclass
class Layer:
    """The weights and bias of one output. For a classifier that is the log odds of the event."""

    weights: Array
    bias: float
    family: str
    names: list[str] | None  # of the units, if the weights have labels
    classes: list[object]  # of a scikit-learn classifier, with the event last


def is_layer(obj: object) -> bool:
    """Whether ``obj`` is a torch module or a scikit-learn MLP, fitted or not."""
    home = library_class(obj, "torch", "sklearn").__module__
    return home.startswith(("torch.nn", "sklearn.neural_network")) and not hasattr(obj, "detach")


def finite(values: object, name: str) -> Array:
    """Return an array or a tensor as floats, or refuse one that is empty or not finite."""
    if hasattr(values, "detach"):  # a tensor may need gradients, be on a GPU, or be bfloat16
        values = values.detach().cpu().double().numpy()
    numbers = checks.floats(values, name)
    if not numbers.size or not np.isfinite(numbers).all():
        raise InputError(f"{name} is empty, or has missing or infinite values.")
    return numbers


def read_layer(weights: object, bias: object, family: str | None) -> Layer:
    """Return the layer in `last_layer_source`'s arguments of these names."""
    classes: list[object] = []
    if is_layer(weights):
        if bias is not None:
            raise InputError(f"A {type(weights).__name__} holds its own bias. Leave bias= out.")
        weights, bias, known, classes = _unpacked(weights)
        if family and known and family != known:
            raise InputError(f"family={family!r}, but this network's is {known!r}.")
        family = family or known
    elif isinstance(weights, dict) and bias is None and {*weights} == {"weight", "bias"}:
        weights, bias = weights["weight"], weights["bias"]  # a torch layer's state_dict()
    elif bias is None:
        raise InputError("Give the layer's bias beside its weights, or 0 if it has none.")
    weights = pd.Series(weights) if isinstance(weights, dict) else weights
    w, b = finite(weights, "weights"), finite(bias, "bias").ravel()
    if w.ndim == 1:
        w = w[None]
    elif w.ndim == 2 and len(w) != len(b):
        w, weights = w.T, weights.T if isinstance(weights, pd.DataFrame) else None
    if w.ndim != 2 or len(w) != len(b):
        raise InputError(
            f"The shapes do not agree: weights {w.T.shape} and {len(b)} bias. A layer has one "
            "output, or for a classifier two."
        )
    if len(b) > 2 or (len(b) == 2 and family != "bernoulli"):
        raise InputError(
            f"This layer has {len(b)} outputs. stantl takes one output of a regression, or a "
            "classifier of two classes with family='bernoulli'. Give the weights and bias of one "
            "output, or the two rows of the classes that your rows have."
        )
    if len(b) == 2:  # the difference of two softmax outputs is the log odds
        w, b = np.diff(w, axis=0), np.diff(b)
    return Layer(w[0], float(b[0]), family or "gaussian", _labels(weights), classes)


def _unpacked(layer: Any) -> tuple[object, object, str | None, list[object]]:
    """Return a layer object's weights (outputs, units), biases, family if known, and classes."""
    kind = type(layer).__name__
    if hasattr(layer, "coefs_"):
        if layer.out_activation_ not in _FAMILIES:
            raise InputError(
                f"This {kind}'s output is {layer.out_activation_!r}, but a last layer must be "
                "linear or logistic. Use its predictions, with Source.from_predictions."
            )
        family = _FAMILIES[layer.out_activation_]
        if layer.n_outputs_ == 2:  # these are two responses, and no softmax
            raise InputError(f"This {kind} has 2 outputs. Give the weights and bias of one.")
        return layer.coefs_[-1].T, layer.intercepts_[-1], family, [*getattr(layer, "classes_", ())]
    if hasattr(layer, "get_params"):
        raise InputError(f"This {kind} has not been fitted.")
    if not hasattr(layer, "out_features"):
        raise InputError(f"A {kind} is no linear layer. Give the network's last torch.nn.Linear.")
    return (
        layer.weight,
        np.zeros(layer.out_features) if layer.bias is None else layer.bias,
        None,
        [],
    )


def _labels(weights: object) -> list[str] | None:
    """Return the units' names in a Series or DataFrame of weights, or None if it has none."""
    labels = weights.axes[-1] if isinstance(weights, pd.Series | pd.DataFrame) else None
    if labels is None or labels.equals(pd.RangeIndex(len(labels))):
        return None
    checks.unique_names(labels, "weights")
    return list(map(str, labels))


def on_units(features: object, names: list[str], what: str) -> Array:
    """Return a hidden layer's values, shaped (rows, units). A DataFrame is aligned by ``names``."""
    if isinstance(features, pd.DataFrame) and set(given := [*map(str, features)]) & set(names):
        if sorted(given) != sorted(names):
            raise InputError(
                f"The columns of {what} and the layer's units differ in "
                f"{listing(sorted(set(given) ^ set(names)) or given)}."
            )
        features = features.set_axis(given, axis=1)[names]
    values = finite(features, what)
    if values.shape[1:] != (len(names),):
        raise InputError(
            f"The shapes do not agree: the layer has {len(names)} units, but {what} has the shape "
            f"{values.shape}. It must hold the last hidden layer, and not the network's inputs."
        )
    return values
