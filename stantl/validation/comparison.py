"""Ranking fits of the same rows by their leave-one-out densities."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from stantl.checks import Array
from stantl.errors import InputError
from stantl.results.base import Result
from stantl.results.regression import RegressionResult
from stantl.validation.loo import weighted_total


def ranked(densities: Mapping[str, pd.Series], mass: Array) -> pd.DataFrame:
    """Return the table of `compare`: each fit's elpd, gap to the best, and stacking weight.

    ``densities`` holds, by the fit's name, the left-out log density of each observation, and
    ``mass`` holds their sampling weights.
    """
    elpd = np.column_stack(list(densities.values()))
    gaps, errors = weighted_total(elpd.T - elpd[:, (mass @ elpd).argmax()], mass)
    table = {
        "model": list(densities),
        "elpd": mass @ elpd,
        "elpd_diff": gaps,
        "se_diff": errors,
        "weight": _stacking(elpd, mass),
    }
    return pd.DataFrame(table).sort_values("elpd", ascending=False, ignore_index=True)


def difference(one: Result, other: Result) -> str | None:
    """Why two fits' densities are not of the same observations; None if they are."""
    if one.kind != other.kind:
        return "one is a regression and the other a fit of means"
    if one.family.measure != other.family.measure:
        return f"a {one.family.name} and a {other.family.name} likelihood are on different scales"
    if len(one.models) != len(other.models):
        return "their likelihoods are of different sets of causes"
    return other_observations(one, other)


def other_observations(one: Result, other: Result) -> str | None:
    """Why two fits of one kind were not fitted to the same observations; None if they were."""
    a, b = (r.observed.y if isinstance(r, RegressionResult) else r.y for r in (one, other))
    if len(a) != len(b):
        return f"they were fitted to different rows ({len(a)} and {len(b)} of them)"
    return one.other_rows(other, a.equals(b))


def common_groups(results: Sequence[Result]) -> pd.Categorical | None:
    """Return each row's group, by which all these fits must leave rows out; None if none has any.

    Raises InputError if the fits group the rows differently.
    """
    grouped = [
        r.rows for r in results if isinstance(r, RegressionResult) and r.rows.group is not None
    ]
    if len({pd.factorize(rows.group_codes)[0].tobytes() for rows in grouped}) > 1:
        raise InputError(
            "These fits have random intercepts for different groupings. Each is scored on its own "
            "new groups, so their scores do not compare."
        )
    return grouped[0].group if grouped else None


def _stacking(elpd: Array, mass: Array) -> Array:
    """The mixture weights with the best leave-one-out score (Yao and others 2018)."""
    from scipy import optimize

    density = special.softmax(elpd, axis=1) + 1e-300
    count = elpd.shape[1]

    def loss(weights: Array) -> tuple[float, Array]:
        # At this loss's minimum over non-negative weights they sum to one, unconstrained.
        mixed = density @ weights
        return weights.sum() - np.mean(mass * np.log(mixed)), 1 - mass / mixed @ density / len(mass)

    start, bounds = np.full(count, 1 / count), [(1e-12, 1)] * count
    best = optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-12).x
    return np.round(best / best.sum(), 10)
