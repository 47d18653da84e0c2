"""The baseline hazard: a weighted sum of fixed curves. Each stratum has curves of its own.

The curves are cubic M-splines in u = log(1 + t / pace), with t counted from the first entry and
``pace`` the median time of an event, so that many early events and a long quiet follow-up can both
be followed. If events were recorded at only a few times, each curve is instead constant from one
such time to the next. Events at time 0 add a curve that is a mass at 0.

Each curve is divided by its ``exposure``, the mean of its integral over the rows. Its weight is
then about its share of the events, which leaves the weights nearly independent of the hazard's
overall height.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from stantl.checks import Array
from stantl.families.base import Parameters
from stantl.outcomes.coarse_times import bounds, intervals, is_coarse
from stantl.outcomes.survival import Survival

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

SPLINES = ("knots", "pace", "exposure")  # the constants of a basis without strata
# What a basis has only if some events are known just to an interval. ``shape`` is two flags:
# whether the curves are constant pieces, and whether there is a mass at 0.
GROUPING = ("starts", "ends", "shape")


def basis_for(y: Survival) -> Parameters:
    """Return the constants that fix the curves for ``y``: SPLINES, and GROUPING if it is needed.

    With strata, the knots and pace are named "knots 0" and "pace 0", "knots 1" and so on, and
    "stratum" says to which stratum each curve belongs.
    """
    pieces, basis = is_coarse(y), dict[str, Array]()
    if (grouping := intervals(y))["ends"].size:
        basis = {**grouping, "shape": np.array([pieces, grouping["ends"][0] == 0], float)}
    own = [_knots_and_pace(y[rows], pieces) for rows in y.strata()]
    sizes = [_rates(one["knots"][:1], basis | one).shape[1] for one in own]
    if len(own) == 1:
        basis |= own[0]
    else:
        basis |= {f"{name} {at}": one[name] for at, one in enumerate(own) for name in one}
        basis["stratum"] = np.repeat(np.arange(len(own), dtype=float), sizes)
    if y.competing.any():
        basis |= censoring(y)
    exposure = np.average(at_risk(y, basis | {"exposure": np.ones(sum(sizes))}), 0, y.weights)
    # No row bears on a curve without exposure, and it must not then become a huge hazard.
    return basis | {"exposure": np.where(exposure > 0, exposure, exposure.max())}


def censoring(y: Survival) -> dict[str, Array]:
    """Return Kaplan–Meier's distribution of censoring: its times, and the chance of reaching each.

    The last time is the end of follow-up, which takes whatever mass is left.
    """
    is_step = (y.ended == 0) | (y.time == y.time.max())
    times, first = np.unique(y.time[is_step], return_index=True)
    return {"censored at": times, "uncensored": y.uncensored()[is_step][first]}


def _until_censoring(y: Survival, basis: Parameters) -> Array:
    """Each curve's integral up to a row's censoring, averaged over that; shaped (rows, curves).

    The rows have competing events, so their censoring is only known to be no earlier than those.
    """
    times, reaching = basis["censored at"], basis["uncensored"]
    at = np.searchsorted(times, y.time).clip(max=len(times) - 1)
    masses, found = -np.diff(reaching, append=0), np.empty((len(y), len(basis["exposure"])))
    for stratum in np.unique(y.stratum):
        last = np.minimum(times, of_stratum(basis, stratum)["knots"][-1])
        counted = bounds(Survival.of(last, np.zeros(len(last))), basis)[0]
        tails = np.cumsum((masses[:, None] * cumulative(counted, basis, stratum))[::-1], 0)[::-1]
        rows = y.stratum == stratum
        found[rows] = tails[at[rows]] / reaching[at[rows], None]
    return found


def _knots_and_pace(y: Survival, pieces: bool) -> dict[str, Array]:
    """Return one stratum's "knots", and its "pace": the median time from first entry to an event.

    The outer knots are the first entry and the last exit. The inner ones are the first event's time
    and quantiles of the others, or with constant ``pieces`` every time of an event.
    """
    time, entry = y.time, y.entry
    times = time[(y.event > 0) & (time > 0)]
    times, origin = times if times.size else time[time > 0], max(entry[entry < time].min(), 0)
    if pieces:
        inner = np.unique(times)
        inner = inner if inner[0] < time.max() else (origin + inner) / 2  # weights need two curves
    else:
        count = int(np.clip(np.cbrt(len(times)) + 0.5, 0, 8))
        # If rows trickle in, the few at risk before the first event cannot carry a curve.
        first = int(np.mean(entry <= origin) < 0.5)
        inner = np.unique(np.quantile(times, np.linspace(0, 1, count + 2)[first:-1]))
    knots = np.array([origin, *inner[inner < time.max()], time.max()])
    return {"knots": knots, "pace": np.median(times, keepdims=True) - origin}


def owners(basis: Parameters) -> Array:
    """Return the number of the stratum to which each curve belongs, shaped (curves,)."""
    return np.asarray(basis.get("stratum", 0 * basis["exposure"])).astype(int)


def curves_before(basis: Parameters) -> Array:
    """Return how many curves come before each stratum's, and then all, shaped (strata + 1,)."""
    return np.append(0, np.bincount(owners(basis)).cumsum())


def own_curves(basis: Parameters) -> Array:
    """Return a row for each stratum with its curves' numbers, padded with other strata's."""
    before = curves_before(basis)
    return (before[:-1, None] + np.arange(np.diff(before).max())) % before[-1]


def packed(values: Array, stratum: Array, basis: Parameters) -> Array:
    """Return each row's ``values`` of the `own_curves` of its stratum. Any padding is then 0."""
    return np.take_along_axis(values, own_curves(basis)[stratum], axis=1)


def of_stratum(basis: Parameters, stratum: int) -> Parameters:
    """Return ``basis`` with "knots" and "pace" set to those of one stratum."""
    if "stratum" not in basis:
        return basis
    return {**basis, "knots": basis[f"knots {stratum}"], "pace": basis[f"pace {stratum}"]}


def follow_up(basis: Parameters) -> Array:
    """The first entry and the last exit of each stratum, shaped (2, strata)."""
    return np.array([of_stratum(basis, at)["knots"][[0, -1]] for at in np.unique(owners(basis))]).T


def rates(time: Array, basis: Parameters, stratum: Array | int = 0) -> Array:
    """Each curve at times within the follow-up, shaped (times, curves)."""
    return _side_by_side(_rates, time, stratum, basis)


def cumulative(time: Array, basis: Parameters, stratum: Array | int = 0) -> Array:
    """Each curve's integral from the first entry, shaped (times, curves).

    Past the last follow-up, a curve goes on at its mean rate since the last knot.
    """
    return _side_by_side(_cumulative, time, stratum, basis)


def since_entry(time: Array, y: Survival, basis: Parameters) -> Array:
    """Each curve's integral from each row's entry to its ``time``, shaped (rows, curves).

    As in Fine and Gray's model, a row with a competing event instead counts until it is censored.
    """
    found = cumulative(time, basis, y.stratum)
    if "censored at" in basis and y.competing.any():
        found[y.competing] = _until_censoring(y[y.competing], basis)
    if y.is_delayed:
        found = np.maximum(found - cumulative(y.entry, basis, y.stratum), 0)
    return found


def at_risk(y: Survival, basis: Parameters) -> Array:
    """Each curve's integral over each row's time at risk, shaped (rows, curves).

    An event in an interval is at risk for half of it.
    """
    survived, grouped = bounds(y, basis)
    found = since_entry(survived, y, basis)
    if grouped.any():
        found[grouped] = (found[grouped] + since_entry(y.time[grouped], y[grouped], basis)) / 2
    return found


def at_events(y: Survival, basis: Parameters) -> Array:
    """Each curve at each row's time, shaped (rows, curves).

    For an event in an interval, it is the curve's integral over that interval.
    """
    (survived, grouped), found = bounds(y, basis), rates(y.time, basis, y.stratum)
    start, end = (cumulative(t[grouped], basis, y.stratum[grouped]) for t in (survived, y.time))
    found[grouped] = np.maximum(end - start, 0)
    return found


def _side_by_side(
    curves: Callable[[Array, Parameters], Array],
    time: Array,
    stratum: Array | int,
    basis: Parameters,
) -> Array:
    """Evaluate ``curves`` in each time's stratum, and return them shaped (times, all curves).

    The other strata's columns are zero, and each curve is divided by its exposure.
    """
    if "stratum" not in basis:
        return curves(time, basis) / basis["exposure"]
    time, stratum = np.broadcast_arrays(time, stratum)
    found, before = np.zeros((len(time), len(basis["exposure"]))), curves_before(basis)
    for at in np.unique(stratum):
        rows, own = stratum == at, slice(before[at], before[at + 1])
        found[rows, own] = curves(time[rows], of_stratum(basis, at)) / basis["exposure"][own]
    return found


def _splines(basis: Parameters, integrated: bool = False) -> "BSpline":
    """Return one stratum's splines, or their integrals, as a function of `_clock`."""
    knots = tuple(_clock(basis["knots"], basis).tolist())
    return _on_knots(knots, 0 if _has_pieces(basis) else 3, integrated)


@lru_cache(maxsize=1024)  # a fit asks for each stratum's some fifty times
def _on_knots(knots: tuple[float, ...], degree: int, integrated: bool) -> "BSpline":
    from scipy.interpolate import BSpline  # slow to import

    padded = np.pad(knots, degree, mode="edge")
    splines = BSpline(padded, np.eye(len(padded) - degree - 1), degree)
    return splines.antiderivative() if integrated else splines


def _has_pieces(basis: Parameters) -> bool:
    return "shape" in basis and bool(basis["shape"][0])


def _clock(time: Array, basis: Parameters) -> Array:
    """Return ``time``, clipped to the follow-up, on the scale where the curves are polynomials."""
    first, last = basis["knots"][[0, -1]]
    elapsed = (np.clip(time, first, last) - first) / basis["pace"]
    return elapsed if _has_pieces(basis) else np.log1p(elapsed)


def _with_mass(curves: Array, at_zero: Array, basis: Parameters) -> Array:
    """Return ``curves``, with ``at_zero`` as a first column if the basis has a mass at time 0."""
    has_mass = "shape" in basis and basis["shape"][1] and basis["knots"][0] == 0
    return np.column_stack([at_zero, curves]) if has_mass else curves


def _rates(time: Array, basis: Parameters) -> Array:
    slowing = basis["pace"] + (time - basis["knots"][0]).clip(0) * (not _has_pieces(basis))
    return _with_mass(_splines(basis)(_clock(time, basis)) / slowing[:, None], 0 * time, basis)


def _cumulative(time: Array, basis: Parameters) -> Array:
    integral, (before, last) = _splines(basis, integrated=True), basis["knots"][-2:]
    values = integral(_clock(np.append(time, [before, last]), basis))
    slopes = (values[-1] - values[-2]) / (last - before)
    return _with_mass(values[:-2] + np.maximum(time - last, 0)[:, None] * slopes, time >= 0, basis)


def grid(basis: Parameters, stratum: int) -> Array:
    """Return 301 times over a stratum's follow-up, with equally many between each two knots."""
    knots = of_stratum(basis, stratum)["knots"]
    return np.interp(np.linspace(0, len(knots) - 1, 301), np.arange(len(knots)), knots)
