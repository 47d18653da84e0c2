"""A Source from the last layer of a neural network."""

from stantl import checks
from stantl.api.source import Source, source_of
from stantl.reading.last_layer import layer_record


def last_layer_source(
    features: object,
    weights: object,
    bias: object = None,
    *,
    held_out_features: object = None,
    held_out_y: object = None,
    family: str | None = None,
) -> Source:
    """A Source for fine-tuning the output layer of a network. Its terms are the hidden units.

    Parameters
    ----------
    features : DataFrame, array or tensor, n × p, or None
        The last hidden layer on the source's training rows, which gives the weights' covariance.
        With None the prior on the change allows for their error too. Units without names are
        called ``h0``, ``h1``, ...
    weights
        The output layer: a ``torch.nn.Linear``, a scikit-learn MLP, or an array, tensor or Series
        of p weights. A classifier may have two rows of softmax weights, of which the second is the
        event's. Weights with labels are matched to the features by them.
    bias : float, optional
        The bias that goes with plain weights, or for softmax weights two biases.
    held_out_features, held_out_y : optional
        For "gaussian", source rows that the network was not trained on. They give σ, which training
        rows would understate. Without them the target decides σ.
    family : {"gaussian", "bernoulli"}, optional
        A regression network, or a classifier of two classes. An MLP says which it is, and any other
        layer is by default a regression's.

    Returns
    -------
    Source
        The bias as ``Intercept``, and a coefficient for each hidden unit.

    Examples
    --------
    >>> last_layer_source(None, [1.0, -2.0, 0.5], 0.0).coef.to_dict()
    {'Intercept': 0.0, 'h0': 1.0, 'h1': -2.0, 'h2': 0.5}
    """
    checks.one_of(family, (None, "gaussian", "bernoulli"), "family")
    return source_of(layer_record(features, weights, bias, held_out_features, held_out_y, family))
