"""Reading a coefficient table from start to finish, by the steps that this package lists."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stantl.errors import InputError, listing, warn
from stantl.families import suits
from stantl.reading.tables import accounting, cells, formats, headers
from stantl.reading.tables.baseline_survival import read_baseline
from stantl.reading.tables.captions import Caption
from stantl.reading.tables.caveats import caveats
from stantl.reading.tables.columns import Model
from stantl.reading.tables.effect_scale import Effects, Hints, interpret
from stantl.reading.tables.grid import Grid
from stantl.reading.tables.quantities import quantities
from stantl.reading.tables.rows import Terms, read_terms
from stantl.reading.tables.select_model import Candidate, candidates, choose
from stantl.sources.baseline import Baseline


@dataclass(frozen=True)
class Request:
    """The caller's options for reading a table. None leaves a choice to the table."""

    model: object = None
    exponentiated: bool | None = None
    decimal: str | None = None
    family: str | None = None
    needs_se: bool = True
    needs_baseline: bool = True


@dataclass
class Table:
    """One model as read from a table: coefficients, standard errors and facts about the fit."""

    coef: pd.Series
    se: pd.Series | None
    terms: Terms
    effects: Effects
    family: str | None
    n: int | None
    sigma: float | None
    event: tuple[str, str] | None  # the response, and the label that is modelled
    robust: bool
    coding: str | None  # "sum", "treatment", "unstated" for SAS's, or None for the usual
    unused: list[str]
    offsets: list[str] | None  # None if the table does not say
    baseline: Baseline | None
    words: str  # its title and its estimates' headers, which may name the kind of ratio


def read_table(table: formats.Table, request: Request) -> Table:
    """Read one model's terms, coefficients and standard errors from a published table.

    Return them as a `Table`, with ratios turned into their logarithms. Raise InputError if the
    table cannot be read, or has several models and ``request.model`` does not pick one.
    """
    where = formats.describe(table)
    _refuse_rows_of_data(table, where)
    documents = formats.documents(table)
    if not (found := candidates(documents) or candidates(formats.equations(documents, where))):
        raise _not_a_table(where)
    chosen = choose(found, request.model, where)
    model, caption = chosen.model, chosen.caption
    _refuse_unfit(model, caption, request, where)
    main = model.column("estimate") or model.column("ratio")
    of_ratios = main and (main.role == "ratio" or re.search(r"(?i)\b(log|ln)", main.title))
    family = caption.family or (main.header.family if main and of_ratios else None)
    posterior = any(re.match(r"(?i)mean|median|est\.error", c.title) for c in model.columns)
    terms = read_terms(model, "negative_binomial" in (family, request.family) or posterior)
    if problem := accounting.unexplained(model, terms):
        raise InputError(f"{where}: {problem}")
    if not terms.rows:
        raise InputError(f"{where} has no coefficients under its header.")
    model = model.rows(terms.rows)
    terms.names = list(map(caption.as_called, terms.names))
    n = _count(terms, model) or caption.n or (caption.dof and caption.dof + len(terms.rows))
    hints = _hints(model, caption, request)
    if _is_linear(request.family or family) and n and n > len(terms.rows):
        hints.dof = n - len(terms.rows)
    numbers = quantities(model, terms.names, request.decimal, where)
    if not numbers.numbers.keys() & {"estimate", "ratio"}:
        raise InputError(f"{where} has no coefficients under its header.")
    effects = interpret(numbers, hints, where)
    if effects.ratios and _is_linear(request.family, family):
        raise InputError(f"{where} holds ratios, which a linear model does not have.")
    if len(found) > 1:
        effects.notes.insert(0, f"Model: {model.name!r}, of {len(found)}.")
    for caveat in caveats(model, caption, terms, effects.ratios):
        warn(f"{where} {caveat}")
    baseline = None
    if suits(family, "cox") and request.family in (None, "cox", "fine_gray"):
        # A note under several models does not say whose baseline it gives.
        remarks = caption.near if len(found) == 1 else []
        baseline = read_baseline(
            terms.survival, remarks, model.unused, where, not request.needs_baseline
        )
    return Table(
        pd.Series(effects.coef, terms.names),
        None if effects.se is None or not request.needs_se else pd.Series(effects.se, terms.names),
        terms,
        effects,
        "cox" if baseline and baseline.times else family,
        n,
        caption.sigma,
        caption.event,
        any(column.header.robust for column in model.columns if column.role == "se"),
        _coding(chosen, terms, effects),
        model.unused,
        caption.offsets,
        baseline,
        " ".join([caption.title, model.name, *(column.title for column in model.columns)]),
    )


def _not_a_table(where: str) -> InputError:
    return InputError(
        f"{where} is not a coefficient table: no header row names a column of estimates, with "
        "names and numbers under it. Head its columns term, estimate and std_error. For rows of "
        "data, use fit_source."
    )


def _refuse_rows_of_data(table: formats.Table, where: str) -> None:
    """Refuse a long table by its first rows, since reading all of a study takes minutes."""
    if not formats.is_large(table):
        return
    documents = formats.documents(table, formats.FIRST_ROWS)
    if any(_is_long(grid) for document in documents for grid in document.grids):
        if not (found := candidates(documents)):
            raise _not_a_table(where)
        problems = [accounting.unexplained(c.model, read_terms(c.model, False)) for c in found]
        if all(problems):
            raise InputError(f"{where}: {problems[0]}")


def _is_long(grid: Grid) -> bool:
    """Whether over 95% of `FIRST_ROWS` rows have the same width, as in a long, regular table."""
    widths = Counter(len(row) for row in grid.rows if len(row) > 1)
    return max(widths.values(), default=0) > 0.95 * formats.FIRST_ROWS


def _is_linear(*families: str | None) -> bool:
    return any(family and suits(family, "gaussian") for family in families)


def _refuse_unfit(model: Model, caption: Caption, request: Request, where: str) -> None:
    """Raise InputError if the model is malformed, cut short, or of a kind that no family fits.

    The last is only a warning if the caller has named a family.
    """
    if model.problem:
        raise InputError(f"{where}: {model.problem}")
    if caption.cut_short:
        raise InputError(f"{where} is a print that leaves out rows. Print or export them all.")
    if caption.unsupported:
        problem = (
            f"{where} seems to come from a model ({caption.unsupported.strip()!r}) whose "
            "coefficients are on another scale than those of any family here."
        )
        if request.family is None:
            raise InputError(f"{problem} If it does not, say its family with family=.")
        warn(problem)


def _hints(model: Model, caption: Caption, request: Request) -> Hints:
    """Return what the caller, the headers and the caption state about the model's numbers.

    The hints say whether the estimates are ratios, which scale the standard errors are on, and what
    a number in brackets is.
    """
    main, se = model.column("estimate", "ratio"), model.column("se")
    assert main is not None
    hints = Hints(request.exponentiated, conf_level=caption.conf_level, needs_se=request.needs_se)
    mentions = main.header.mentions
    if main.role == "ratio" or (caption.se_of_ratio and caption.ratios):
        hints.ratios = True
    elif "coefficient" in mentions or _is_linear(request.family, caption.family):
        hints.ratios = False
    elif caption.ratios and not any(cell.startswith(("-", "−", "–")) for cell in main.cells):
        # A caption counts only where the numbers cannot tell.
        hints.ratios = True if not model.column("z", "wald", "statistic", "ratio") else None
    hints.se_of_ratio = caption.se_of_ratio
    if se and re.fullmatch(r"std[._]error|.*(log|ln|coef|beta|\bb\b|β).*", se.title.lower()):
        hints.se_of_ratio = False
    # After an outcome's name, as in "Yield (t)", the bracket holds a unit.
    bracket = re.fullmatch(r"(.*?)[(\[/±](.*)", main.title)
    unit = bracket and len(bracket[2].strip(") ")) < 2 and not headers.read(bracket[1]).estimates
    stated = headers.read(bracket[2]).mentions if bracket and not unit else frozenset()
    kinds = [
        kind
        for kind in ("se", "z", "p")
        if kind in stated or (kind, "statistic") == ("z", next(iter(stated), ""))
    ]
    hints.bracket = kinds[0] if kinds else caption.bracket
    return hints


def _count(terms: Terms, model: Model) -> int | None:
    """Return the source's sample size, or None if the rows and columns do not give it.

    It comes from a footer row, or from a column of n that is the same in every row.
    """
    column = model.column("n")
    shown = {cell for cell in column.cells if cell} if column else set()
    text = terms.count or (shown.pop() if len(shown) == 1 else "")
    if re.fullmatch(r"\d{1,15}([.,]0+)?|\d{1,3}([., ]\d{3}){1,4}", text):
        grouped = re.fullmatch(r"\d{1,3}([., ]\d{3})+", text)
        return int(re.sub(r"\D", "", text) if grouped else re.split("[.,]", text)[0]) or None
    return None


def _coding(chosen: Candidate, terms: Terms, effects: Effects) -> str | None:
    """Return how a SAS table codes its factors: "sum", "treatment", "unstated", or None.

    PROC LOGISTIC codes a class by effects unless told otherwise, and may not say so. None means
    that the usual coding holds. Reference levels that a following table of ratios names are added
    to ``terms.references``.
    """
    stated = chosen.caption.effect_coded
    coef = dict(zip(terms.names, effects.coef, strict=True))
    for table in chosen.ratios:
        for label, cell in zip(table.labels, table.columns[0].cells, strict=True):
            versus, parts = re.fullmatch(r"(.+?) +vs\.? +(.+)", label.level), cells.shape(cell)
            if versus and parts and parts.head and label.name + versus[1] in coef:
                terms.references += [(label.name, versus[2])]
                ratio = np.exp(min(coef[label.name + versus[1]], 700))
                stated = stated or not 0.99 * parts.head.low <= ratio <= 1.01 * parts.head.high
    terms.references = list(dict.fromkeys(terms.references))
    if stated is not None:
        return "sum" if stated else "treatment"
    titles = " ".join(column.title for column in chosen.model.columns)
    sas = re.search(r"(?i)wald ?chi", titles) and not chosen.model.column("ratio", "interval")
    return "unstated" if sas and terms.parts and not terms.references else None


def notes(table: Table) -> list[str]:
    """Return sentences for the user on how the table was read, and on what was left out."""
    found, terms = list(table.effects.notes), table.terms
    if terms.left_out:
        found.append(f"Rows left out: {listing(terms.left_out)}.")
    if table.unused:
        found.append(f"Columns not used: {listing(table.unused)}.")
    return found
