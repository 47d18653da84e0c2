"""Cox's partial likelihood, with strata and delayed entry, and the fit that maximises it."""

import numpy as np

from stantl.checks import Array
from stantl.errors import InputError
from stantl.families.base import Estimate, report_separation
from stantl.moments import Moments, Solution, least_squares
from stantl.outcomes.survival import Survival


class RiskSets:
    """The sums over rows at risk that a Cox model needs, with no regard to strata.

    Ties follow Efron's rule, in which tied events share their mean weight, as in R. A row with a
    competing event stays at risk, with the weight of its chance of not having been censored since
    (Fine and Gray 1999).

    Attributes
    ----------
    times : array
        The time of each event, in order.
    jumps : array
        What each event adds to the cumulative hazard of a row whose eta is the largest.
    means : array, shape (events, p)
        The mean of ``x`` among the rows at risk, weighted by their hazards.
    """

    def __init__(self, y: Survival, x: Array, eta: Array) -> None:
        self._order = order = np.argsort(y.time, kind="stable")
        time, event, x, eta = y.time[order], y.event[order], x[order], eta[order] - eta.max()
        self._mass = mass = y.mass[order]
        self._x, self._event, self._risk = x, event, mass * np.exp(np.maximum(eta, -600))
        events = np.flatnonzero(event)
        is_first = np.ones(len(time), bool)
        is_first[1:] = time[1:] > time[:-1]
        steps, first, self._group = time[is_first], np.flatnonzero(is_first), is_first.cumsum() - 1
        self._missed = np.searchsorted(steps, y.entry[order], side="right")  # before entry
        self._tie = tie = self._group[events]
        # The k-th of d tied events finds k/d of them gone.
        self._gone = (np.arange(len(tie)) - np.searchsorted(tie, tie)) / np.bincount(tie)[tie]
        table = self._risk[:, None] * np.column_stack([np.ones(len(x)), x])
        at_risk = np.cumsum(table[::-1], axis=0)[::-1][first[tie]]
        tied = np.add.reduceat(table * event[:, None], first)[tie]
        if self._missed.any():
            waiting = np.zeros((len(steps) + 1, table.shape[1]))
            np.add.at(waiting, self._missed, table)
            at_risk -= np.cumsum(waiting[::-1], axis=0)[::-1][tie + 1]
            at_risk[:, 0] = np.maximum(at_risk[:, 0], tied[:, 0])  # whatever the rounding
        self._lingering = None
        if y.competing.any():
            uncensored = y.uncensored()[order]
            self._lingering = y.competing[order] / uncensored, uncensored[events]
            earlier = np.cumsum(table * self._lingering[0][:, None], axis=0)[first[tie] - 1]
            at_risk += earlier * ((first[tie] > 0) * self._lingering[1])[:, None]
        sums = at_risk - self._gone[:, None] * tied
        self.times, self._totals, self.means = time[events], sums[:, 0], sums[:, 1:] / sums[:, :1]
        self._shared = np.bincount(tie, mass[events])[tie] / np.bincount(tie)[tie]
        self.jumps = self._shared / self._totals
        logs = (mass * eta)[events].sum() - (self._shared * np.log(self._totals)).sum()
        self.log_likelihood = float(logs)

    def _accrued(self, values: Array | float) -> Array:
        """Return, for each row in order of time, a sum over the events at which it was at risk.

        Each event adds its entry of ``values`` times the row's hazard then. So with ``values`` of
        1, the result is the row's cumulative hazard times its weight.
        """
        size, group, values = self._group[-1] + 1, self._group, values * self._shared
        totals = np.append(0, np.cumsum(np.bincount(self._tie, values / self._totals, size)))
        whole = totals[group + 1] - totals[self._missed]
        if self._lingering:
            of_rows, of_events = self._lingering
            later = np.bincount(self._tie, values * of_events / self._totals, size)
            whole = whole + of_rows * (later.sum() - later.cumsum()[group])
        gone = np.bincount(self._tie, values * self._gone / self._totals, size)[group]
        return self._risk * (whole - self._event * gone)

    def derivatives(self) -> tuple[Array, Array]:
        """The partial log-likelihood's gradient (p,) and information (p, p)."""
        x, expected = self._x, self._accrued(1)
        means = self.means * np.sqrt(self._shared)[:, None]
        information = x.T @ (x * expected[:, None]) - means.T @ means
        return x.T @ (self._mass * self._event - expected), information

    def score_residuals(self) -> Array:
        """Each row's share of the gradient, shaped (rows, p), in the order that was given."""
        events = self._event > 0
        found = self._x * (self._mass * self._event - self._accrued(1))[:, None]
        for column, means in zip(found.T, self.means.T, strict=True):
            column += self._accrued(means)
            column[events] -= self._mass[events] * (
                np.bincount(self._tie, means)[self._tie] / np.bincount(self._tie)[self._tie]
            )
        return found[np.argsort(self._order)]

    def leverages(self, cov: Array) -> Array:
        """Each row's share of the information, whose inverse is ``cov``, in the order given."""
        pulls, own = self._x @ cov, np.sum(self.means @ cov * self.means, axis=1)
        found = np.sum(pulls * self._x, axis=1) * self._accrued(1) + self._accrued(own)
        for column, means in zip(pulls.T, self.means.T, strict=True):
            found -= 2 * column * self._accrued(means)
        return found[np.argsort(self._order)]

    def hazards(self, times: Array) -> Array:
        """The cumulative hazard by each of ``times``, for a row whose eta is the largest."""
        return np.append(0, self.jumps.cumsum())[np.searchsorted(self.times, times, side="right")]

    def hazard_moves(self, time: float) -> tuple[Array, Array]:
        """Return how the log of the cumulative hazard by ``time`` depends on the rows and slopes.

        The first result is each row's influence on it for a known eta, in the order given. The
        second is shaped (p,): the log falls by that times any change in the coefficients.
        """
        in_time, events = self.times <= time, self._event > 0
        total = self.jumps @ in_time + 1e-300
        moves = -self._accrued(in_time / self._totals)
        moves[events] += in_time * self._mass[events] / self._totals
        return moves[np.argsort(self._order)] / total, (self.jumps * in_time) @ self.means / total


def _by_stratum(y: Survival, x: Array, eta: Array) -> list[tuple[Array | slice, RiskSets]]:
    """Return each stratum's rows, and their risk sets."""
    if not y.stratum.any():
        return [(slice(None), RiskSets(y, x, eta))]
    return [(rows, RiskSets(y[rows], x[rows], eta[rows])) for rows in y.strata()]


def partial_likelihood(y: Survival, x: Array, eta: Array) -> tuple[float, Array, Array]:
    """Cox's partial log-likelihood, with its gradient and information for the columns ``x``."""
    each = [sets for _, sets in _by_stratum(y, x, eta)]
    gradient, information = map(sum, zip(*(sets.derivatives() for sets in each), strict=True))
    return sum(sets.log_likelihood for sets in each), np.array(gradient), np.array(information)


def score_residuals(y: Survival, x: Array, eta: Array) -> Array:
    """Return each row's share of the partial log-likelihood's gradient, shaped (rows, p)."""
    found = np.empty(x.shape)
    for rows, sets in _by_stratum(y, x, eta):
        found[rows] = sets.score_residuals()
    return found


def leverages(y: Survival, x: Array, eta: Array, cov: Array) -> Array:
    """Return each row's share of the information, whose inverse is ``cov``, shaped (rows,)."""
    found = np.empty(len(x))
    for rows, sets in _by_stratum(y, x, eta):
        found[rows] = sets.leverages(cov)
    return found


def baseline_survival(y: Survival, eta: Array, times: Array) -> Array:
    """A Cox model's chance of surviving each of ``times``, for a row whose eta is 0.

    The rows must be of one stratum.
    """
    reached = RiskSets(y, np.empty((len(y), 0)), eta).hazards(times)
    return np.exp(-reached * np.exp(-eta.max()))


def maximised(x: Array, y: Survival, offset: Array, intercept: bool) -> Estimate:
    """Return the Cox fit that maximises the partial likelihood, found by Newton's method.

    The first column of ``x`` is the hidden intercept, which gets no coefficient. The steps keep to
    the directions that the other columns span within strata.
    """
    moments, within = Moments.of(np.column_stack([x, y.event]), y.weights), y.within_strata(x)
    span = least_squares(Moments.of(np.column_stack([within, y.event])), intercept)
    basis = span.root[1:, 1:] * np.sqrt(len(x))
    white, coef = within[:, 1:] @ basis, np.zeros(basis.shape[1])
    value, score, curvature = partial_likelihood(y, white, offset)
    for _ in range(200):
        sizes, axes = np.linalg.eigh(curvature)
        root = axes / np.sqrt(np.maximum(sizes, 1e-11))
        step = root @ (root.T @ score)
        if step @ score < 1e-9:
            report_separation(white @ step)
            rest = moments.take([*range(1, x.shape[1] + 1)])
            solution = Solution(basis @ (coef + step), basis @ root, span.unknown[1:], 0.0)
            return Estimate(rest, solution, offset + white @ coef)
        step /= max(1, np.ptp(white @ step) / 20)
        while (found := partial_likelihood(y, white, offset + white @ (coef + step)))[0] < (
            value - 1e-12 * abs(value)
        ):
            step /= 2
        coef, (value, score, curvature) = coef + step, found
    raise InputError("The source's fit did not converge. Check it for extreme values.")
