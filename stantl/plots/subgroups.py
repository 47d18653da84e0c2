"""The forest plot: how well each model ranks, and is calibrated, in each subgroup."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stantl.plots.style import MODELS, QUIET, add_legend, axes, label_text, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# For each panel, the metrics that it may show in order of choice: their titles and reference lines.
_PANELS: tuple[dict[str, tuple[str, float | None]], ...] = (
    {"c_index": ("C index", 0.5), "auc": ("AUC", 0.5), "rmse": ("root mean squared error", None)},
    {"o_e": ("observed / expected", 1), "calibration_intercept": ("calibration intercept", 0)},
)


def height_for(table: pd.DataFrame) -> float:
    """Return the inches that the subgroups of a table need."""
    return 1.3 + 0.36 * max(table["group"].nunique(dropna=False), 3)


def forest(
    table: pd.DataFrame,
    conf_level: float,
    panels: Sequence["Axes"],
    names: Mapping[str, str] | None = None,
) -> "Axes":
    """Draw the table of `Fit.validate` with ``by=``, and return the first panel's axes.

    One panel has the ranking or the error, and a second the calibration. With no ``panels``, both
    are made. ``names`` are the models' in the legend.
    """
    panels = panels or list(new_figure((8, height_for(table))).subplots(1, 2, sharey=True))
    codes, levels = pd.factorize(table["group"], use_na_sentinel=False)
    models = list(dict.fromkeys(table["model"]))
    for ax, choices in zip(map(axes, panels), _PANELS, strict=False):
        metric = next(name for name in choices if (table["metric"] == name).any())
        title, line = choices[metric]
        for at, model in enumerate(models):
            chosen = ((table["metric"] == metric) & (table["model"] == model)).to_numpy()
            rows, (colour, marker) = table[chosen], MODELS[model]
            places = codes[chosen] + 0.28 * (at - (len(models) - 1) / 2)
            ax.hlines(places, rows["conf_low"], rows["conf_high"], color=colour, lw=1.3)
            label = (names or {}).get(model, model)
            ax.plot(rows["estimate"], places, marker, color=colour, ms=4.5, label=label)
        if line is not None:
            ax.axvline(line, color=QUIET, lw=1, ls="--", zorder=0)
        ax.set_xlabel(title)
    first, counts = panels[0], table["n"].groupby(codes).first()
    for at in np.flatnonzero(table["estimate"].groupby(codes).count() == 0).tolist():
        place = first.get_yaxis_transform()
        first.text(0.5, at, "too few to score", transform=place, ha="center", va="center", size=8)
    shown = ("missing" if pd.isna(level) else label_text(str(level)) for level in levels)
    first.set_yticks(
        range(len(levels)), [f"{k} ({n:,})" for k, n in zip(shown, counts, strict=True)]
    )
    first.set_ylim(len(levels) - 0.5, -0.5)
    first.plot([], [], color=QUIET, lw=1.3, label=f"{100 * conf_level:g}% interval")
    if len(panels) > 1 and (figure := first.get_figure()):
        figure.legend(
            *first.get_legend_handles_labels(), frameon=False, ncols=3, loc="outside upper center"
        )
    else:
        add_legend(first)
    return first
