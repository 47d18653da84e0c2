"""The warnings that tests name. Any other warning from stantl fails a test."""

import re

from stantl.errors import collect_warnings, warn

TAKEN_AS_EXACT = "so it is taken as exact"
BY_POSITION = "without column names|coefficients have no names"
NO_BASELINE = "has no baseline survival"
DROPPED = r"^Dropped \d+ of"
OTHER_OFFSET = "an offset, unlike"
NEW_LEVEL = "never saw the level"
HIGH_K = "^Pareto k is over"
GROUPS_WARNED = r"^Of \d+ groups"
OTHER_UNITS = "seems to be in other units"
CONTRADICTED = "^The rows contradict|seems? reversed"
RUNS = "runs with the same predictors"
OVERDISPERSED = "^The counts are overdispersed"
# The checks of a cohort, each of which warns of about one honest sample in a hundred.
FALSE_ALARMS = "|".join([OTHER_UNITS, CONTRADICTED, RUNS, OVERDISPERSED])
_POOR_DRAWS = "^The draws may not represent"


def tolerating(function, *patterns):
    """``function``, without the warnings that match, or those of chains that a test keeps short."""

    def call(*arguments, **options):
        with collect_warnings() as messages:
            result = function(*arguments, **options)
        for message in messages:
            plain = re.sub(r"^For the cause '\w+': ", "", message)
            if not re.search("|".join([_POOR_DRAWS, *patterns]), plain):
                warn(message)
        return result

    return call
