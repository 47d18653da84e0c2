"""Pictures that set a fit beside the rows that it was fitted to."""

from typing import TYPE_CHECKING

import numpy as np

from stantl.checks import Array
from stantl.families.survival import kaplan_meier
from stantl.models.means.model import Means
from stantl.plots.style import SOURCE, TARGET, add_legend, label_text
from stantl.results.inference_data import fitted, observations
from stantl.results.posterior import Record
from stantl.validation.groups import by_score

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Curve = tuple[Array, Array]


def _some_draws(record: Record, most: int) -> Array:
    count = len(record.posterior.sampled.flat("beta"))
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def ppc(ax: "Axes", record: Record, _: float) -> None:
    """The response beside copies simulated from the fit."""
    family, y = observations(record)
    eta, own = fitted(record, _some_draws(record, 60))
    copies = family.simulate(np.random.default_rng(record.seed), y, eta, own)
    style = {"drawstyle": "steps-post"}
    if family.has_event:
        # The distribution of a 0/1 outcome is one number, so show it within bands of risk.
        risk, counts = family.mean(eta).mean(axis=0), family.counts(y)
        bands = by_score(risk, counts, int(np.clip(counts.sum() // 10, 2, 10)))
        shares = [
            np.array([values[band].sum() / counts[band].sum() for band in bands])
            for values in (risk * counts, family.observed(y), *copies)
        ]
        curves, style = [(shares[0], values) for values in shares[1:]], {"drawstyle": "default"}
        ax.set(xlabel="fitted probability, in bands of rows", ylabel="share with outcome 1")
    elif family.has_baseline:
        last = y[:, 0].max()
        curves = [kaplan_meier(*y.T), *(kaplan_meier(copy, copy < last) for copy in copies)]
        ax.set(xlabel="time", ylabel="share surviving")
    else:
        curves = [_distribution(values) for values in (y, *copies)]
        data = record.data
        name = "target mean" if isinstance(data, Means) else label_text(data.design.response)
        ax.set(xlabel=name, ylabel="share at or below")
    for number, curve in enumerate(curves[1:]):
        label = "" if number else "simulated from the fit"
        ax.plot(*curve, color=TARGET, alpha=0.15, lw=0.8, label=label, **style)
    marker = "o" if family.has_event else ""
    ax.plot(*curves[0], color="black", lw=1.6, marker=marker, label="observed", **style)
    add_legend(ax)


def _distribution(values: Array) -> Curve:
    shares = np.linspace(0, 1, min(len(values), 500) + 1)
    return np.quantile(values, shares, method="inverted_cdf"), shares


def survival(ax: "Axes", record: Record, level: float) -> None:
    """Mean fitted survival and Kaplan–Meier's, in the halves with lower and higher risk."""
    family, y = observations(record)
    eta, own = fitted(record, _some_draws(record, 400))
    times = np.union1d(np.linspace(0, y[:, 0].max(), 60), own.get("knots", []))
    predictors = [predictor for _, predictor in family.predictor(times, own)]
    halves = by_score(eta.mean(axis=0), np.ones(len(y)), 2)
    names = ("lower risk", "higher risk") if len(halves) > 1 else ("all rows",)
    for rows, colour, name in zip(halves, (TARGET, SOURCE), names, strict=False):
        means = np.column_stack([at(eta[:, rows]).mean(axis=1) for at in predictors])
        low, high = np.quantile(means, [(1 - level) / 2, (1 + level) / 2], axis=0)
        ax.fill_between(times, low, high, color=colour, alpha=0.15, lw=0)
        ax.plot(times, means.mean(axis=0), color=colour, label=name)
        label = "Kaplan–Meier" if name == names[-1] else ""
        ax.step(*kaplan_meier(*y[rows].T), where="post", color="black", lw=0.8, label=label)
    ax.set(xlabel="time", ylabel=f"survival, with {100 * level:g}% interval", ylim=(0, 1.02))
    add_legend(ax)
