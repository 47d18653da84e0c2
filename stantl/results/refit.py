"""Sampling a fit again without one row, where importance sampling cannot stand in for that."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from stantl.errors import StantlError, collect_warnings
from stantl.families import FAMILIES
from stantl.results.posterior import Observed, Record
from stantl.sampling.draws import Sampled

_WORST_R_HAT = 1.1


def without_row(record: Record, data: Observed, row: int) -> Sampled | None:
    """The posterior given all other rows. None if it cannot be sampled, or does not converge."""
    if row not in record.refits:
        found = None
        # On the fit's own engine, unless a saved fit is opened where that is lacking.
        for engine in (record.engine, "auto"):
            with suppress(StantlError), collect_warnings():
                found = _sampled(record, data, row, engine)
                break
        record.refits[row] = found
    return record.refits[row]


def _sampled(record: Record, data: Observed, row: int, engine: str) -> Sampled | None:
    if record.recipe is None or len(data.y) < 3:
        return None
    family, kept = (
        FAMILIES[data.family].with_constants(data.constants),
        np.arange(len(data.y)) != row,
    )
    family.check_fittable(data.design.response, data.y[kept])
    x = np.column_stack([np.ones(len(kept)), data.x]) if family.has_baseline else data.x
    recipe = replace(
        record.recipe, options=replace(record.recipe.options, engine=engine, progress=False)
    )
    intercept = data.design.intercept or family.has_baseline
    posterior = recipe.sample(x[kept], data.y[kept], data.offset[kept], intercept, family)[1]
    return None if np.any(posterior.moments["r_hat"] > _WORST_R_HAT) else posterior
