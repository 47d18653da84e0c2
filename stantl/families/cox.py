"""Proportional hazards, on a smooth baseline hazard that the target's rows decide."""

from dataclasses import replace
from functools import partial
from types import MappingProxyType

import numpy as np
import pandas as pd
from scipy import special

from stantl import checks
from stantl.checks import Array
from stantl.errors import InputError, warn
from stantl.families import hazard
from stantl.families.base import (
    MASSES,
    NODES,
    Estimate,
    Family,
    Parameters,
    Predictor,
)
from stantl.families.hazard_sampling import Coordinates
from stantl.families.partial_likelihood import maximised, partial_likelihood
from stantl.formula.terms import Formula
from stantl.outcomes import coarse_times
from stantl.outcomes.survival import Survival, without_rounding_error

_OF_EACH_TERM = {"beta", "delta", "whole_change"}


class Cox(Family[Survival]):
    """The hazard is exp(alpha + eta) Σ gₖMₖ(t), with the curves Mₖ of `hazard`.

    Among ``params``, "baseline" holds the weights g. Cox keeps its intercept, alpha, out of the
    terms that users see, since it belongs to the baseline hazard.
    """

    name = "cox"
    title = "Cox regression"
    prediction = "S(t) = S0(t)^exp(lp - centre)"
    effects = "log hazard ratios"
    folders = ("cox", "glm")
    wanted = "Surv(time, event), with times of at least zero"
    parameters = MappingProxyType({"baseline": "stantl_hazard"})
    outcome = Survival
    measure = "censored times"
    call = "Surv"
    has_baseline = True

    def __init__(self, basis: Parameters | None = None) -> None:
        self._basis = basis

    def with_constants(self, constants: Parameters) -> "Cox":
        return type(self)(constants)

    def formula(self, formula: Formula) -> Formula:
        if not super().formula(formula).response.startswith("Surv("):
            raise InputError(
                f"family={self.name!r} needs Surv(time, event) ~, not {formula.response!r}."
            )
        terms = formula.terms if () in formula.terms else ((), *formula.terms)
        if len(terms) == 1:
            raise InputError(f"The formula {formula.text!r} has no predictors.")
        return replace(formula, terms=terms, hidden_intercept=True)

    def response(self, name: str, values: Array | pd.Categorical) -> Survival:
        time, event, *entry = np.asarray(values).T
        if (first := np.min([time, *entry])) < 0:
            raise self.refusal(name, f"the negative time {first:g}")
        time, *entry = without_rounding_error(np.hstack([time, *entry])).reshape(-1, len(time))
        y = Survival.of(time, event, *entry)
        if y.is_delayed and self.has_causes and y.competing.any():
            raise InputError(
                f"{name} has delayed entry, which family={self.name!r} does not allow for. "
                "family='cox' with cause= does."
            )
        if (late := y.entry > y.time).any():
            raise InputError(
                f"In {name}, the entry is after the exit in {late.sum()} of the rows: the first "
                f"enters at {y.entry[late][0]:g} and exits at {y.time[late][0]:g}. Both must be "
                "times on one scale, so the exit is not a duration. Mend or remove those rows."
            )
        if (never := y.entry == y.time).any():
            warn(
                f"In {name}, {never.sum()} rows exit at the time of their entry, so they were "
                f"never at risk. As in R, neither they nor their {y.ended[never].sum():.0f} events "
                "count. To count them, make their exit a little later."
            )
        return replace(y, event=y.event * ~never, competing=y.competing & ~never)

    def constants(self, y: Survival) -> Parameters:
        return self._basis or hazard.basis_for(y)

    def check_constants(self, constants: Parameters) -> None:
        for stratum in np.unique(hazard.owners(constants)):
            for name in (*hazard.SPLINES, *hazard.GROUPING * ("ends" in constants)):
                if not len(hazard.of_stratum(constants, stratum)[name]):
                    raise ValueError(f"its baseline hazard has no {name}.")

    @property
    def variables(self) -> list[str]:
        return ["alpha", *self.parameters]

    def report(self, draws: dict[str, Array]) -> dict[str, Array]:
        slopes = {name: draws[name][:, 1:] for name in draws.keys() & _OF_EACH_TERM}
        return draws | slopes | {"alpha": draws["beta"][:, 0]}

    def start(self, y: Survival) -> tuple[Array, Parameters]:
        basis = self.constants(y)
        shares = np.full(len(basis["exposure"]), 1 / len(basis["exposure"]))
        return np.full(len(y), self.typical_eta(y)), {**basis, "baseline": shares}

    def as_predictors(self, y: Survival) -> Array:
        """Each kind of event, and its Nelson–Aalen hazard (White and Royston 2009)."""
        kinds = [y, *[replace(y, event=1.0 * y.competing)] * bool(y.competing.any())]
        return np.column_stack([part for one in kinds for part in (one.event, one.nelson_aalen())])

    def typical_eta(self, y: Survival) -> float:
        return float(np.log(y.mean(y.event)))  # the mean cumulative baseline hazard is 1

    def risk(self, eta: Array, params: Parameters) -> Array:
        """Return exp(alpha + eta), the factor on the baseline hazard, capped against overflow."""
        logs = eta + params.get("alpha", 0.0)
        return np.exp(np.minimum(logs, 300, out=logs), out=logs)

    def of_each_row(self, y: Survival, eta: Array, params: Parameters) -> tuple[Array, Array]:
        survived, grouped = coarse_times.bounds(y, params)
        before, through = (self._reached(time, y, eta, params) for time in (survived, y.time))
        expected = _consumed(before, through, grouped)
        return y.event - expected, expected

    def _reached(self, time: Array, y: Survival, eta: Array, params: Parameters) -> Array:
        """Return each row's cumulative hazard from its entry to its value of ``time``."""
        return self.risk(eta, params) * _weighted(hazard.since_entry(time, y, params), params)

    def averaged(
        self, y: Survival, eta: Array, params: Parameters, weights: Array, times: list[float]
    ) -> tuple[Array, list[Array]]:
        """Return each row's cumulative hazard while at risk, and its survival at ``times``.

        The first is shaped (rows,), and its expectation is that of the row's event. The second is a
        list with one such array for each time. Both come from survival averaged over the draws,
        which are the rows of ``eta`` and ``weights``. ``params`` has the intervals of ``y``.
        """
        loss, weights = -self.risk(eta, params), np.broadcast_to(weights, eta.shape)

        def surviving(curves: Array) -> Array:
            logs = loss * _weighted(curves, params)
            return np.einsum("ij,ij->j", weights, np.exp(logs, out=logs))

        def reached(time: Array) -> Array:
            return -np.log(np.clip(surviving(hazard.since_entry(time, y, params)), 1e-300, 1))

        survived, grouped = coarse_times.bounds(y, params)
        expected = reached(survived)
        if grouped.any():
            expected = _consumed(expected, reached(y.time), grouped)
        stratum = y.stratum if "stratum" in params else 0
        return expected, [
            surviving(hazard.cumulative(np.array([t]), params, stratum)) for t in times
        ]

    def refine(self, y: Survival, eta: Array, params: Parameters) -> Parameters:
        """Return ``params`` with the baseline hazard's weights refitted at ``eta``.

        It takes five steps of EM, in which each event is shared among the splines. One in an
        interval is at risk for the part of it that is expected under ``params``.
        """
        rates, shares = hazard.at_events(y.events, params), params["baseline"]
        (survived, grouped), risks = coarse_times.bounds(y, params), self.risk(eta, params)
        spanned = rates[grouped[y.event > 0]]
        consumed = _consumed(0, spanned @ shares * risks[grouped], True)
        exposure = y.weighted(risks) @ hazard.since_entry(survived, y, params)
        exposure += y.mass[grouped] * consumed / (spanned @ shares) @ spanned
        mass = y.events.mass
        for _ in range(5):
            events = shares * (rates / (rates @ shares / mass)[:, None]).sum(axis=0) + 0.5
            shares = events / (exposure + 0.5 * len(shares) * (exposure @ shares) / mass.sum())
            shares /= shares.sum()
        return {**params, "baseline": shares}

    def log_density(self, y: Survival, eta: Array, params: Parameters) -> Array:
        """Return each row's log-likelihood, shaped as ``eta``.

        An event at an exact time has a density, and an event in an interval has a probability.
        """
        events, (survived, grouped) = y.event > 0, coarse_times.bounds(y, params)
        logs = -self.risk(eta, params)
        rate = logs[..., events] * -_weighted(hazard.at_events(y[events], params), params)
        rate[..., grouped[events]] = -np.expm1(-rate[..., grouped[events]])
        logs *= _weighted(hazard.since_entry(survived, y, params), params)
        logs[..., events] += np.log(np.maximum(rate, 1e-300, out=rate), out=rate)
        return logs

    def simulate(
        self, rng: np.random.Generator, y: Survival, eta: Array, params: Parameters
    ) -> Array:
        """Return random times of events, shaped as ``eta``, which is (draws, rows).

        They are recorded as coarsely as the data's, and cut off at the last follow-up.
        """
        needed, copies = rng.standard_exponential(eta.shape) / self.risk(eta, params), 0 * eta
        needed += params["baseline"] @ hazard.cumulative(y.entry, params, y.stratum).T
        for stratum in np.unique(y.stratum):
            rows, times = y.stratum == stratum, hazard.grid(params, stratum)
            curves = params["baseline"] @ hazard.cumulative(times, params, stratum).T
            pairs = zip(needed[:, rows], curves, strict=True)
            found = np.array([np.interp(*pair, times) for pair in pairs])
            start, end = coarse_times.next_interval(found, params)
            # An event stays just short of the last follow-up, which marks a survivor.
            end = np.minimum(end, np.nextafter(times[-1], 0))
            copies[:, rows] = np.where((start < found) & (found < times[-1]), end, found)
        return copies

    def mean(self, eta: Array) -> Array:
        return np.exp(eta)

    def link(self, mean: Array) -> Array:
        return np.log(mean)

    def predictor(
        self, times: object, params: Parameters, strata: Array | int = 0
    ) -> list[tuple[float | None, Predictor]]:
        if times is None:
            raise InputError(
                "A survival fit predicts at given times: pass times=[...], or scale='link'."
            )
        asked = np.array(checks.times(times))
        starts, ends = hazard.follow_up(params)[:, strata]
        first, last = np.max(starts, initial=0), np.min(ends, initial=np.inf)
        where = " of a stratum" * ("stratum" in params)
        if first > 0 and asked.min() <= first:
            warn(
                f"Nobody was yet at risk at time {asked.min():g}: the first entry{where} is at "
                f"{first:g}. Survival is counted from then, so before it every row gets 1. times= "
                "is on the scale of the entry and the exit, such as age, and is not a duration."
            )
        if asked.max() > last * (1 + 1e-9):
            warn(
                f"The time {asked.max():g} is past the last follow-up{where}, {last:g}. Beyond "
                "that the hazard is taken to stay as it was, which the data cannot show."
            )
        return [(float(time), partial(self.surviving, time, params)) for time in asked]

    def surviving_from(
        self, start: Array, time: float, params: Parameters, eta: Array, stratum: Array | int
    ) -> Array:
        """P(T > time | T > start), shaped as ``eta``. Each row of data has its own ``start``."""
        curves = hazard.cumulative(np.array([time]), params, stratum)
        curves = curves - hazard.cumulative(np.where(start > 0, start, -1), params, stratum)
        return np.exp(-self.risk(eta, params) * _weighted(curves.clip(0), params))

    def surviving(
        self, time: float | Array, params: Parameters, eta: Array, stratum: Array | int = 0
    ) -> Array:
        """P(T > time) for each draw (rows), and each row of data or each time (columns)."""
        reached = _weighted(hazard.cumulative(np.atleast_1d(time), params, stratum), params)
        return np.exp(-self.risk(eta, params) * reached)

    def stan_data(self, y: Survival, params: Parameters) -> dict[str, Array | float]:
        events, grouped = np.flatnonzero(y.event), coarse_times.bounds(y, params)[1]
        events = events[np.argsort(~grouped[events], kind="stable")]
        rates, owners = hazard.at_events(y[events], params), hazard.owners(params)
        coordinates, cumulative = Coordinates.of(y, params), hazard.at_risk(y, params)
        scaled = rates / rates.sum(axis=1, keepdims=True)
        return {
            **coordinates.of_logs(),
            **coordinates.of_roots(),
            "stantl_strata": int(owners.max()) + 1,
            "stantl_owners": (np.unique(owners)[:, None] == owners).astype(float),
            "y": y.event.astype(int),
            "stantl_events": len(rates),
            "stantl_splines": rates.shape[1],
            "stantl_rates": scaled,
            "stantl_cumulative": cumulative,
            "stantl_own_splines": hazard.own_curves(params).T.ravel() + 1,
            "stantl_stratum": y.stratum + 1,
            "stantl_own_rates": hazard.packed(scaled, y.stratum[events], params),
            "stantl_own_cumulative": hazard.packed(cumulative, y.stratum, params),
            "stantl_grouped": int(grouped.sum()),
            "stantl_event_rows": events + 1,
            "stantl_spans": rates.sum(axis=1),
        }

    def from_stan(
        self, y: Survival, params: Parameters, draws: dict[str, Array]
    ) -> dict[str, Array]:
        return {"baseline": Coordinates.of(y, params).shares_from(draws["baseline"])}

    def derivatives(
        self, y: Survival, x: Array, eta: Array, params: Parameters
    ) -> tuple[float, Array, Array]:
        return partial_likelihood(y, x, eta)

    def attenuation(self, y: Survival, eta: Array, params: Parameters, variance: float) -> float:
        """The mean factor by which a log hazard ratio fades under unseen noise in eta.

        Rows with high unseen risk leave first, so the survivors of two groups grow alike.
        """
        reached = np.minimum(self.of_each_row(y, eta, params)[1][y.event > 0], 20)
        frailty = np.exp(np.sqrt(variance) * NODES)
        surviving = MASSES * np.exp(-np.outer(reached, frailty))
        total, first, second = (surviving @ frailty**power for power in range(3))
        return y.events.mean(1 - reached * (second / first - first / total))

    def first_stage(self, x: Array, y: Survival, offset: Array, intercept: bool) -> Estimate:
        return maximised(x, y, offset, intercept)


def _weighted(curves: Array, params: Parameters) -> Array:
    """Return the sum of ``curves``, shaped (rows, curves), under the baseline hazard's weights.

    For draws of the weights it is (draws, rows), with a row's draws together in memory as in eta.
    """
    return (curves @ params["baseline"].T).T


def _consumed(before: Array | float, through: Array, grouped: Array | bool) -> Array:
    """Return each row's cumulative hazard at its exit, which is ``before`` for most rows.

    A ``grouped`` event lies in an interval over which the cumulative hazard rises from ``before``
    to ``through``, and it gets the expected value at the event.
    """
    return before + grouped * (1 - 1 / special.exprel(np.clip(through - before, 0, 700)))


FAMILY = Cox()
