"""Comparing fits of the same rows by leave-one-out cross-validation."""

from collections.abc import Mapping

import pandas as pd

from stantl.api.fit import Fit, result_of
from stantl.errors import InputError
from stantl.validation import loo
from stantl.validation.comparison import common_groups, difference, ranked


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same rows by how well they predict a left-out row.

    If any of them has a random intercept, its groups are left out whole from all of them.

    Parameters
    ----------
    fits : dict
        Two or more fits, by name. Include one with ``source=None`` to see if transfer helped.

    Returns
    -------
    DataFrame
        Best first: ``model``, ``elpd`` (higher is better), ``elpd_diff`` from the best with its
        standard error ``se_diff``, and the stacking ``weight``.

    Examples
    --------
    >>> alone = stantl.fit("y ~ .", small, source=None, seed=1)
    >>> sorted(compare({"transfer": fitted, "target only": alone})["model"])
    ['target only', 'transfer']
    """
    if (
        not isinstance(fits, Mapping)
        or len(fits) < 2
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise InputError(
            "compare() takes a dict of two or more fits, such as {'a': fit, 'b': other}."
        )
    first = next(iter(fits))
    for name, fit in fits.items():
        if reason := difference(result_of(fits[first]), result_of(fit)):
            raise InputError(f"Cannot compare {first!r} with {name!r}: {reason}.")
    group, densities = common_groups(list(map(result_of, fits.values()))), {}
    for name, fit in fits.items():
        table = fit.loo(pointwise=True) if group is None else loo.pointwise(result_of(fit), group)
        loo.warn_if_unreliable(table["pareto_k"].to_numpy(), group is not None, f" of {name!r}")
        densities[name] = table["elpd"]
    return ranked(densities, loo.unit_weights(result_of(fits[first]), group))
