"""Comparing fits of the same rows by leave-one-out cross-validation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from stantl.api.fit import Fit
from stantl.checks import Array
from stantl.errors import InputError
from stantl.models.means.model import Means
from stantl.results.inference_data import observations
from stantl.validation import loo


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same rows by how well they predict a left-out row.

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
        if reason := _difference(fits[first], fit):
            raise InputError(f"Cannot compare {first!r} with {name!r}: {reason}.")
    for name, fit in fits.items():
        loo.warn_if_unreliable(fit._pointwise["pareto_k"].to_numpy(), f" of {name!r}")
    elpd = np.column_stack([fit._pointwise["elpd"] for fit in fits.values()])
    gaps = elpd - elpd[:, [elpd.sum(axis=0).argmax()]]
    table = {
        "model": list(fits),
        "elpd": elpd.sum(axis=0),
        "elpd_diff": gaps.sum(axis=0),
        "se_diff": np.sqrt(len(gaps) * gaps.var(axis=0, ddof=1)),
        "weight": _stacking(elpd),
    }
    return pd.DataFrame(table).sort_values("elpd", ascending=False, ignore_index=True)


def _difference(one: Fit, other: Fit) -> str | None:
    """Why two fits' densities are not of the same observations."""
    a, b = one._record.data, other._record.data
    (family_a, y_a), (family_b, y_b) = observations(one._record), observations(other._record)
    if type(a) is not type(b):
        return "one is a regression and the other a fit of means"
    if family_a.measure != family_b.measure:
        return f"a {family_a.name} and a {family_b.name} likelihood are on different scales"
    if len(y_a) != len(y_b):
        return f"they were fitted to different rows ({len(y_a)} and {len(y_b)} of them)"
    if y_a.shape != y_b.shape:
        y_a, y_b = family_a.observed(y_a), family_b.observed(y_b)
    same = np.allclose(y_a, y_b, rtol=0, atol=1e-9 * np.ptp(y_a))
    if isinstance(a, Means) or isinstance(b, Means):
        return None if same else "they were fitted to different target means"
    if not same and a.design.response != b.design.response:
        return f"their responses differ ({a.design.response!r} and {b.design.response!r})"
    if len(a.constants.get("ends", ())) != len(b.constants.get("ends", ())) and same:
        return "only one takes tied times as intervals, so refit the one that an older stantl saved"
    # Equal responses prove equal rows, unless the response takes few values.
    relabelled = list(map(str, a.index)) != list(map(str, b.index))
    if not same or (relabelled and 2 * len(np.unique(y_a)) <= len(y_a)):
        return "they were fitted to different rows or response values, or in another order"
    return None


def _stacking(elpd: Array) -> Array:
    """The mixture weights with the best leave-one-out score (Yao and others 2018)."""
    from scipy import optimize

    density = special.softmax(elpd, axis=1) + 1e-300
    count = elpd.shape[1]

    def loss(weights: Array) -> tuple[float, Array]:
        # At this loss's minimum over non-negative weights they sum to one, unconstrained.
        mixed = density @ weights
        return weights.sum() - np.log(mixed).mean(), 1 - np.mean(density / mixed[:, None], axis=0)

    start, bounds = np.full(count, 1 / count), [(1e-12, 1)] * count
    best = optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-12).x
    return np.round(best / best.sum(), 10)
