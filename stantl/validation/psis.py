"""Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017), through ArviZ."""

import warnings

import numpy as np

from stantl.checks import Array
from stantl.results.inference_data import from_dict, import_arviz

_LEAST_DRAWS = 30  # for a tail that can be fitted


def smoothed_weights(log_density: Array, every_k: bool = True) -> tuple[Array, Array]:
    """Return the importance weights that leave out each observation, and each one's Pareto k.

    ``log_density`` and the weights are shaped (draws, observations), and each column sums to 1.
    Unless ``every_k`` is wanted, weights that are `mild` stay as they are, with a k of 0.
    """
    weights, pareto_k = _normalised(-log_density), np.zeros(log_density.shape[1])
    # Weights that hardly vary have no tail to fit.
    varies = np.ptp(log_density, axis=0) > 1e-6 if every_k else ~mild(weights)
    if len(log_density) < _LEAST_DRAWS:
        pareto_k[varies] = np.inf
    elif varies.any():
        arviz, values = import_arviz(), log_density[:, varies]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of high Pareto k, which the caller reports
            if arviz.__version__.startswith("0."):
                smoothed, pareto_k[varies] = arviz.psislw(-values.T, reff=1.0)
            else:
                groups = {"posterior": {"unused": np.zeros((1, len(values)))}}
                groups["log_likelihood"] = {"y": values[None]}
                result = arviz.loo(from_dict(groups), pointwise=True, reff=1.0)
                smoothed = np.asarray(result.log_weights.transpose(..., "chain", "draw"))[:, 0]
                pareto_k[varies] = result.pareto_k
        weights[:, varies] = _normalised(np.array(smoothed.T))
    return weights, pareto_k


def mild(weights: Array) -> Array:
    """Return a mask of the columns of ``weights`` that are even enough to need no smoothing.

    In those, no draw has ten times the mean weight, nor a 200th of the total.
    """
    return np.asarray(weights.max(axis=0) < min(10 / len(weights), 0.005))


def _normalised(logs: Array) -> Array:
    logs -= logs.max(axis=0)
    np.exp(logs, out=logs)
    logs /= logs.sum(axis=0)
    return logs
