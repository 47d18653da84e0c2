"""Observed outcomes against predicted ones: in groups of rows, and for risks as a smooth curve."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from stantl.checks import Array
from stantl.plots.style import MODELS, QUIET, add_legend, axes, label_text
from stantl.validation.curve import quantiles
from stantl.validation.groups import by_score
from stantl.validation.held_out import HeldOut
from stantl.validation.outcomes import Validation, is_known
from stantl.validation.scores import Measure, Score

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS_A_GROUP = 30
_DRAWN = np.array([0.01, 0.99])  # the quantiles of the predictions between which a curve runs


def calibration(
    held: HeldOut, ax: "Axes | None", at: int = 0, names: Mapping[str, str] | None = None
) -> "Axes":
    """Plot each model's observed outcomes against its predictions, and return the axes.

    A survival model is shown at the ``at``-th time. A calibrated model lies on the diagonal.
    ``names`` are the models' in the legend.
    """
    validation, counts, ax = held.validation, held.validation.rows.counts, axes(ax, (5, 5))
    size = int(np.clip(counts.sum() // _ROWS_A_GROUP, 3, 10))
    for name, model in held.models.items():
        if not is_known(predicted := validation.predicted(model, at)):
            continue
        points = [
            (np.average(predicted[group], weights=counts[group]), *_observed(validation, group, at))
            for group in by_score(
                predicted if model.order is None else model.order[at], counts, size
            )
        ]
        across, up, low, high = np.transpose(points)
        (colour, marker), curve = MODELS[name], validation.curve(model, at)
        ax.vlines(across, low, high, color=colour, lw=1, alpha=0.35 if curve else 0.6)
        label = (names or {}).get(name, name)
        ax.plot(across, up, marker=marker, color=colour, ms=5, lw=0 if curve else 1.2, label=label)
        if curve:
            first, last = quantiles(validation.sorted_risks(model, at), counts, _DRAWN)
            grid = np.linspace(first, last, 100)
            smooth, low, high = curve.band(grid, validation.conf_level)
            if validation.rows.group is None:  # the band takes rows as independent
                ax.fill_between(grid, low, high, color=colour, alpha=0.15, lw=0)
            ax.plot(grid, smooth, color=colour, lw=1.6)
    ends = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(ends, ends, color=QUIET, lw=1, ls="--", label="perfect", zorder=0)
    ax.set(xlim=ends, ylim=ends, aspect="equal")
    ax.set_xlabel(f"predicted {label_text(validation.predicted_name(at))}")
    ax.set_ylabel(f"observed, with {100 * validation.conf_level:g}% interval")
    add_legend(ax)
    return ax


def spread(held: HeldOut, ax: "Axes", at: int, limits: tuple[float, float]) -> None:
    """Draw a histogram of each model's predictions between ``limits``."""
    validation, ax = held.validation, axes(ax)
    edges = np.linspace(*limits, int(np.clip(len(validation.rows) // 8, 10, 40)) + 1)
    for name, model in held.models.items():
        if is_known(predicted := validation.predicted(model, at)):
            counts = np.histogram(predicted, edges, weights=validation.rows.counts)[0]
            ax.stairs(counts, edges, color=MODELS[name][0], fill=True, alpha=0.4)
    ax.set(xlim=limits, ylabel="rows", yticks=[])


def _observed(validation: Validation, group: Array, at: int) -> Score:
    score = validation.interval(
        Measure(validation.observed(group, at), validation.moves(group, at))
    )
    return (score[0], max(score[1], 0), min(score[2], 1)) if validation.has_risks else score
