"""Whether a Cox fit's event is really a censoring flag."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stantl.checks import Array
from stantl.classical.calibration import calibrate
from stantl.errors import warn
from stantl.outcomes.episodes import is_split
from stantl.outcomes.survival import Survival
from stantl.rows import Rows

_NAME = re.compile(r"(?i), (event=)?`?\w*(cnsr|censored|censoring)\w*`?\)$")
_FEWEST = 10


def report_censoring_flag(rows: Rows, scores: Sequence[Array]) -> bool:
    """Warn if a survival outcome's event seems to mark censoring, and return whether it does.

    ``scores`` are the sources' linear predictors. They decide if they clearly rank the times of
    the supposedly censored rows, and not those of the events. A name such as CNSR, or a heap of
    events at the end of the study, is enough unless they speak against it.
    """
    y, response = rows.y, rows.design.response
    if not (isinstance(y, Survival) and np.ptp(y.event)) or y.competing.any():
        return False
    evidence = " Its events are heaped at the end of follow-up." * _heaped_at_end(y)
    suspect = bool(evidence or _NAME.search(response))
    # A row that only ends where its patient's follow-up was split is no event under either coding.
    if scores and len(y) >= _FEWEST and not is_split(y):
        flipped = replace(y, event=(1 - y.event) * (y.entry < y.time))
        given, other = (
            calibrate(outcome, rows.offset, [np.mean(scores, axis=0)], rows.family, True)
            for outcome in (y, flipped)
        )
        (ours,), (theirs,), (our_se,), (their_se,) = given.coef, other.coef, given.se, other.se
        z = (theirs - ours) / np.hypot(our_se, their_se) if their_se else 0.0
        suspect = suspect and (z > -1 or ours < 2 * our_se)
        if z > 1.64 and theirs > 2 * their_se and ours < min(0.5, 1 - 2 * our_se):
            suspect = True
            evidence += (
                f" The source's calibration slope is {ours:.2f} for the rows taken as events, but "
                f"{theirs:.2f} for the others."
            )
    if suspect:
        warn(
            f"The event seems reversed: {response!r} may mark the censored rows, as a censoring "
            f"flag does.{evidence} If so, write Surv(time, flag == 0)."
        )
    return bool(suspect)


def _heaped_at_end(y: Survival) -> bool:
    """Whether all who reach the last time have an event there, and far more than at any other."""
    _, counts = np.unique(y.events.time, return_counts=True)
    last = y.event[y.time == y.time.max()]
    return bool(last.all() and len(last) >= max(_FEWEST, 5 * int(counts[:-1].max(initial=0))))
