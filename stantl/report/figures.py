"""A report's pictures, each as (what it shows, base-64 SVG)."""

import base64
import io
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from stantl.checks import Array
from stantl.plots.calibration import calibration, spread
from stantl.plots.decision import decision
from stantl.plots.subgroups import forest, height_for
from stantl.report.findings import LEVEL, Findings
from stantl.report.tables import model_names
from stantl.validation.curve import quantiles
from stantl.validation.net_benefit import benefit_table
from stantl.validation.outcomes import is_known

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Picture: TypeAlias = tuple[str, str]
_WIDTH, _THRESHOLDS = 5.2, 60


def _figure(height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((_WIDTH, height), layout="constrained")


def _encoded(figure: "Figure") -> str:
    """Return the figure as base-64 SVG, which in an ``<img>`` can run and fetch nothing."""
    stream = io.BytesIO()
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            if hasattr(formatter := axis.get_major_formatter(), "set_scientific"):
                formatter.set_scientific(False)
    figure.savefig(stream, format="svg", bbox_inches="tight", metadata={"Date": None})
    return base64.b64encode(stream.getvalue()).decode()


def _predicted(found: Findings) -> Iterator[tuple[int, list[Array]]]:
    """Yield the position of each time at which any model predicts, with those predictions."""
    validation = found.held.validation
    for at in range(0 if validation.why_no_risks else max(len(validation.times), 1)):
        each = (validation.predicted(model, at) for model in found.held.models.values())
        if known := list(filter(is_known, each)):
            yield at, known


def calibrations(found: Findings) -> Iterator[Picture]:
    """Yield each time's calibration plot, with the spread of the predictions under it."""
    for at, _ in _predicted(found):
        figure = _figure(5.6)
        above, below = figure.subplots(2, sharex=True, height_ratios=[5, 1])
        calibration(found.held, above, at, model_names(found)).set_aspect("auto")
        spread(found.held, below, at, above.get_xlim())
        below.set_xlabel(above.get_xlabel())
        above.set_xlabel("")
        yield found.held.validation.predicted_name(at), _encoded(figure)


def decisions(found: Findings) -> Iterator[Picture]:
    """Yield each time's decision curve, over the thresholds that most predictions lie between.

    Outside those, a model treats nearly everyone or nearly no one.
    """
    validation = found.held.validation
    for at, risks in _predicted(found) if validation.has_risks else ():
        ends = [quantiles(risk, validation.rows.counts, np.array([0.02, 0.97])) for risk in risks]
        low, high = 0.7 * np.min(ends), min(1.1 * np.max(ends) + 0.002, 0.95)
        table = benefit_table(found.held, np.linspace(min(low, high / 2), high, _THRESHOLDS))
        table = table[table["time"] == validation.times[at]] if validation.has_times else table
        figure, name = _figure(3.9), validation.predicted_name(at)
        ax = decision(table, name, figure.add_subplot(), model_names(found))
        ax.set_xlim(table["threshold"].min(), high)
        yield name, _encoded(figure)


def subgroups(found: Findings) -> Iterator[Picture]:
    """Yield the forest plot of any subgroups."""
    if (table := found.subgroups) is not None:
        if "time" in table:
            table = table[table["time"].fillna(found.time) == found.time]
        figure = _figure(height_for(table))
        forest(table, LEVEL, list(figure.subplots(1, 2, sharey=True)), model_names(found))
        yield "subgroups", _encoded(figure)
