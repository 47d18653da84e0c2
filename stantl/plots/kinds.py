"""Which kinds of plot a fit has, and the function that draws each."""

from typing import TYPE_CHECKING

from stantl.plots import rows, terms
from stantl.results.base import Result
from stantl.results.summaries import summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OF_ROWS = {"ppc": rows.ppc, "survival": rows.survival}
# The further pictures of a kind of result, and of a kind of outcome.
_ALSO = {
    "regression": ["calibration", "subgroups"],
    "binary": ["decision"],
    "survival": ["survival", "decision"],
}


def kinds(result: Result) -> list[str]:
    """The names that `Fit.plot` takes for this fit."""
    return [
        *terms.KINDS,
        "ppc",
        *_ALSO.get(result.kind, []),
        *_ALSO.get(result.family.outcome.kind, []),
    ]


def plot(kind: str, result: Result, conf_level: float, ax: "Axes | None") -> "Axes":
    """Draw a plot of this ``kind``, and return the axes.

    "calibration", "decision" and "subgroups" need held-out predictions, so are not drawn here.
    """
    if kind in _OF_ROWS:
        return _OF_ROWS[kind](result, conf_level, ax)
    # The intercept is in other units, and would set the axis.
    return terms.plot(
        kind, summary(result, conf_level, False)[int(result.reports_intercept) :], conf_level, ax
    )
