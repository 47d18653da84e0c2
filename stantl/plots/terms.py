"""Pictures of a fit's terms: their coefficients, their change and their shrinkage."""

from typing import TYPE_CHECKING

import pandas as pd

from stantl.plots.style import QUIET, SOURCE, TARGET, add_legend, axes, label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("coef", "delta", "shrinkage")
_MOST_NAMED = 40  # more terms than this do not get a row each


def plot(kind: str, summary: pd.DataFrame, conf_level: float, ax: "Axes | None") -> "Axes":
    """Plot the coefficients, changes or shrinkage in rows of `Fit.summary`, and return the axes.

    Without ``ax``, a new figure of a suitable size is made.
    """
    table = summary.reset_index(drop=True)
    table["term"] = [label_text(term) for term in table["term"]]
    named = len(table) <= _MOST_NAMED
    ax = axes(ax, (7, 1.4 + 0.25 * max(len(table), 4)) if named else (7, 4.5))
    draw = {"coef": _coef, "delta": _delta, "shrinkage": _shrinkage}[kind]
    draw(ax, table, named, f"{100 * conf_level:g}% interval")
    if named:
        ax.set_yticks(table.index, table["term"])
        ax.set_ylim(len(table) - 0.4, -0.6)
    return ax


def _name_some(
    ax: "Axes", table: pd.DataFrame, x: pd.Series, y: pd.Series, importance: pd.Series
) -> None:
    """Label up to eight points of greatest ``importance``, skipping labels that would overlap."""
    ax.autoscale_view()
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    placed: list[tuple[float, float]] = []
    for at in importance.dropna().nlargest(8).index:
        across, up = (x[at] - left) / (right - left), (y[at] - bottom) / (top - bottom)
        if all(abs(across - a) > 0.15 or abs(up - u) > 0.05 for a, u in placed):
            placed.append((across, up))
            shift, side = ((4, 2), "left") if across < 0.75 else ((-4, 2), "right")
            ax.annotate(
                table["term"][at],
                (x[at], y[at]),
                shift,
                textcoords="offset points",
                ha=side,
                size=8,
            )


def _changed(table: pd.DataFrame) -> pd.Series:
    return (table["delta_low"] > 0) | (table["delta_high"] < 0)


def _coef(ax: "Axes", table: pd.DataFrame, named: bool, interval: str) -> None:
    """Draw the target's coefficients beside the source's: a row each if ``named``, or a scatter."""
    source, estimate = table["source"], table["estimate"]
    if named:
        ax.axvline(0, color=QUIET, lw=0.8)
        ax.hlines(table.index, table["conf_low"], table["conf_high"], color=TARGET)
        ax.plot(estimate, table.index, "o", color=TARGET, ms=5, label=f"target, with {interval}")
        ax.plot(source, table.index + 0.25, "D", color=SOURCE, ms=4, label="source")
        ax.set_xlabel("coefficient")
    else:
        # With nothing to set them against, terms go in their own order.
        across = source.fillna(0) if source.nunique() > 1 else table.index.to_series()
        ax.vlines(
            across, table["conf_low"], table["conf_high"], color=QUIET, lw=0.6, label=interval
        )
        ax.plot(across, estimate, ".", color=TARGET, ms=4, label="target")
        ax.plot(
            across.sort_values(),
            source[across.sort_values().index],
            color=SOURCE,
            lw=0.8,
            label="source",
        )
        ax.set(
            xlabel="source coefficient" if source.nunique() > 1 else "term",
            ylabel="target coefficient",
        )
        moved = (estimate - source).abs() / table["std_error"]
        _name_some(ax, table, across, estimate, moved[_changed(table)])
    add_legend(ax)


def _delta(ax: "Axes", table: pd.DataFrame, named: bool, interval: str) -> None:
    """Draw each term's change from the source, in colour where its interval excludes 0."""
    changed, label = _changed(table), "change from source to target"
    (ax.axvline if named else ax.axhline)(0, color="black", lw=0.8)
    for part, colour, verb in (
        (table[~changed], QUIET, "includes"),
        (table[changed], TARGET, "excludes"),
    ):
        lines = ax.hlines if named else ax.vlines
        lines(
            part.index,
            part["delta_low"],
            part["delta_high"],
            color=colour,
            lw=1.5 if named else 0.7,
        )
        points = (part["delta"], part.index) if named else (part.index, part["delta"])
        ax.plot(*points, "o", color=colour, ms=5 if named else 2.5, label=f"{interval} {verb} 0")
    ax.set(xlabel=label if named else "term", ylabel="" if named else label)
    if not named:
        _name_some(
            ax, table, table.index.to_series(), table["delta"], table["delta"].abs()[changed]
        )
    add_legend(ax)


def _shrinkage(ax: "Axes", table: pd.DataFrame, named: bool, _: str) -> None:
    kappa, label = table["shrinkage"], "shrinkage (0: target decides, 1: source kept)"
    if named:
        ax.barh(table.index, kappa, color=TARGET, height=0.6)
        ax.set(xlabel=label, xlim=(0, 1))
    else:
        ax.plot(table.index, kappa, ".", color=TARGET)
        ax.set(xlabel="term", ylabel=label, ylim=(-0.03, 1.03))
        _name_some(ax, table, table.index.to_series(), kappa, -kappa[kappa < 0.5])
