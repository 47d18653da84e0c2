"""Testing what a source left unstated: ratios or coefficients, and the coding of its factors."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from stantl.align.checks.against_rows import SourceCheck
from stantl.align.match import Matched
from stantl.errors import InputError, collect_warnings, listing, warn
from stantl.reading.terms import SourceTerms
from stantl.sources import details as known
from stantl.sources import restate
from stantl.sources.record import SourceRecord
from stantl.sources.terms import implied_moments

_MOST_FACTORS = 5


def report_ambiguities(
    source: SourceRecord,
    label: str,
    understood: SourceTerms,
    matched: Matched,
    check: SourceCheck,
    rematch: Callable[[SourceRecord], Matched],
) -> bool:
    """Warn if ratios may have been read as coefficients, or contrasts as levels.

    Returns whether a warning was given. ``rematch`` puts another reading of the source on the
    design's columns, so that the rows can judge between the two.
    """

    def preferred(restated: Callable[[], SourceRecord]) -> bool:
        with suppress(InputError), collect_warnings():
            return check.prefers(matched.belief.mean, rematch(restated()).belief.mean)
        return False

    caveats, messages = source.details.caveats, []
    open_scale = known.COULD_BE_RATIOS in caveats and not check.rows.family.has_sigma
    if open_scale and (
        known.LOOKS_LIKE_RATIOS in caveats or preferred(lambda: restate.logarithms(source))
    ):
        messages.append(
            f"The estimates of {label} were taken as coefficients, but they look like ratios. "
            "Say which: as_source(..., exponentiated=True) or exponentiated=False."
        )
    if known.COULD_BE_EFFECTS in caveats and any(
        a.level for r in understood.found for a in r.atoms
    ):
        messages.append(
            f"The levels of {label} were taken as set against a baseline, but it looks like SAS "
            "output, where PROC LOGISTIC uses effect coding unless param=ref is given. Say which: "
            "as_source(..., contrasts='sum') or contrasts='treatment'."
        )
    suspects = [
        key
        for number, key in enumerate(understood.either_coding)
        if _not_indicators(source, understood, key)
        or (
            number < _MOST_FACTORS
            and any(
                preferred(lambda: restate.with_contrasts(source, {key: coding}))  # noqa: B023
                for coding in ("sum", "helmert")
            )
        )
    ]
    if suspects:
        messages.append(
            f"The terms of {listing(suspects)} in {label} were taken as levels set against a "
            "baseline, but they look like numbered contrasts. Say which: as_source(..., "
            "contrasts='sum'), 'helmert' or 'treatment'."
        )
    for message in messages:
        warn(message)
    return bool(messages)


def _not_indicators(source: SourceRecord, understood: SourceTerms, key: str) -> bool:
    """Whether the source's covariance shows that a factor's columns were contrasts.

    A 0/1 column with mean m has variance m(1 − m), and a contrast has far more.
    """
    live = source.coef.notna().to_numpy()
    mean, sd = implied_moments(source, understood.readings, live)
    of_factor = [bool(r and [atom.key for atom in r.atoms] == [key]) for r in understood.readings]
    return bool(np.any((sd**2 > 2 * mean * (1 - mean) + 0.02)[of_factor]))
