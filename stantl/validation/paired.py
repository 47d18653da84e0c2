"""The difference between two models' metrics on the same rows, with its interval."""

from collections.abc import Iterator

import numpy as np

from stantl.validation import scores
from stantl.validation.outcomes import Metric, Validation
from stantl.validation.predictions import Predictions
from stantl.validation.scores import UNKNOWN, Measure, Score

Side = list[tuple[Metric, float]]  # each metric, and the variance that leaving rows out adds to it


def side_of(validation: Validation, model: Predictions, metrics: list[Metric]) -> Side:
    """Return each of a model's ``metrics`` paired with the variance that leaving rows out adds.

    Left-out scores share their fits, so they are not independent, and their spread misses a part of
    the error. That part has the variance Σ kⱼ², where Σ kⱼ is the optimism: the gap between the
    score on the fitted rows and the left-out one. It is shared among the effective parameters.
    But in the calibration slope all of them pull one way, so there it counts whole.
    """
    if model.apparent is None:
        return [(metric, 0.0) for metric in metrics]
    predictions, parameters = model.apparent()
    apparent = validation.metrics(predictions)
    gaps = np.nan_to_num(
        [a[2].score[0] - b[2].score[0] for a, b in zip(apparent, metrics, strict=True)]
    )
    shares = [1 if name == "calibration_slope" else max(parameters, 1) for name, *_ in metrics]
    return list(zip(metrics, gaps**2 / shares, strict=True))


def differences(
    ours: Side, theirs: Side, validation: Validation
) -> Iterator[tuple[str, float, Score]]:
    """Yield each metric's name, its time, and ``ours`` less ``theirs`` with an interval."""
    dof = max(min(validation.rows.y.tallies().values()) - 1, 1)
    for ((name, time, one), added), ((_, _, other), also) in zip(ours, theirs, strict=True):
        yield name, time, _difference(one, other, added + also, validation, dof)


def _difference(
    one: Measure, other: Measure, added: float, validation: Validation, dof: float
) -> Score:
    """Return ``one`` less ``other`` as (estimate, low, high), paired if both have influences.

    ``added`` is a further variance, from `side_of`.
    """
    if np.isnan(estimate := one.score[0] - other.score[0]):
        return UNKNOWN
    if one.influence is None or other.influence is None:  # the two errors may add up
        ours, theirs = validation.interval(one), validation.interval(other)
        return estimate, ours[1] - theirs[2], ours[2] - theirs[1]
    influence = one.influence - other.influence
    variance = np.sum(influence**2) + one.grain * other.grain + added
    # As in `scores.rmse`, either end allows for one more row that is worse than any seen.
    unseen = scores.next_record(np.abs(influence).ravel()) if one.heavy and influence.any() else 0
    _, low, high = scores.wald(estimate, np.sqrt(variance + unseen**2), validation.conf_level, dof)
    score = estimate, low - unseen, high + unseen
    return validation.interval(Measure(score, influence))
