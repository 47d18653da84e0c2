"""Pictures that set a fit beside the rows that it was fitted to."""

from typing import TYPE_CHECKING

import numpy as np

from stantl.checks import Array
from stantl.families.base import central_tails
from stantl.families.survival import kaplan_meier
from stantl.plots.style import SOURCE, TARGET, add_legend, axes, label_text
from stantl.results.base import Result, blocks
from stantl.validation.groups import by_score

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Curve = tuple[Array, Array]


def _some_draws(result: Result, most: int) -> Array:
    count = len(result.posterior.sampled.flat("beta"))
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def ppc(result: Result, conf_level: float, ax: "Axes | None") -> "Axes":
    """The response beside copies simulated from the fit: a posterior predictive check."""
    family, ax = result.family, axes(ax, (7, 4.5))
    eta, params = result.fitted(_some_draws(result, 60))
    copies = family.simulate(np.random.default_rng(result.seed), result.y, eta, params)
    observed, *simulated = _SUMMARIES[family.outcome](ax, result, copies)
    binary = family.outcome == "binary"
    style = {"drawstyle": "default" if binary else "steps-post"}
    for number, curve in enumerate(simulated):
        label = "" if number else "simulated from the fit"
        ax.plot(*curve, color=TARGET, alpha=0.15, lw=0.8, label=label, **style)
    ax.plot(*observed, color="black", lw=1.6, marker="o" * binary, label="observed", **style)
    add_legend(ax)
    return ax


def _distributions(ax: "Axes", result: Result, copies: Array) -> list[Curve]:
    ax.set(xlabel=label_text(result.response), ylabel="share at or below")
    shares = np.linspace(0, 1, min(len(result.y), 500) + 1)
    return [(np.quantile(v, shares, method="inverted_cdf"), shares) for v in (result.y, *copies)]


def _shares_by_risk(ax: "Axes", result: Result, copies: Array) -> list[Curve]:
    """The distribution of a 0/1 outcome is one number, so it is shown within bands of risk."""
    ax.set(xlabel="fitted probability, in bands of rows", ylabel="share with outcome 1")
    family, counts = result.family, result.family.counts(result.y)
    # From all the draws: the few that are shown would move rows between bands by chance.
    parts = blocks(len(counts), len(result.posterior.sampled.flat("beta")))
    risk = np.concatenate([family.mean(result.fitted(rows=rows)[0]).mean(0) for rows in parts])
    bands = by_score(risk, counts, int(np.clip(counts.sum() // 10, 2, 10)))
    across, *shares = (
        np.array([values[band].sum() / counts[band].sum() for band in bands])
        for values in (risk * counts, family.observed(result.y), *copies)
    )
    return [(across, values) for values in shares]


def _survival_curves(ax: "Axes", result: Result, copies: Array) -> list[Curve]:
    ax.set(xlabel="time", ylabel="share surviving")
    last = result.y[:, 0].max()
    return [kaplan_meier(*result.y.T), *(kaplan_meier(copy, copy < last) for copy in copies)]


# Each labels the axes, and returns the observed curve and then that of each copy.
_SUMMARIES = {"number": _distributions, "binary": _shares_by_risk, "survival": _survival_curves}


def survival(result: Result, conf_level: float, ax: "Axes | None") -> "Axes":
    """Mean fitted survival and Kaplan–Meier's, in the halves with lower and higher risk."""
    family, y, ax = result.family, result.y, axes(ax, (7, 4.5))
    eta, params = result.fitted(_some_draws(result, 400))
    times = np.union1d(np.linspace(0, y[:, 0].max(), 60), params.get("knots", []))
    predictors = [predictor for _, predictor in family.predictor(times, params)]
    halves = by_score(eta.mean(axis=0), np.ones(len(y)), 2)
    names = ("lower risk", "higher risk") if len(halves) > 1 else ("all rows",)
    for rows, colour, name in zip(halves, (TARGET, SOURCE), names, strict=False):
        means = np.column_stack([at(eta[:, rows]).mean(axis=1) for at in predictors])
        low, high = np.quantile(means, central_tails(conf_level), axis=0)
        ax.fill_between(times, low, high, color=colour, alpha=0.15, lw=0)
        ax.plot(times, means.mean(axis=0), color=colour, label=name)
        label = "Kaplan–Meier" if name == names[-1] else ""
        ax.step(*kaplan_meier(*y[rows].T), where="post", color="black", lw=0.8, label=label)
    ax.set(xlabel="time", ylabel=f"survival, with {100 * conf_level:g}% interval", ylim=(0, 1.02))
    add_legend(ax)
    return ax
