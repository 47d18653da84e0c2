"""How good predictions are. Each score is an estimate with the two ends of its interval."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from stantl.checks import Array
from stantl.outcomes import Outcome
from stantl.outcomes.survival import Survival, as_recorded

Score: TypeAlias = tuple[float, float, float]
UNKNOWN: Score = (np.nan, np.nan, np.nan)


@dataclass
class Measure:
    """A score, with what a paired comparison needs of it.

    ``influence`` is how far each observation moves the estimate, so its sum of squares is the
    variance. ``grain`` is the step of an estimate that counts rows, whose variance may show as 0.
    If a few rows with ``heavy`` tails make up the estimate, a sample tends to miss the worst.
    """

    score: Score = UNKNOWN
    influence: Array | None = None
    grain: float = 0.0
    heavy: bool = False


def wald(estimate: float, se: float, conf_level: float, dof: float = np.inf) -> Score:
    """Return (estimate, low, high): ± ``se`` times a quantile of t, by default of the normal."""
    reach = se * float(special.stdtrit(dof, (1 + conf_level) / 2))
    return estimate, estimate - reach, estimate + reach


def share(estimate: float, variance: float, count: float, conf_level: float) -> Score:
    """Return (estimate, low, high) for a mean within 0 and 1, by Wilson's interval.

    The sample size is the one that gives a proportion this ``variance``. ``count`` stands in for it
    where the rows show no variance.
    """
    estimate = float(np.clip(estimate, 0, 1))
    size = estimate * (1 - estimate) / variance if variance > 1e-20 and 0 < estimate < 1 else count
    added = special.ndtri((1 + conf_level) / 2) ** 2
    centre = (size * estimate + added / 2) / (size + added)
    reach = np.sqrt(added * (size * estimate * (1 - estimate) + added / 4)) / (size + added)
    return estimate, min(max(centre - reach, 0), estimate), max(min(centre + reach, 1), estimate)


def for_groups(score: Score, sums: Array, variance: float, conf_level: float) -> Score:
    """Return ``score`` with its interval widened for groups, whose influences total ``sums``.

    The margins grow by the root of the design effect: the variance that those sums give, over the
    ``variance`` for independent rows. It has one degree of freedom for each group but one.
    """
    (estimate, low, high), tail = score, (1 + conf_level) / 2
    effect = len(sums) * sums.var(ddof=1) / (variance + 1e-300)
    factor = max(np.sqrt(effect) * special.stdtrit(len(sums) - 1, tail) / special.ndtri(tail), 1)
    return estimate, estimate + factor * (low - estimate), estimate + factor * (high - estimate)


def rmse(errors: Array, conf_level: float, mass: Array | float = 1.0) -> Score:
    """Return the root mean square of ``errors``, as (estimate, low, high).

    The sum of squares is taken as a gamma variable, with no less spread than normal errors give. As
    in Fay and Feuer (1997), the upper end allows for one more row, since a small sample tends to
    miss a heavy tail. ``mass`` holds any sampling weights, whose mean is 1.
    """
    squares, n = mass * errors**2, len(errors)
    if not squares.any():
        return 0.0, 0.0, 0.0
    unseen = np.array([0, next_record(squares)])
    totals = squares.sum() + unseen
    spread = np.sum((squares - mass * squares.mean()) ** 2) / (n - 1)
    variance = n * max(spread, 2 * squares.mean() ** 2 * np.mean(np.square(mass)))
    scales = (variance + unseen**2) / totals
    ends = scales * special.gammaincinv(
        totals / scales, np.array([1 - conf_level, 1 + conf_level]) / 2
    )
    estimate, (low, high) = float(np.sqrt(squares.mean())), np.sqrt(ends / n)
    return estimate, min(low, estimate), high


def next_record(values: Array) -> float:
    """A typical value beyond the largest: on the log scale, it is further by Hill's tail index."""
    logs = np.log(np.sort(values[values > 1e-12 * values.max()]))
    top = logs[-int(np.sqrt(len(logs))) - 1 :]
    return float(np.exp(top[-1] + np.sum(top - top[0]) / max(len(top) - 1, 1)))


def brier(
    risk: Array,
    cases: Array,
    controls: Array,
    conf_level: float,
    counted: bool,
    mass: Array | float = 1.0,
) -> Score:
    """Return the Brier score, the mean squared error of ``risk``, as (estimate, low, high).

    A row has weights as a case and as a control. If ``counted``, they are numbers of trials.
    Both hold the rows' sampling weights, ``mass``.
    """
    weights, losses = np.array([cases, controls]), np.array([1 - risk, risk]) ** 2
    count = weights.sum() if counted else len(risk)
    mean = np.sum(weights * losses) / count
    if counted:
        squares = np.sum(weights * mass * (losses - mean) ** 2)
    else:
        squares = np.sum((np.sum(weights * losses, axis=0) - mass * mean) ** 2)
    return share(mean, squares / count / (count - 1), count, conf_level)


def order_of_exit(y: Survival) -> Array:
    """Ranks of the times, in which an event comes before a censoring at the same time."""
    return 2 * np.unique(y.time, return_inverse=True)[1] + (y.event == 0)


def status_at(time: float, y: Survival) -> tuple[Array, Array]:
    """Return each row's weight as a case by ``time``, and its weight as a control.

    A weight is 1 over the chance of being seen, or 0 for a row that is not of that kind. Rows share
    the mass that Kaplan–Meier's curve gives their outcome, which allows for censoring and for
    delayed entry. A row that is censored at ``time`` itself was seen to survive it. A row with a
    competing event is a control.
    """
    time, entry = as_recorded(time, y.time), y.entry
    steps, surviving = y.event_free()
    ended = (y.time <= time) & (y.ended > 0)
    survivors = (y.time >= time) & (entry < time) & ~ended
    before = surviving[np.searchsorted(steps[1:], y.time)]
    through = surviving[np.searchsorted(steps[1:], time, side="right")]
    masses = len(y) * y.weighted(ended * before / y.at_risk(y.time))
    survivors = y.weighted(survivors)
    controls = len(y) * survivors * through / (survivors.sum() or 1) + masses * y.competing
    return masses * y.event, controls


def log_ratio(y: Survival, expected: Array, conf_level: float) -> Measure:
    """The log of the count of events over its expectation, with Poisson's or a sandwich's error."""
    if not y.event.any() or not expected.any():
        return Measure()
    events, expected = y.weighted(y.event), y.weighted(expected)
    influence = events / events.sum() - expected / expected.sum()
    se = events.sum() ** -0.5 if y.weights is None else float(np.linalg.norm(influence))
    return Measure(wald(np.log(events.sum() / expected.sum()), se, conf_level), influence)


def mean_share(values: Array, y: Outcome, conf_level: float) -> Score:
    """Return the share of the rows' trials that ``values`` count, as (estimate, low, high)."""
    total, trials = float(y.weighted(y.counts).sum()), y.counts
    estimate = float(y.weighted(values).sum()) / total
    if y.weights is None:
        return share(estimate, 0, total, conf_level)
    squares = values * (1 - estimate) ** 2 + (trials - values) * estimate**2
    effective = total**2 / (y.weights**2 @ trials)  # Kish's
    dof = max(effective - 1, 1)
    return share(estimate, y.weights**2 @ squares / total**2 * (1 + 1 / dof), effective, conf_level)
