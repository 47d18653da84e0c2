"""A published table, and a covariance that comes as one, as a Source."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from stantl.errors import InputError, listing, warn
from stantl.families import suits
from stantl.reading import equation
from stantl.reading.ancillary import TIME_SCALE
from stantl.reading.sheet.reader import read_sheet
from stantl.reading.sheet.rows import find_sheet
from stantl.reading.tables import formats
from stantl.reading.tables.effect_scale import looks_like_ratios
from stantl.reading.tables.matrix import read_matrix
from stantl.reading.tables.reader import Request, Table, notes, read_table
from stantl.sources import details as known
from stantl.sources.details import Details, Event
from stantl.sources.record import SourceRecord, checked_record

# A table that also names these may hold them beside a Fine–Gray model, so its user must say.
_OF_ONE_CAUSE = re.compile(r"(?i)\bcox\b|cause[- ]specific|\bcs-?hrs?\b")
_WAY_OUT = (
    "You can also type the model as a sheet, with the columns kind, term and value, which is read "
    "with no guessing (docs/sheet.md)."
)


def _check_crr(names: list[str], text: str, where: str) -> None:
    """Refuse a fit of R's ``crr`` whose effects change with time; warn if it did not converge."""
    if varying := [name for name in names if re.search(r"\*tf\d+$", name)]:
        raise InputError(
            f"{where} has {listing(varying)}, an effect that changes with time, which stantl does "
            "not take. Compute that model's risks, and give them with Source.from_predictions."
        )
    if re.search(r"(?m)^(convergence|crr converged): +FALSE", text):
        warn(f"{where} says that its fit did not converge, so its coefficients may be wrong.")


def from_table(given: formats.Table, request: Request) -> SourceRecord:
    """Return the SourceRecord of a sheet, an equation that stantl wrote, or a coefficient table."""
    where = formats.describe(given)
    text = formats.plain_text(given)
    sheet = find_sheet(given, text, request.decimal)
    if sheet or equation.is_equation_text(text):
        if request.model is not None or request.exponentiated:
            raise InputError(
                f"{where} is one {'sheet' if sheet else 'equation'} of coefficients. Leave out "
                "model= and exponentiated=."
            )
        return read_sheet(sheet, where) if sheet else equation.read(text, where)
    try:
        table = read_table(given, request)
    except InputError as error:
        raise InputError(f"{error} {_WAY_OUT}") from None
    family, caveats = table.family, _caveats(table)
    is_sure = known.SUBDISTRIBUTION in caveats and not _OF_ONE_CAUSE.search(table.words)
    asked = request.family or ("fine_gray" if is_sure else family)
    if asked == "fine_gray" and (family == asked or suits(family, "cox")):  # both have "HR"
        family, caveats = asked, [one for one in caveats if one != known.SUBDISTRIBUTION]
    if request.family and not suits(family, request.family):
        warn(
            f"{where} seems to come from a {family!r} model, whose coefficients are on another "
            f"scale than those of family={request.family!r}."
        )
        family = None
    if family == "fine_gray":
        _check_crr(list(map(str, table.coef.index)), text, where)
    if table.se is None and table.unused and request.needs_se:
        warn(
            f"{where}: the column {listing(table.unused)} was not understood. If it holds standard "
            "errors, head it 'se'; if an interval's ends, 'lower' and 'upper'."
        )
    source = checked_record(table.coef, se=table.se, n=table.n, sigma=table.sigma, family=family)
    source.details = Details(
        offsets=table.offsets,
        parts=table.terms.parts,
        references=table.terms.references,
        contrasts={known.EVERY_FACTOR: table.coding} if table.coding in known.CONTRASTS else {},
        event=Event(table.event[1], column=table.event[0]) if table.event else None,
        robust=table.robust,
        baseline=table.baseline,
        notes=notes(table),
        caveats=caveats,
    )
    return source


def _caveats(table: Table) -> list[str]:
    """Return the caveats that a table's wording and numbers raise, such as "could be ratios"."""
    caveats = [known.COULD_BE_EFFECTS] * (table.coding == "unstated")
    if any(TIME_SCALE.fullmatch(name) for name in table.terms.left_out):
        caveats.append(known.HAS_TIME_SCALE)
    if re.search(
        r"(?i)sub-?(distribution|hazard)|fine\W+(and )?gray|\bs(d|ub)?HRs?\b", table.words
    ):
        caveats.append(known.SUBDISTRIBUTION)
    of_risks = r"(?i)(risk|prevalence) ratio|relative risk|log-binomial"
    of_risks += r"|(?-i:\b[ac]?[RP]Rs?\b)" * table.effects.ratios
    if table.family != "bernoulli" and re.search(of_risks, table.words):
        caveats.append(known.RISK_RATIOS)
    if table.effects.could_be_ratios:
        caveats.append(known.COULD_BE_RATIOS)
        if looks_like_ratios(table.terms.names, table.effects.coef):
            caveats.append(known.LOOKS_LIKE_RATIOS)
    return caveats


def covariance_of(cov: Any, decimal: str | None, source: SourceRecord) -> Any:
    """Return ``cov=`` in a form that `Source` takes.

    A path, a text or a DataFrame with a column of names is read as a matrix of the source's terms.
    """
    if hasattr(cov, "to_pandas"):
        cov = cov.to_pandas()
    untidy = isinstance(cov, pd.DataFrame) and (
        cov.shape[0] != cov.shape[1] and not all(map(pd.api.types.is_numeric_dtype, cov.dtypes))
    )
    if isinstance(cov, Path | str) or untidy:
        return read_matrix(cov, decimal, list(map(str, source.coef.index)))
    return cov
