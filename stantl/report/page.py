"""Gathering a report's parts, and writing them through ``page.html``."""

import os
from contextlib import suppress
from importlib import resources

from stantl.errors import InputError, collect_warnings, missing_extra, warn
from stantl.formula import causes
from stantl.report import figures, inputs, methods, summary, tables
from stantl.report.findings import Findings, Subject
from stantl.report.wording import remark, without_exponents
from stantl.sources import equation_text
from stantl.sources.record import SourceRecord
from stantl.storage import document
from stantl.validation.predictions import Times
from stantl.validation.subgroups import By


def write(
    path: str | os.PathLike[str], subject: Subject, new: object, times: Times, by: By
) -> None:
    """Validate the models, and write the HTML report to ``path``."""
    try:
        import jinja2
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise missing_extra("This writes a report", str(error.name), "report") from None
    if (suffix := os.path.splitext(path)[1].lower()) in (".pdf", ".doc", ".docx"):
        warn(
            f"A report is an HTML page, so '{path}' will be no {suffix} file. A browser can print "
            "it."
        )
    found = Findings.of(subject, new, times, by)
    models, account, validation = subject.models, subject.account, found.held.validation
    design, sheets = models.rows.design, list(inputs.sheets(subject.account))
    with collect_warnings() as found.notes["decisions"]:
        decisions = list(figures.decisions(found))
    parts = {
        "summary": summary.paragraphs(found),
        "status": causes.described(design.response, design.constants),
        "weights": design.weights if validation.rows.y.weights is not None else "",
        "formula": design.formula,
        "family": models.rows.family.title,
        "ratio": tables.ratio_name(found),
        "predictions": models.published.prediction_scale if models.published else "",
        "horizon": tables.other_horizon(found),
        "has_source": models.published is not None,
        "updated": models.fit is not None,
        "has_new_terms": models.fit is not None
        and "whole_change" in models.fit.posterior.variables,
        "has_curves": any(atom.part for column in design.columns for atom in column),
        "has_risks": validation.has_risks,
        "on_new_rows": found.on_new_rows,
        "grouped": models.rows.group is not None,
        "imputed": len(found.held.each) > 1,
        "account": account,
        "tallies": inputs.tallies(models.rows, validation.times, account, models.imputer),
        "new_tallies": inputs.tallies(validation.rows, validation.times),
        "cohort": inputs.cohort(account),
        "sheets": sheets,
        "matches": inputs.matches(models, with_plain=not sheets),
        "diagnostics": models.fit and inputs.diagnostics(models.fit),
        "scores": tables.scores(found),
        "updates": list(tables.updates(found)),
        "effects": list(tables.effects(found)),
        "changes": list(tables.changes(found)),
        "subgroups": list(tables.subgroups(found)),
        "calibrations": list(figures.calibrations(found)),
        "decisions": decisions,
        "forest": list(figures.subgroups(found)),
        "notes": found.notes,
        "warnings": found.warnings,
        "equation": _equation(subject.model, validation.times),
        "methods": methods.paragraph(found),
    }
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"plain": without_exponents, "remark": remark}
    template = resources.files("stantl.report").joinpath("page.html").read_text("utf-8")
    document.write(path, [environment.from_string(template).render(parts)])


def _equation(model: SourceRecord, times: list[float]) -> str | None:
    """Return the model's equation as text, or None if it cannot be written.

    The baseline survival is given at ``times`` if it is known at each, and otherwise at the default
    times.
    """
    for asked in (times or None, None):
        with suppress(InputError):
            return equation_text.written(model, asked)
    return None
