"""Pictures that set a fit beside the rows that it was fitted to."""

from typing import TYPE_CHECKING

import numpy as np

from stantl.checks import Array
from stantl.families import hazard
from stantl.families.base import Parameters, central_tails
from stantl.families.cox import FAMILY as COX
from stantl.outcomes.survival import Survival, kaplan_meier
from stantl.plots.style import SOURCE, TARGET, add_legend, axes, label_text
from stantl.results.base import Result, blocks
from stantl.results.regression import RegressionResult
from stantl.validation.groups import by_score

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPARED = ("surviving", "without the event")
Curve = tuple[Array, Array]
_COLOURS = (TARGET, SOURCE, "#009e73", "#cc79a7", "#56b4e9", "#e69f00")


def _some_draws(result: Result, most: int) -> Array:
    count = len(result.posterior.sampled.flat("beta"))
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def ppc(result: Result, conf_level: float, ax: "Axes | None") -> "Axes":
    """Plot the response beside copies simulated from the posterior, and return the axes."""
    family, ax = result.family, axes(ax, (7, 4.5))
    eta, params = result.fitted(_some_draws(result, 60))
    copies = family.simulate(np.random.default_rng(result.seed), result.y, eta, params)
    observed, *simulated = _SUMMARIES[family.outcome.kind](ax, result, copies)
    binary = family.outcome.kind == "binary"
    style = "default" if binary else "steps-post"
    for number, curve in enumerate(simulated):
        label = "" if number else "simulated from the fit"
        ax.plot(*curve, color=TARGET, alpha=0.15, lw=0.8, label=label, drawstyle=style)
    ax.plot(
        *observed, color="black", lw=1.6, marker="o" * binary, label="observed", drawstyle=style
    )
    add_legend(ax)
    return ax


def _censored(result: Result) -> str:
    """Return a remark for the axis of one cause's own survival curve, which is no real chance."""
    return " (other causes censored)" * (len(result.models) > 1)


def _distributions(ax: "Axes", result: Result, copies: Array) -> list[Curve]:
    ax.set(xlabel=label_text(result.response), ylabel="share at or below")
    shares = np.linspace(0, 1, min(len(result.y), 500) + 1)
    return [
        (np.quantile(v, shares, method="inverted_cdf", weights=result.y.weights), shares)
        for v in (result.y.observed, *copies)
    ]


def _shares_by_risk(ax: "Axes", result: Result, copies: Array) -> list[Curve]:
    """Label the axes, and return curves of event share by fitted risk: observed, then each copy.

    The distribution of a 0/1 outcome is one number, so it is shown within bands of risk.
    """
    ax.set(xlabel="fitted probability, in bands of rows", ylabel="share with outcome 1")
    family, counts = result.family, result.y.normalised().weighted(result.y.counts)
    # From all the draws: the few that are shown would move rows between bands by chance.
    parts = blocks(len(counts), len(result.posterior.sampled.flat("beta")))
    risk = np.concatenate([family.mean(result.fitted(rows=rows)[0]).mean(0) for rows in parts])
    score = risk
    if isinstance(result, RegressionResult) and result.rows.group is not None:
        # A group's intercept follows its outcomes, and would sort the rows by them.
        score = result.rows.eta(result.posterior.moments["estimate"][None])[0]
    bands = by_score(score, counts, int(np.clip(counts.sum() // 10, 2, 10)))
    across, *shares = (
        np.array([values[band].sum() / counts[band].sum() for band in bands])
        for values in (
            risk * counts,
            *result.y.normalised().weighted(np.vstack([result.y.observed, copies])),
        )
    )
    return [(np.sort(across), values[across.argsort()]) for values in shares]


def _survival_curves(ax: "Axes", result: Result, copies: Array) -> list[Curve]:
    y, last = result.y, np.empty(len(result.y))
    assert isinstance(y, Survival)
    for rows in y.strata():
        last[rows] = y.time[rows].max()
    ax.set(xlabel="time", ylabel=f"share {_SPARED[result.family.has_causes]}{_censored(result)}")
    return [y.spared(), *(kaplan_meier(copy, copy < last, y.entry, y.weights) for copy in copies)]


# Each labels the axes, and returns the observed curve and then that of each copy.
_SUMMARIES = {"number": _distributions, "binary": _shares_by_risk, "survival": _survival_curves}


def survival(result: Result, conf_level: float, ax: "Axes | None") -> "Axes":
    """Plot the mean fitted survival beside Kaplan–Meier's curve, and return the axes.

    There is a pair of curves for each of the largest strata, or else for the halves of the rows
    with lower and higher risk.
    """
    assert isinstance(result, RegressionResult) and isinstance(result.y, Survival)
    y, ax, levels = result.y, axes(ax, (7, 4.5)), result.rows.design.stratum_levels
    eta, params = result.fitted(_some_draws(result, 400))
    if len(levels) > 1:
        shown = np.sort(np.argsort(-np.bincount(y.stratum), kind="stable")[: len(_COLOURS)])
        parts = {label_text(levels[at]): np.flatnonzero(y.stratum == at) for at in shown}
    else:
        halves = by_score(eta.mean(axis=0), y.mass, 2)
        names = ("lower risk", "higher risk") if len(halves) > 1 else ("all rows",)
        parts = dict(zip(names, halves, strict=True))
    has_causes = result.family.has_causes
    observed = "Aalen–Johansen" if has_causes else "Kaplan–Meier"
    fitted = "1 − cumulative incidence" if has_causes else f"survival{_censored(result)}"
    for (name, rows), colour in zip(parts.items(), _COLOURS, strict=False):
        times, means = _mean_survival(y[rows], eta[:, rows], params)
        low, high = np.quantile(means, central_tails(conf_level), axis=0)
        ax.fill_between(times, low, high, color=colour, alpha=0.15, lw=0)
        ax.plot(times, means.mean(axis=0), color=colour, label=name)
        steps, shares = y[rows].spared()
        label = observed if name == [*parts][-1] else ""
        ax.step(steps.clip(times[0]), shares, where="post", color="black", lw=0.8, label=label)
    ax.set(xlabel="time", ylabel=f"{fitted}, with {100 * conf_level:g}% interval", ylim=(0, 1.02))
    add_legend(ax)
    return ax


def _mean_survival(y: Survival, eta: Array, params: Parameters) -> Curve:
    """Return times, and each draw's expected Kaplan–Meier curve at them, shaped (draws, times).

    The rows are of one stratum. From one time to the next, the curve falls in proportion to the
    expected number of survivors among the rows that have entered.
    """
    entry, stratum = y.entry, int(y.stratum[0])
    knots = hazard.of_stratum(params, stratum)["knots"]
    first = max(knots[0], entry.min())
    times = np.union1d(np.linspace(first, knots[-1], 60), knots[knots >= first])
    at_entry = np.maximum(COX.surviving(entry, params, eta, stratum), 1e-300)
    before, factors = np.ones(eta.shape), []
    for start, time in zip(np.append(first, times), times, strict=False):
        now = np.minimum(COX.surviving(time, params, eta, stratum) / at_entry, 1)
        inside = y.weighted(entry <= max(start, entry.min()))
        factors.append(now @ inside / (before @ inside + 1e-300))
        before = now
    return times, np.cumprod(factors, axis=0).T
