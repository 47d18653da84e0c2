"""A Cox source's baseline survival: S(t) = S₀(t)^exp(xβ − centre)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from stantl import checks
from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.families.base import Parameters
from stantl.families.cox import FAMILY as COX
from stantl.families.partial_likelihood import baseline_survival
from stantl.formula.design import Design
from stantl.outcomes import coarse_times
from stantl.outcomes.survival import Survival
from stantl.rows import Rows

# A value of xβ, or of each predictor. None if a table says that there is one, but not which.
Centre: TypeAlias = float | dict[str, float | str] | None
HOW_TO_GIVE = (
    "Pass the published one as as_source(..., survival={time: S0}), with centre= if its linear "
    "predictor was centred. For a Fine–Gray model, S0 is 1 less the baseline cumulative incidence."
)
_MOST_TIMES = 100_000


@dataclass(frozen=True)
class Baseline:
    """The baseline survival S₀ at some increasing times.

    A ``curve``, which stantl fitted, also gives S₀ between those times.

    A model with ``strata`` has no ``survival``, but a baseline for each stratum's label. Its
    ``times`` are then those of all the strata, and its ``centre`` holds for every stratum.
    """

    times: tuple[float, ...]
    survival: tuple[float, ...]
    centre: Centre = 0.0
    curve: bool = False
    strata: tuple[str, ...] = ()  # the keys whose combinations are the strata
    of_strata: Mapping[str, "Baseline"] = field(default_factory=dict)
    withheld: str = ""  # why it has no times, if the source's own baseline was not to be trusted

    def parts(self, levels: Sequence[str] = ()) -> list["Baseline"]:
        """Return the baselines of the strata ``levels`` (default: all), or [self] if no strata."""
        return [self.of_strata[one] for one in levels or self.of_strata] if self.strata else [self]

    def hazards_at(self, time: float, levels: Sequence[str], stratum: Array) -> Array:
        """Return each row's cumulative baseline hazard at ``time``, or NaN where there is no S₀.

        ``stratum`` holds each row's index into ``levels``, which are the strata's labels.
        """
        hazards = np.array([part.hazard_at(time) for part in self.parts(levels)])
        return hazards[stratum * bool(self.strata)]

    def hazard_at(self, time: float) -> float:
        """The cumulative hazard −log S₀, or NaN if there is no S₀ for that time."""
        times, hazards = np.array(self.times), -np.log(self.survival)
        if (same := np.isclose(times, time, rtol=1e-7, atol=0)).any():
            return float(hazards[same][0])
        return float(np.interp(time, times, hazards, np.nan, np.nan)) if self.curve else np.nan

    def lacks(self, times: list[float], levels: Sequence[str] = ()) -> str | None:
        """Return an error message if S₀ is not known at some of ``times``, and otherwise None.

        With strata, those named in ``levels`` are checked, or by default all.
        """
        if not self.times:
            return why_no_risks(self) if times else None
        if self.strata:
            found = ((one, self.of_strata[one].lacks(times)) for one in levels or self.of_strata)
            return next(
                (f"In the stratum {one!r}, t{text[1:]}" for one, text in found if text), None
            )
        if not (lacking := [time for time in times if np.isnan(self.hazard_at(time))]):
            return None
        start = f"from its first entry, near {self.times[0]:g}, " * (self.times[0] > 0)
        held = f"{start}up to {self.times[-1]:g}" if self.curve else f"only at {_shown(self.times)}"
        return (
            f"The source has no baseline survival at time {_shown(lacking)}: it has one {held}. "
            "Ask for such a time, in the source's units, or pass others with as_source(..., "
            "survival={time: S0})."
        )

    def sentence(self) -> str:
        """Return the sentence that describes the baseline survival when a Source is printed."""
        if self.withheld:
            return f"Baseline survival: none. {self.withheld}"
        pairs = zip(self.times[:8], self.survival, strict=False)
        held = ", ".join(f"{value:.6g} at time {time:g}" for time, value in pairs)
        held = f"a curve up to time {self.times[-1]:g}" if self.curve else held or "not given"
        held += " and more" * (len(self.times) > 8 and not self.curve)
        if self.strata:
            held = f"one for each of {listing(self.of_strata)} in strata({', '.join(self.strata)})"
        if isinstance(self.centre, float):
            where = f"the linear predictor is {self.centre:.6g}"
        else:
            where = f"the predictors are {self.centre or 'at a centre that was not found'}"
        return f"Baseline survival, where {where}: {held}."


def _shown(times: list[float] | tuple[float, ...]) -> str:
    return ", ".join(f"{time:g}" for time in times[:8]) + ", ..." * (len(times) > 8)


def why_no_risks(baseline: Baseline | None) -> str | None:
    """Return a message on what a Cox source needs to give risks, or None if it has all that."""
    if baseline is None or not baseline.times:
        remedy = (baseline and baseline.withheld) or HOW_TO_GIVE
        return f"The source has no baseline survival, so it gives no risks. {remedy}"
    if baseline.centre is None:
        return (
            "The source's baseline survival is for a centred linear predictor, and the centre was "
            "not found. Pass it beside survival= as as_source(..., centre=...), or 0 for none."
        )
    return None


def checked_baseline(survival: object, centre: object, curve: bool = False) -> Baseline:
    """Check a ``{time: S₀}`` mapping from a caller or a file, and return it as a Baseline."""
    if not isinstance(survival, Mapping | pd.Series):
        raise InputError("survival must be a dict of times and probabilities, such as {5: 0.804}.")
    checks.within_limit(len(survival), _MOST_TIMES, "Times in survival")
    pairs = checks.floats(list(survival.items()), "survival").reshape(-1, 2)
    times, values = pairs[np.argsort(pairs[:, 0])].T
    if not (np.isfinite(times) & (times >= 0)).all() or (np.diff(times) == 0).any():
        raise InputError("survival's keys must be different times, each of at least zero.")
    if (bad := ~((values > 0) & (values <= 1))).any():
        raise InputError(
            f"survival has {values[bad][0]:g} at time {times[bad][0]:g}. It must be the "
            "probability of surviving, over 0 and at most 1, and not a percentage."
        )
    if (np.diff(values) > 0).any():
        raise InputError("survival rises with time. Give the probability of surviving, not a risk.")
    if curve and not times.size:
        raise InputError("A curve of baseline survival needs some times.")
    return Baseline(tuple(times.tolist()), tuple(values.tolist()), _checked_centre(centre), curve)


def stratified(keys: Sequence[str], parts: Mapping[str, Baseline], centre: object) -> Baseline:
    """Return the Baseline of a stratified model, from ``parts``, one for each stratum's label."""
    times = tuple(sorted({time for part in parts.values() for time in part.times}))
    if not (keys and parts and all(part.times for part in parts.values())):
        raise InputError("Each stratum needs a baseline survival.")
    curve = all(part.curve for part in parts.values())
    return Baseline(times, (), _checked_centre(centre), curve, tuple(keys), dict(parts))


def _checked_centre(centre: object) -> Centre:
    def number(value: object) -> float:
        if not (isinstance(value, Real | np.bool_) and np.isfinite(float(value))):
            raise InputError(
                "centre must be a finite number, or a dict of the predictors' values such as "
                f"{{'age': 60, 'sex': 'F'}}, but has {value!r}."
            )
        return float(value)

    if isinstance(centre, Mapping | pd.Series):
        return {str(k): v if isinstance(v, str) else number(v) for k, v in centre.items()}
    return None if centre is None else number(centre)


def restated(known: Baseline | None, survival: object, centre: object) -> Baseline:
    """Return the ``known`` baseline, overridden by the caller's ``survival=`` and ``centre=``."""
    if survival is None:
        if known is None:
            raise InputError("centre= belongs to a baseline survival. Pass survival= too.")
        return replace(known, centre=_checked_centre(centre))
    if centre is None:
        centre = known.centre if known and not (known.curve or known.withheld) else 0.0
    if not (found := checked_baseline(survival, centre)).times:
        raise InputError("survival is empty. Give a time and a probability, as in {5: 0.804}.")
    return found


def of_estimates(rows: Rows, coef: Array) -> Baseline | None:
    """Return Breslow's baseline at the mean row for the coefficients ``coef``; None if not Cox."""
    if not isinstance(y := rows.y, Survival):
        return None
    eta = rows.term_columns @ coef + rows.offset

    def surviving(stratum: int, times: Array) -> Array:
        inside = y.stratum == stratum
        return baseline_survival(y[inside], eta[inside] - eta.mean(), times)

    return _fitted_curves(rows.design, y, surviving, eta.mean())


def of_posterior(rows: Rows, beta: Array, params: Parameters) -> Baseline | None:
    """Return the mean row's survival, averaged over a fit's draws; None if the fit is not Cox."""
    if not isinstance(rows.y, Survival):
        return None
    eta = beta @ rows.term_columns.mean(axis=0) + rows.offset.mean()

    def surviving(stratum: int, times: Array) -> Array:
        return COX.surviving(times, params, eta[:, None], stratum).mean(axis=0)

    return _fitted_curves(rows.design, rows.y, surviving, eta.mean())


def _fitted_curves(
    design: Design, y: Survival, surviving: Callable[[int, Array], Array], centre: float
) -> Baseline:
    """Return a fitted Cox model's Baseline, with one `fitted_curve` for each stratum.

    ``surviving(stratum, times)`` gives S₀ at those times in the stratum with that index.
    """
    parts = {
        level: fitted_curve(y[y.stratum == at], partial(surviving, at), centre)
        for at, level in enumerate(design.stratum_levels or [""])
    }
    return stratified(design.strata, parts, float(centre)) if design.strata else parts[""]


def fitted_curve(y: Survival, surviving: Callable[[Array], Array], centre: float) -> Baseline:
    """Return a Baseline that tabulates ``surviving(times)`` at round times, not at patients' own.

    The times are even steps up to the last follow-up, closer ones near 0, and those at which
    coarse data were recorded. With delayed entry they start at the last before the first entry.
    """
    last = y.time.max()
    unit = 10 ** np.floor(np.log10(last) - 2)
    step = unit * next(k for k in (1, 2, 5, 10) if last / (unit * k) <= 200)
    even = np.append(np.arange(0, last, step), np.ceil(last / unit - 1e-9) * unit)
    early = step * np.outer([0.01, 0.1, 1], [1, 1.5, 2, 2.5, 3, 4, 5, 7]).ravel()
    recorded = coarse_times.intervals(y)["ends"]
    shared = [time for time in recorded[:200] if np.sum(y.time == time) >= 3]
    times = np.unique([float(f"{time:.10g}") for time in (*even, *early, *shared)])
    times = times[np.searchsorted(times, max(y.entry.min(), 0), side="right") - 1 :]
    values = np.minimum.accumulate(np.clip(surviving(times * (1 + 1e-9)), 1e-300, 1))
    return Baseline(tuple(times.tolist()), tuple(values.tolist()), float(centre), curve=True)


def report_absurd_risks(baseline: Baseline, centred: Array) -> None:
    """Warn if the typical row's risk is nearly 0 or 1, which suggests a wrong centre or units.

    ``centred`` is each row's linear predictor less the baseline's centre.
    """
    first = baseline.parts()[0]
    hazard, typical = first.hazard_at(first.times[-1]), float(np.nanmedian(centred))
    if hazard > 0 and abs(typical) > 3 and not -12 < np.log(hazard) + typical < 2:
        warn(
            f"The source predicts an event for {'all' if typical > 0 else 'none'} of the typical "
            f"rows: their hazard is exp({typical:.3g}) times the baseline's. Check the centre= "
            "that goes with its baseline survival, and the predictors' units."
        )
