"""The coordinates in which Stan samples a baseline hazard's shares. They change no posterior.

Neighbouring splines compete for the same events, and the more events, the more tightly. So each
form has axes along which its parameters are nearly independent and standard.
"""

import numpy as np
from scipy import special

from stantl.checks import Array


def stan_data(at_events: Array, shares: Array, mass: Array) -> dict[str, Array]:
    """Return the Stan data that define coordinates centred on the pilot's ``shares``.

    They serve both stan/cox/priors.stan and stan/shortcuts/cox/priors.stan. ``at_events`` is each
    curve at each event, shaped (events, curves), and ``mass`` is each event's weight.
    """
    claims = at_events * shares / (at_events @ shares / np.sqrt(mass))[:, None]
    identity, largest = np.eye(len(shares)), shares.argmax()
    of_logs = claims.T @ claims + identity / 4  # information; the prior's log shares have sd 2
    ratios = np.delete(identity - identity[largest], largest, axis=0)
    bends = shares / np.sqrt(np.diag(of_logs))
    rises = -np.expm1(-shares / bends)  # of a weight with its parameter, over its bend
    return {
        "stantl_centre": np.log(shares),
        "stantl_axes": np.insert(
            _power(ratios @ np.linalg.solve(of_logs, ratios.T), 0.5), largest, 0, axis=0
        ),
        "stantl_start": shares / bends + np.log(rises),
        "stantl_turn": _power(of_logs * np.outer(*[rises * bends / shares] * 2), -0.5),
        "stantl_bends": bends,
    }


def _power(symmetric: Array, exponent: float) -> Array:
    sizes, turn = np.linalg.eigh(symmetric)
    return turn * sizes**exponent @ turn.T


def shares_from(raw: Array, data: dict[str, Array]) -> Array:
    """Return the curves' shares, shaped (draws, curves), from draws of ``stantl_hazard``.

    ``data`` is from `stan_data`. The width of ``raw`` tells the two forms apart: that of
    stan/cox/priors.stan has one parameter fewer than there are curves.
    """
    if raw.shape[1] < len(data["stantl_centre"]):
        return np.asarray(special.softmax(data["stantl_centre"] + raw @ data["stantl_axes"].T, 1))
    weights = data["stantl_bends"] * np.logaddexp(
        0, data["stantl_start"] + raw @ data["stantl_turn"].T
    )
    return weights / weights.sum(axis=1, keepdims=True)


def with_stratum_effects(shares: Array, effects: Array) -> tuple[Array, Array]:
    """Divide the splines' ``shares`` by exp(effects) and renormalise. Both are (draws, splines).

    Returns the log of each draw's new total, which belongs to the intercept, and the new shares.
    """
    logs = np.log(shares) - effects
    return special.logsumexp(logs, axis=1), special.softmax(logs, axis=1)
