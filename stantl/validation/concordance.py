"""How well scores rank outcomes: the AUC and Harrell's c."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stantl.checks import Array
from stantl.outcomes.survival import Survival
from stantl.validation.risks import Status
from stantl.validation.scores import Measure, order_of_exit, share

_BLOCK = 200_000  # pairs
_FEW_ROWS = 100
_DIGITS = 10  # beyond these, equal rows differ only by rounding
_TIE = 0.5 * 10.0**-_DIGITS


@dataclass
class Ranking:
    """A score for each row, from the same coefficients or from those that leave the row out.

    In the second case ``moves`` has each row's coefficients less the whole fit's. Two rows are then
    compared under both of their moves, as if the pair were left out. Comparing their own scores
    would be biased: leaving out an event lowers the score of every row like it.
    """

    score: Array
    x: Array | None = None
    moves: Array | None = None
    groups: Array | None = None  # of rows that were left out together, and so need no more moves

    def take(self, rows: Array) -> "Ranking":
        """Return the ranking of some of the rows."""
        x, moves, groups = (
            None if v is None else v[rows] for v in (self.x, self.moves, self.groups)
        )
        return Ranking(self.score[rows], x, moves, groups)

    def wins(self) -> Iterator[tuple[slice, Array]]:
        """Blocks of rows, each with a (block, rows) matrix of comparisons with all rows.

        An entry is 1 if the block's row has the higher score, 0 if the lower, and a half for a tie.
        """
        size, ones = _BLOCK // len(self.score) + 1, np.ones(len(self.score))
        left, right = [self.score, ones], [ones, -self.score]
        if self.x is not None and self.moves is not None:
            left, right = [*left, *self.x.T, *self.moves.T], [*right, *self.moves.T, *-self.x.T]
        first, second = np.array(left).T, np.array(right)
        for start in range(0, len(self.score), size):
            rows = slice(start, start + size)
            gaps = first[rows] @ second
            if self.groups is not None:
                together = self.groups[rows, None] == self.groups
                gaps = np.where(together, self.score[rows, None] - self.score, gaps)
            yield rows, np.add(gaps > _TIE, gaps >= -_TIE, dtype=np.int8) / 2

    def ranks(self) -> Array:
        """The rank of each row's score, from 0. Equal scores share one."""
        return np.unique(self.score.round(_DIGITS), return_inverse=True)[1]

    def beaten(self, weights: Array) -> Array:
        """Return, for each row, the total weight of the rows that it outscores. A tie counts half.

        ``weights`` and the result are (sets of weights, rows).
        """
        if self.moves is not None:
            return np.hstack([weights @ wins.T for _, wins in self.wins()])
        ranks = self.ranks()
        tied = np.array([np.bincount(ranks, one) for one in weights])
        return (tied.cumsum(axis=1) - tied / 2)[:, ranks]


def auc(ranking: Ranking, status: Status, conf_level: float) -> Measure:
    """The chance that a case outscores a control, with DeLong's variance."""
    if not status.varies or np.isnan(ranking.score).any():
        return Measure()
    influence = []
    sides = np.array([status.cases, status.controls])
    for side, size, beaten in zip(
        sides[::-1], status.sizes[::-1], ranking.beaten(sides / sides.sum(1)[:, None]), strict=True
    ):
        estimate = side @ beaten / side.sum()
        weights = (np.sqrt(side * status.mass) if status.counted else side) / side.sum()
        influence.append(weights * (beaten - estimate) * np.sqrt(size / max(size - 1, 1)))
    score = share(estimate, np.sum(np.square(influence)), status.sizes.min(), conf_level)
    return Measure(score, np.array([influence[1], -influence[0]]))


def c_index(ranking: Ranking, y: Survival, conf_level: float) -> Measure:
    """Harrell's c, with a U-statistic's interval.

    It is the share of comparable pairs in which the row with the higher score has its event first.
    A pair is comparable if the other row was then at risk in the same stratum. As in Wolbers and
    others (2009), so is one that had a competing event before, with Fine and Gray's weight.
    """
    if np.isnan(ranking.score).any():
        return Measure()
    order, events, found = order_of_exit(y), y.event > 0, np.zeros((2, len(y)))
    # On the scale of ``order``, where a row that enters at an event's time comes after that event.
    entry = 2 * np.searchsorted(np.unique(y.time), y.entry, side="right") - 1
    if ranking.moves is None:
        ranks = ranking.ranks()
        for at in y.strata():
            found[:, at] = _pairs(order[at], entry[at], ranks[at], events[at], y.mass[at])
    else:
        for rows, wins in ranking.wins():
            first = events[rows, None] & (order[rows, None] < order)
            if y.is_delayed or y.stratum.any():
                first &= (entry < order[rows, None]) & (y.stratum[rows, None] == y.stratum)
            first = first if y.weights is None else first * np.outer(y.weights[rows], y.weights)
            for total, counts in zip(found, (wins * first, first), strict=True):
                total[rows] += counts.sum(axis=1)
                total += counts.sum(axis=0)
    if y.competing.any():
        found += _pairs_with_competing(ranking, y)
    right, pairs = found
    if not pairs.any():
        return Measure()
    estimate = right.sum() / pairs.sum()
    influence = (right - estimate * pairs) / (pairs.sum() / 2)
    score = share(estimate, float(influence @ influence), int(events.sum()), conf_level)
    return Measure(score, influence)


def _pairs_with_competing(ranking: Ranking, y: Survival) -> Array:
    """Weigh each row's concordant and comparable pairs of an event and an earlier competing event.

    The result is shaped (2, rows). A pair's weight is the chance of no censoring between the two.
    """
    uncensored, found = y.uncensored(), np.zeros((2, len(y)))
    of_event, of_other = y.weighted(y.event * uncensored), y.weighted(y.competing / uncensored)
    if ranking.moves is None:
        ranks = ranking.ranks()
        for at in y.strata():
            found[:, at] = of_event[at] * _later_and_lower(-y.time[at], ranks[at], of_other[at])
            found[:, at] += of_other[at] * _later_and_lower(y.time[at], -ranks[at], of_event[at])
        return found
    for rows, wins in ranking.wins():
        is_pair = (y.time[rows, None] > y.time) & (y.stratum[rows, None] == y.stratum)
        weights = is_pair * np.outer(of_event[rows], of_other)
        for total, counts in zip(found, (wins * weights, weights), strict=True):
            total[rows] += counts.sum(axis=1)
            total += counts.sum(axis=0)
    return found


def _pairs(order: Array, entry: Array, ranks: Array, events: Array, mass: Array) -> Array:
    """Count each row's concordant pairs and its comparable pairs in one stratum, shaped (2, rows).

    ``order`` and ``entry`` rank the times of exit and entry, and ``ranks`` ranks the scores. A pair
    counts as the product of its rows' ``mass``.
    """

    def before(ends: Array) -> Array:
        """Return both counts over the pairs of an event and a row whose ``ends`` is later."""
        both, scores = np.append(order, ends), np.tile(ranks, 2)
        is_event, is_end = np.append(events * mass, 0 * mass), np.append(0 * mass, mass)
        found = _later_and_lower(both, scores, is_end) * is_event
        found += _later_and_lower(-both, -scores, is_event) * is_end
        return found.reshape(2, 2, -1).sum(axis=1)

    if entry.max() < 0:
        as_first = _later_and_lower(order, ranks, mass) * events
        return mass * (as_first + _later_and_lower(-order, -ranks, events * mass))
    return before(order) - before(entry)


def _later_and_lower(order: Array, score: Array, among: Array) -> Array:
    """Count, for each row, the rows that come later in ``order``, with the weights ``among``.

    The result is (2, rows): the number with a lower score (ties count half), and the number in all.
    Two ranks first differ in one bit, so a pass for each bit meets every pair once.
    """
    order, score = (np.unique(values, return_inverse=True)[1] for values in (order, score))
    found, width = np.zeros((2, len(order))), score.max() + 1
    if len(order) <= _FEW_ROWS:  # all their pairs at once take fewer steps
        later, lower = order[:, None] < order, (np.sign(score[:, None] - score) + 1) / 2
        return np.array([later * lower, later]) @ among
    for bit in range(int(order.max()).bit_length()):
        late, start = (order >> bit) % 2 == 1, (order >> (bit + 1)) * width
        counted = np.flatnonzero(late & (among > 0))
        counted = counted[np.argsort((start + score)[counted])]
        pool, totals = (start + score)[counted], np.append(0, np.cumsum(among[counted]))
        start, side = start[~late], score[~late]
        ends = np.searchsorted(pool, [start, start + side, start + side + 1, start + width])
        first, below, within, last = totals[ends]
        found[:, ~late] += [(below + within) / 2 - first, last - first]
    return found
