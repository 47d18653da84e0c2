"""Observed outcomes against predicted ones, in groups of rows."""

from typing import TYPE_CHECKING

import numpy as np

from stantl.plots.style import QUIET, SOURCE, TARGET, add_legend, axes, label_text
from stantl.results.regression import RegressionResult
from stantl.validation.groups import by_score
from stantl.validation.held_out import VALIDATIONS, held_out
from stantl.validation.metrics import report_scarcity
from stantl.validation.predictions import Times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS_A_GROUP = 30


def calibration(
    result: RegressionResult, new: object, times: Times, conf_level: float, ax: "Axes | None"
) -> "Axes":
    """A model that is right lies on the diagonal. One without an intercept is not drawn."""
    times = VALIDATIONS[result.family.outcome].plotted_time(result.y, times)
    held = held_out(result, new, times, conf_level)
    validation, counts, ax = held.validation, held.validation.rows.counts, axes(ax, (5, 5))
    size = int(np.clip(counts.sum() // _ROWS_A_GROUP, 3, 10))
    report_scarcity(validation)
    for name, model in held.models.items():
        if np.isnan(predicted := validation.plotted(model)).any():
            continue
        points = [
            (np.average(predicted[group], weights=counts[group]), *validation.observed(group))
            for group in by_score(predicted if model.order is None else model.order, counts, size)
        ]
        across, up, low, high = np.transpose(points)
        colour, marker = (SOURCE, "D") if name == "source" else (TARGET, "o")
        ax.vlines(across, low, high, color=colour, lw=1, alpha=0.6)
        ax.plot(across, up, marker=marker, color=colour, ms=5, lw=1.2, label=name)
    ends = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(ends, ends, color=QUIET, lw=1, ls="--", label="perfect", zorder=0)
    ax.set(xlim=ends, ylim=ends, aspect="equal")
    ax.set_xlabel(f"predicted {label_text(validation.plotted_name)}")
    ax.set_ylabel(f"observed, with {100 * conf_level:g}% interval")
    add_legend(ax)
    return ax
