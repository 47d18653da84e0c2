"""Scores of predicted risks: of a yes/no outcome, or of an event by some time."""

from dataclasses import dataclass

import numpy as np

from stantl.checks import Array
from stantl.validation import scores
from stantl.validation.scores import Measure, Score


@dataclass
class Status:
    """Each row's weight as a case and as a control.

    If ``counted``, they are numbers of trials. Otherwise they allow for censoring, and for
    ``delayed`` entry, under which the rows that were seen are not typical.
    """

    cases: Array
    controls: Array
    counted: bool
    delayed: bool = False
    mass: Array | float = 1.0  # the rows' sampling weights, of mean 1, which the first two hold

    @property
    def sizes(self) -> Array:
        """How many cases were seen, and how many controls."""
        sides = np.array([self.cases, self.controls])
        return (sides / self.mass if self.counted else sides > 0).sum(axis=1)

    @property
    def varies(self) -> bool:
        """Whether there are both cases and controls."""
        return bool(self.cases.any() and self.controls.any())

    @property
    def risk(self) -> float:
        """The share of cases. Under censoring it is Kaplan–Meier's estimate."""
        return float(self.cases.sum() / (self.cases.sum() + self.controls.sum()))

    @property
    def dof(self) -> float:
        """Degrees of freedom for a variance that the rarer outcome decides."""
        return max(float(self.sizes.min()) - 1, 1)

    def mean(self, if_case: Array | float, if_control: Array | float) -> tuple[float, Array]:
        """Return the mean of a value that depends on the outcome, and the influences on it.

        The influences are as in `Measure`, shaped (rows,). If ``counted`` they are (2, rows), for
        each row's cases and for its controls.
        """
        weights = np.array([self.cases, self.controls])
        values = np.array(np.broadcast_arrays(if_case, if_control, self.cases)[:2])
        mean = float(np.sum(weights * values) / weights.sum())
        moves = (values - mean) / weights.sum()
        if self.counted:
            return mean, np.sqrt(weights * self.mass) * moves
        return mean, np.sum(weights * moves, axis=0)


def brier(risk: Array, status: Status, conf_level: float) -> Measure:
    """The mean squared error of the risks."""
    score = scores.brier(
        risk, status.cases, status.controls, conf_level, status.counted, status.mass
    )
    return Measure(score, status.mean((1 - risk) ** 2, risk**2)[1])


def scaled_brier(risk: Array, status: Status, conf_level: float) -> Measure:
    """Return the scaled Brier score: 1 − Brier / the Brier of giving all rows the observed risk."""
    (own, moves), (null, null_moves) = (
        status.mean((1 - p) ** 2, p**2) for p in (risk, np.array(status.risk))
    )
    ratio = max(own / null, 1e-300)
    influence = (ratio * null_moves - moves) / null
    se = float(np.linalg.norm(influence)) / ratio
    logs = scores.wald(np.log(ratio), se, conf_level, status.dof)
    estimate, high, low = 1 - np.exp(np.minimum(logs, 300))
    return Measure((estimate, low, high), influence)


def observed_over_expected(risk: Array, status: Status, observed: Score) -> Measure:
    """The ``observed`` risk, with its interval, over the mean predicted risk."""
    expected, moves = _mean_risk(risk, status)
    estimate, low, high = np.array(observed) / max(expected, 1e-300)
    influence = (status.mean(1, 0)[1] - estimate * moves) / max(expected, 1e-300)
    if np.ndim(status.mass):  # heavy rows then move the expected risk as much as the observed
        own = np.linalg.norm(status.mean(1, 0)[1]) / max(expected, 1e-300)
        factor = max(np.linalg.norm(influence) / (own + 1e-300), 1)
        low, high = estimate + factor * (np.array([low, high]) - estimate)
    return Measure((estimate, low, high), influence)


def hazard_shift(hazards: Array, status: Status, conf_level: float) -> Measure:
    """Return the calibration intercept of cumulative ``hazards`` at one time, with its interval.

    It is the constant to add to their logs for their mean risk to be the observed one.
    """
    from scipy import optimize  # slow to import

    logs = np.log(np.clip(hazards, 1e-100, 1e100))

    def risks(shift: float) -> Array:
        return -np.expm1(-np.exp(logs + shift))

    shift = optimize.brentq(lambda at: _mean_risk(risks(at), status)[0] - status.risk, -300, 300)
    slope = _mean_risk((1 - risks(shift)) * np.exp(logs + shift), status)[0]
    influence = (status.mean(1, 0)[1] - _mean_risk(risks(shift), status)[1]) / (slope + 1e-300)
    se = float(np.linalg.norm(influence))
    return Measure(scores.wald(shift, se, conf_level, status.dof), influence)


def _mean_risk(risk: Array, status: Status) -> tuple[float, Array]:
    """Return the mean predicted risk, and each row's influence on it.

    A prediction is known for censored rows too, so censoring alone calls for no weights.
    """
    if status.counted or status.delayed:
        return status.mean(risk, risk)
    mean = float(np.mean(status.mass * risk))
    return mean, status.mass * (risk - mean) / len(risk)
