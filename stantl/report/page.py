"""Gathering a report's parts, and writing them through ``page.html``."""

import base64
import io
import os
import platform
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import metadata, resources
from typing import TYPE_CHECKING

from stantl.errors import InputError, missing_extra, note_warnings, warn
from stantl.formula import causes
from stantl.plots.calibration import calibration
from stantl.plots.decision import decision
from stantl.report import tables
from stantl.results.published import Account
from stantl.sources import equation_text
from stantl.sources.record import SourceRecord
from stantl.storage import document
from stantl.validation.held_out import HeldOut, Models, held_out
from stantl.validation.metrics import metrics_table
from stantl.validation.net_benefit import benefit_table, checked_thresholds
from stantl.validation.outcomes import is_known
from stantl.validation.predictions import Times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIBRARIES = ("stantl", "numpy", "scipy", "pandas", "formulaic", "stanli", "cmdstanpy")


def write(
    path: str | os.PathLike[str],
    models: Models,
    account: Account | None,
    model: SourceRecord,
    new: object,
    times: Times,
) -> None:
    """Validate the models, and write the HTML report to ``path``.

    ``model`` is the one whose equation is printed: the fit as a source, or else the source.
    """
    try:
        import jinja2
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise missing_extra("This writes a report", str(error.name), "report") from None
    fit = models.fit
    with note_warnings() as noted:
        held = held_out(models, new, models.default_time(times), 0.95)
        if held.lacking:
            warn(held.lacking)
        metrics = metrics_table(held, held.only("source") if len(held.models) > 1 else None)
        calibrations, decisions = _figures(held)
    design = models.rows.design
    if status := causes.described(design.response, design.constants):
        metrics["metric"] = metrics["metric"].replace("c_index", "competing_c_index")
    parts = {
        "status": status,
        "weights": design.weights if held.validation.rows.y.weights is not None else "",
        "formula": design.formula,
        "family": models.rows.family.title,
        "updated": fit is not None,
        "has_new_terms": fit is not None and "whole_change" in fit.posterior.variables,
        "on_new_rows": new is not None,
        "has_risks": models.kind.has_risks,
        "account": account,
        "matches": tables.matches(models),
        "tallies": tables.tallies(models.rows, account, models.imputer),
        "grouped": models.rows.group is not None,
        "imputed": len(held.each) > 1,
        "new_tallies": tables.tallies(held.validation.rows, None),
        "cohort": tables.cohort(models.rows),
        "coefficients": tables.coefficients(models),
        "metrics": tables.metrics(metrics),
        "verdict": tables.verdict(metrics),
        "calibrations": calibrations,
        "decisions": decisions,
        "diagnostics": fit and tables.diagnostics(fit),
        "warnings": list(dict.fromkeys([*(account.warnings if account else []), *noted])),
        "equation": _equation(model, held.validation.times),
        "versions": _versions(),
    }
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    template = resources.files("stantl.report").joinpath("page.html").read_text("utf-8")
    document.write(path, [environment.from_string(template).render(parts)])


def _figures(held: HeldOut) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    """Return the calibration plots and the decision curves, as two lists with an entry a time.

    An entry is (the name of what is predicted, the plot as base-64 SVG).
    """
    validation, calibrations, decisions = held.validation, [], []
    if validation.why_no_risks:
        return [], []
    benefits = benefit_table(held, checked_thresholds(None)) if validation.has_risks else None
    for at, time in enumerate(validation.times or [0.0]):
        if any(is_known(validation.predicted(model, at)) for model in held.models.values()):
            name = validation.predicted_name(at)
            calibrations.append((name, _image(partial(calibration, held, at=at), 4.6)))
            if benefits is not None:
                rows = benefits[benefits["time"] == time] if validation.has_times else benefits
                decisions.append((name, _image(partial(decision, rows, name), 3.9)))
    return calibrations, decisions


def _image(draw: Callable[["Axes"], object], height: float) -> str:
    """Return the plot that ``draw`` makes, as base-64 SVG.

    In an ``<img>``, that can neither run nor fetch anything.
    """
    from matplotlib.figure import Figure

    figure, stream = Figure((5.2, height), layout="constrained"), io.BytesIO()
    draw(figure.add_subplot())
    figure.savefig(stream, format="svg", bbox_inches="tight", metadata={"Date": None})
    return base64.b64encode(stream.getvalue()).decode()


def _equation(model: SourceRecord, times: list[float]) -> str | None:
    """Return the model's equation as text, or None if it cannot be written.

    The baseline survival is given at ``times`` if it is known at each, and otherwise at the default
    times.
    """
    for asked in (times or None, None):
        with suppress(InputError):
            return equation_text.written(model, asked)
    return None


def _versions() -> dict[str, str]:
    found = {"Python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
