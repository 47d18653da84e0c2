"""Observed outcomes against predicted ones, in groups of rows."""

from typing import TYPE_CHECKING

import numpy as np

from stantl.checks import Array
from stantl.families.survival import surviving_at
from stantl.plots.style import QUIET, SOURCE, TARGET, add_legend, label_text
from stantl.validation import scores
from stantl.validation.groups import by_score
from stantl.validation.held_out import HeldOut
from stantl.validation.metrics import report_scarcity
from stantl.validation.scores import Score

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS_A_GROUP = 30


def calibration(ax: "Axes", rows: HeldOut, level: float) -> None:
    """A model that is right lies on the diagonal. One without an intercept is not drawn."""
    family, counts = rows.family, rows.family.counts(rows.y)
    size = int(np.clip(counts.sum() // _ROWS_A_GROUP, 3, 10))
    report_scarcity(rows)
    for name, model in rows.models.items():
        if np.isnan(model.mean).any():
            continue
        predicted = 1 - model.mean[0] if family.has_baseline else model.mean[0]
        points = [
            (np.average(predicted[group], weights=counts[group]), *_observed(rows, group, level))
            for group in by_score(predicted if model.order is None else model.order, counts, size)
        ]
        across, up, low, high = np.transpose(points)
        colour, marker = (SOURCE, "D") if name == "source" else (TARGET, "o")
        ax.vlines(across, low, high, color=colour, lw=1, alpha=0.6)
        ax.plot(across, up, marker=marker, color=colour, ms=5, lw=1.2, label=name)
    ends = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(ends, ends, color=QUIET, lw=1, ls="--", label="perfect", zorder=0)
    what = "probability" if family.has_event else label_text(rows.response)
    what = f"risk by time {rows.times[0]:.4g}" if family.has_baseline else what
    ax.set(xlim=ends, ylim=ends, aspect="equal", xlabel=f"predicted {what}")
    ax.set_ylabel(f"observed, with {100 * level:g}% interval")
    add_legend(ax)


def _observed(rows: HeldOut, group: Array, level: float) -> Score:
    family, y = rows.family, rows.y[group]
    if family.has_baseline:
        surviving, variance, followed = surviving_at(rows.times[0], *y.T)
        return scores.share(1 - surviving, variance, followed, level)
    if family.has_event:
        count = family.counts(y).sum()
        return scores.share(family.observed(y).sum() / count, 0, count, level)
    se = y.std(ddof=1) / np.sqrt(len(y)) if len(y) > 1 else np.nan
    return scores.wald(y.mean(), se, level, len(y) - 1)
