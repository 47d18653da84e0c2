"""The cumulative incidence of one cause, from the hazards of all the causes."""

from collections.abc import Iterable, Sequence

import numpy as np

from stantl.checks import Array


def incidence(steps: Iterable[Sequence[Array]], discrete: bool) -> Array:
    """Return the chance that the first cause is the one to strike, over some steps of time.

    Each of ``steps`` has every cause's cumulative hazard within it, in arrays of one shape. Within
    a step the hazards keep their proportions. If times are ``discrete``, each hazard was instead
    estimated as if the other causes struck only at the step's end, so their chances add. Either
    way, all the causes' incidences and the chance of no event add up to 1.
    """
    found, free = np.zeros(()), np.ones(())
    for hazards in steps:
        own, *others = [-np.expm1(-one) for one in hazards] if discrete else hazards
        total = sum(others, own)
        lost = free * (np.minimum(total, 1) if discrete else -np.expm1(-total))
        found, free = found + lost * own / (total + 1e-300), free - lost
    return found
