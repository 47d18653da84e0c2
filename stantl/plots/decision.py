"""The decision curve: net benefit against the risk at which one would treat."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from stantl.plots.style import MODELS, QUIET, add_legend, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def decision(
    table: pd.DataFrame, risk_name: str, ax: "Axes | None", names: Mapping[str, str] | None = None
) -> "Axes":
    """Draw the decision curve from one time's rows of `Fit.net_benefit`, and return the axes.

    At each threshold, the highest curve is best. ``names`` are the models' in the legend.
    """
    ax = axes(ax, (5.6, 4.2))
    top = max(table["estimate"].fillna(0).max(), 0.01)
    models = table[table["model"] != "treat_all"]
    for name, rows in models.groupby("model", sort=False):
        colour, style = MODELS[str(name)][0], "--" if name == "source" else "-"
        label = (names or {}).get(str(name), name)
        ax.plot(rows["threshold"], rows["estimate"], color=colour, ls=style, lw=1.6, label=label)
        bounds = rows["conf_low"], rows["conf_high"]
        treats = rows["estimate"] != 0
        ax.fill_between(rows["threshold"], *bounds, where=treats, color=colour, alpha=0.12, lw=0)
    everyone = table[table["model"] == "treat_all"]
    ax.plot(everyone["threshold"], everyone["estimate"], color=QUIET, lw=1.6, label="treat all")
    ax.axhline(0, color="black", lw=0.8, label="treat none")
    # Beyond the last threshold at which anything is gained, there is nothing to see.
    last = table["threshold"].where(table["estimate"] > 0, 0).max()
    ax.set(xlim=(0, min(1.15 * last + 0.02, 1)), ylim=(-0.2 * top, 1.15 * top))
    ax.set(xlabel=f"threshold: {risk_name}", ylabel="net benefit")
    add_legend(ax, columns=4)
    return ax
