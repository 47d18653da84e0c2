"""A report's tables of what went in: the cohort, the source's sheet, and how the sampler ran."""

from collections.abc import Iterator

import numpy as np

from stantl.imputation.imputer import Imputer
from stantl.outcomes.survival import Survival, kaplan_meier
from stantl.report.tables import Cell, Table
from stantl.report.wording import decimals_for, number, percent, without_exponents
from stantl.results import summaries
from stantl.results.account import Account
from stantl.results.regression import RegressionResult
from stantl.rows import Rows
from stantl.validation.held_out import Models

_KINDS = {"survival": "Baseline survival at time", "n": "Rows", "sigma": "Residual sd"}


def tallies(
    rows: Rows, times: list[float], account: Account | None = None, imputer: Imputer | None = None
) -> list[tuple[str, str]]:
    """Return (label, text) for the rows given, dropped and used, the events and the follow-up."""
    found: dict[str, float] = {}
    if account and account.given > len(rows):
        found = {
            "Rows given": account.given,
            "Dropped for missing values": account.given - len(rows),
        }
    found["Rows used"] = len(rows)
    if imputer and imputer.gaps():
        found["Of those, rows with an imputed value"] = imputer.table.isna().any(axis=1).sum()
        found |= {f"Values of {name} imputed": count for name, count in imputer.gaps().items()}
    if rows.y.weights is not None:
        found["Effective number of rows, given their weights (Kish)"] = rows.y.effective_size
    if rows.group is not None:
        found["Groups"] = rows.group_codes.max() + 1
    if rows.design.strata:
        found["Strata"] = len(np.unique(rows.stratum))
    found |= {k.capitalize(): v for k, v in rows.y.tallies().items() if rows.y.kind != "number"}
    counts = [(name, f"{count:,.0f}") for name, count in found.items()]
    return counts + (list(_follow_up(rows.y, times)) if isinstance(rows.y, Survival) else [])


def _follow_up(y: Survival, times: list[float]) -> Iterator[tuple[str, str]]:
    if y.competing.any():
        yield "Competing events", f"{y.competing.sum():,}"
    steps, followed = kaplan_meier(y.time - y.entry.clip(0), 1 - y.ended, None, y.weights)
    median = steps[followed <= 0.5][:1]
    text = number(median[0], decimals_for(median[0], least=1)) if median.size else "not reached"
    yield "Median follow-up (reverse Kaplan–Meier)", text
    for time in times:
        yield f"Events by time {time:g}", f"{y.event[y.time <= time].sum():,.0f}"
        yield (
            f"Rows still followed at time {time:g}",
            f"{np.sum((y.time >= time) & (y.entry < time)):,}",
        )


def cohort(account: Account | None) -> Table | None:
    """Return the table of the cohort's own variables and their gaps, or None if none was kept."""
    if not (account and account.variables):
        return None
    rows: list[list[Cell]] = []
    for one in account.variables:
        gaps = f"{one.missing:,} ({percent(one.missing / account.given)})" if one.missing else "0"
        low, median, high = (
            without_exponents(f"{v:,g}").replace("-", "−") for v in one.quartiles or [0] * 3
        )
        summary = f"{median} ({low} to {high})" * bool(one.quartiles)
        rows.append([(one.name, ""), (summary, ""), (gaps, "")])
        for level, (count, share) in one.levels.items():
            rows.append(
                [(f"\N{EM SPACE}{level}", ""), (f"{count:,} ({percent(share)})", ""), ("", "")]
            )
    return Table.of(["Variable", "Median (quartiles), or rows (share)", "Missing"], rows)


def sheets(account: Account | None) -> Iterator[Table]:
    """Yield each source's sheet, with the paper's label first."""
    for name, sheet in account.sheets.items() if account else ():
        rows: list[list[Cell]] = []
        for kind, term, value, se, label, reads_as in sheet:
            if kind in ("note", "level", "family"):  # the sentences above the table say those
                continue
            is_term = kind in ("term", "aliased")
            title = label if is_term else _KINDS.get(kind, kind.replace("_", " ").capitalize())
            if kind == "survival":
                title, term = f"{title} {term}", ""
            shown = _digits(value), f"SE {_digits(se)}" * bool(se)
            rows.append([(title, ""), (term, without_exponents(reads_as)), shown])
        if rows and account:
            caption = f"The source {name}" * (len(account.sheets) > 1)
            yield Table.of(["In the paper", "In these data", "Value"], rows, caption)


def _digits(text: str) -> str:
    try:
        return without_exponents(f"{float(text):.4g}").replace("-", "−")
    except ValueError:
        return text


def matches(models: Models, with_plain: bool) -> Table | None:
    """Return the table of what each term became. Only ``with_plain`` does it list plain matches."""
    pairs = models.published.all_pairs if models.published else []
    several = len({name for name, *_ in pairs}) > 1
    rows = [
        [(theirs or "–", name * several), (ours or "–", ""), (how, "")]
        for name, theirs, ours, how in pairs
        if with_plain or how != "matched"
    ]
    return Table.of(["In the source", "In these data", "Match"], rows) if rows else None


def diagnostics(fit: RegressionResult) -> list[tuple[str, str]]:
    """Return (label, text) pairs for the rows borrowed and the sampler's diagnostics."""
    row = summaries.glance(fit).iloc[0]
    return [
        ("What the source was worth, in rows like these", number(row["rows_borrowed"], 0)),
        ("Divergent transitions (ideally 0)", str(row["divergences"])),
        ("Largest R-hat (ideally under 1.01)", number(row["max_r_hat"])),
        ("Smallest effective sample size", number(row["min_ess_bulk"], 0)),
    ]
