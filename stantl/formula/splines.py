"""R's placing of knots, and the splines of R that formulaic lacks.

Each spline takes its knots from ``_state``, and stores them there if it is empty.
"""

from typing import Any

import numpy as np

from stantl.checks import Array
from stantl.errors import InputError

_TIED = 0.05  # the share of rows at an end value from which rms puts no knot on it


def placed_knots(name: str, x: Array, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments ``knots``, ``lower_bound`` and ``upper_bound`` for ``bs`` or ``ns``.

    They are sorted, and placed as R places them. Bounds that are not stated are the range of ``x``,
    and inner knots that are not listed are quantiles of the rows within the bounds.
    """
    stated = arguments["lower_bound"], arguments["upper_bound"]
    ends = (
        own if end is None else end for end, own in zip(stated, (x.min(), x.max()), strict=True)
    )
    low, high = sorted(map(float, ends))
    if (knots := arguments["knots"]) is None:
        without_knots = arguments.get("degree", 1) + arguments["include_intercept"]
        if (count := (arguments["df"] or without_knots) - without_knots) < 0:
            raise InputError(f"{name}() needs a df of at least {without_knots}.")
        knots = np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, count + 2)[1:-1])
    knots = sorted(map(float, knots))
    if outside := [knot for knot in knots if not low <= knot <= high]:
        raise InputError(
            f"{name}() has a knot at {outside[0]:g}, outside its bounds of {low:g} and {high:g}. "
            "State wider ones as Boundary.knots = c(low, high)."
        )
    return {"knots": knots, "lower_bound": low, "upper_bound": high}


def natural(
    x: Array,
    df: int | None,
    knots: list[float],
    include_intercept: bool,
    lower_bound: float,
    upper_bound: float,
    _state: dict[str, Any],
) -> Array:
    """Return the basis of R's ``splines::ns``, with a row for each value of ``x``.

    It is made of cubic B-splines, and is linear beyond the bounds.
    """
    from scipy.interpolate import BSpline

    if "knots" not in _state:
        _state["knots"] = [lower_bound] * 4 + knots + [upper_bound] * 4
    grid = np.array(_state["knots"], dtype=float)
    spline = BSpline(grid, np.eye(len(grid) - 4)[:, int(not include_intercept) :], 3)
    inside = np.clip(x, grid[0], grid[-1])
    basis = spline(inside) + (x - inside)[:, None] * spline(inside, nu=1)
    return basis @ np.linalg.qr(spline(grid[[0, -1]], nu=2).T, mode="complete").Q[:, 2:]


def restricted_cubic(x: Array, knots: list[float] | float, _state: dict[str, Any]) -> Array:
    """Return the basis of rms's ``rcs`` for k knots, shaped (rows, k − 1).

    ``knots`` is a list or a count. The columns are x, and for each knot tⱼ but the last two,

    [(x − tⱼ)₊³ − (x − tₖ₋₁)₊³ (tₖ − tⱼ)/(tₖ − tₖ₋₁) + (x − tₖ)₊³ (tₖ₋₁ − tⱼ)/(tₖ − tₖ₋₁)]
    / (tₖ − t₁)².
    """
    if "knots" not in _state:
        _state["knots"] = knots if isinstance(knots, list) else _quantile_knots(x, knots)
    t = np.unique(np.asarray(_state["knots"], dtype=float))
    if not 3 <= len(t) <= 100:
        raise InputError("rcs() needs 3 to 100 different knots. List them: rcs(x, c(0, 1, 9)).")
    cubes = np.maximum(x[:, None] - t, 0) ** 3
    last = np.array([t[:-2] - t[-1], t[-2] - t[:-2]]) / (t[-1] - t[-2])
    return np.column_stack([x, (cubes[:, :-2] + cubes[:, -2:] @ last) / (t[-1] - t[0]) ** 2])


def _quantile_knots(x: Array, count: float) -> list[float]:
    """Return the sorted knots that rms chooses for ``x`` when it is asked for ``count`` of them.

    They are at quantiles, but off an end value that many rows share. Ties can change their number.
    """
    if count not in range(3, 101):
        raise InputError("rcs() takes a list of knots, or a count of them from 3 to 100.")
    count, (values, counts) = int(count), np.unique(x, return_counts=True)
    if len(values) - 2 <= count:
        return values[1:-1].tolist()
    outer = 0.1 if count == 3 else 0.05 if count < 7 else 0.025
    shares = counts / len(x)
    first, last = (
        [values[at]] * bool(shares[1:-1].max() < _TIED <= shares[end])
        for at, end in ((1, 0), (-2, -1))
    )
    x = np.sort(x[(x > max(first, default=-np.inf)) & (x < min(last, default=np.inf))])
    count -= len(first) + len(last)
    if count == 1:
        return [*first, float(np.median(x)), *last]
    inner = np.quantile(x, np.linspace(0.5 if count == 2 else outer, 1 - outer, count))
    if len(np.unique(inner)) < min(count, 3):
        inner = np.quantile(x, np.linspace(outer, 1 - outer, 2 * count))
    if 5 <= len(x) < 100:
        inner[0], inner[count - 1] = (
            inner[0] if first else x[4],
            inner[count - 1] if last else x[-5],
        )
    return np.unique([*first, *inner, *last]).tolist()
