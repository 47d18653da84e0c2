"""Coefficient tables and covariance matrices, from R, Stata, a spreadsheet or a paper."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from stantl.errors import InputError, listing
from stantl.sources import cells
from stantl.sources.cells import Grid

# Headers, in lower case and without spaces or punctuation.
_HEADERS = {
    "term": "terms?|var(iable)?s?|(term|variable|var)?names?|param(eter)?s?|parm|predictors?"
    "|covariates?|features?|regressors?",
    "estimate": "est(imate)?s?(se)?|coefs?(se)?|coeff(icient)?s?(se)?|b|betas?|β",
    "se": "s(t(an)?d(ard)?)?err(or)?s?|b?se|robust(se|stderr(or)?)",
    "n": "n|nobs",
}
_COUNT = re.compile(r"(?i)n|(no\.? |number |num\.? ?)?(of )?obs(ervations|\.)?")
_FOOTER = re.compile(
    r"(?i)(adj\w*\.? |pseudo[ -])?r[ -]?(2|²|\^2|sq\w*\.?)( adj\w*\.?)?|[ab]ic|rmse|totals?"
    r"|f[ -]stat\w*|log[ -]?lik\w*|residual st.*|(notes?|source|signif\w*\.?( codes)?):.*"
    r"|[*#†].*|-+"
)
_BASELINE = re.compile(r"(?i)\(?(ref(erence)?\.?|base(line)?)\)?")
_BRACKETED = re.compile(r"(.*?) *[(\[]([^()\[\]]*\d[^()\[\]]*)[)\]]([*† ]*)")


@dataclass
class Table:
    """What a coefficient table says."""

    coef: pd.Series
    se: pd.Series | None
    n: int | None


@dataclass
class _Entry:
    where: str
    term: str
    estimate: str
    se: str


def read_table(table: Path | pd.DataFrame, decimal: str | None) -> Table:
    """Read terms, estimates and standard errors."""
    name = f"'{table}'" if isinstance(table, Path) else "The table"
    for grid in cells.grids(table) if isinstance(table, Path) else [_frame_grid(table)]:
        for start, header in enumerate(grid):
            if columns := _find_columns(header, grid[start + 1 :], name):
                entries, count = _entries(grid, start, columns, name)
                return _numbers(entries, count, decimal, name)
    raise InputError(
        f"{name} is not a coefficient table: no header row names a column of estimates. "
        "Head its columns term, estimate and std_error. For rows of data, use fit_source."
    )


def read_matrix(path: Path, decimal: str | None) -> pd.DataFrame:
    """Read a covariance matrix whose columns, and perhaps rows, are named."""
    for grid in cells.grids(path):
        rows = [row for row in map(_trimmed, grid) if len(row) > 1]
        size = len(rows) - 1
        if size < 1 or not all(len(row) in (size, size + 1) for row in rows):
            continue
        header, body = rows[0][-size:], rows[1:]
        if len({len(row) for row in body}) == 1:
            where = f"'{path}'"
            mark = decimal or cells.decimal_mark((c for row in body for c in row[-size:]), where)
            values = [[cells.number(c, mark, where) for c in row[-size:]] for row in body]
            return pd.DataFrame(
                values, [r[0] for r in body] if len(body[0]) > size else header, header
            )
    raise InputError(f"'{path}' is not a square matrix under a header row of term names.")


def _trimmed(row: list[str]) -> list[str]:
    filled = [index for index, cell in enumerate(row) if cell]
    return row[filled[0] : filled[-1] + 1] if filled else []


def _frame_grid(frame: pd.DataFrame) -> Grid:
    def text(value: Any) -> str:
        if isinstance(value, float) and value == value:
            return f"{value:.17e}"
        return "" if pd.isna(value) else cells.clean(str(value))

    named = frame.index.dtype.kind not in "iuf"
    header = [""] * named + [re.sub(r"^Unnamed: \d+$", "", str(c)) for c in frame.columns]
    return [header, *([text(v) for v in row] for row in frame.itertuples(named, None))]


def _find_columns(header: list[str], below: Grid, name: str) -> dict[str, int] | None:
    """Where the known columns are, if ``header`` is the header row."""
    found: dict[str, list[int]] = {}
    for index, cell in enumerate(header):
        word = re.sub(r"[\W_]", "", cell.lower())
        for role, pattern in _HEADERS.items():
            if re.fullmatch(pattern, word):
                found.setdefault(role, []).append(index)
    body = [row for row in below[:50] if sum(map(bool, row)) > 1] if "estimate" in found else []
    if not body or not any(re.search(r"\d", cell) for row in body for cell in row[1:]):
        return None
    # R's write.table gives the row names no header.
    shift = int("term" not in found and header[0] != "" and len(body[0]) == len(header) + 1)
    if "term" not in found and not shift and found["estimate"][0] == 0:
        return None
    for role, indices in found.items():
        if len(indices) > 1 and role != "n":
            raise InputError(
                f"{name} has several {role} columns: {listing(header[i] for i in indices)}. "
                "Keep those of one model."
            )
    columns = {role: indices[0] + shift for role, indices in found.items()}
    before = range(columns["estimate"])
    worded = [
        i for i in before if any(re.search(r"[^\W\d]", row[i]) for row in body if i < len(row))
    ]
    if "term" not in columns:
        if not worded:
            return None
        if len(worded) > 1:
            raise InputError(
                f"{name} has several text columns. Head the one with the names 'term'."
            )
        columns["term"] = worded[0]
    return columns | {"width": len(header) + shift}


def _entries(
    grid: Grid, start: int, columns: dict[str, int], name: str
) -> tuple[list[_Entry], str | None]:
    entries: list[_Entry] = []
    count = None
    for number, row in enumerate(grid[start + 1 :], start + 2):
        where = f"{name}, row {number}"
        if not any(row) or row == grid[start]:
            continue
        term, estimate, se, n = (
            row[columns[role]] if columns.get(role, len(row)) < len(row) else ""
            for role in ("term", "estimate", "se", "n")
        )
        bracketed = _BRACKETED.fullmatch(estimate)
        if not term and bracketed and not bracketed[1] and entries and not entries[-1].se:
            entries[-1].se = bracketed[2]  # a standard error under its estimate
            continue
        if bracketed and bracketed[1] and not se:
            estimate, se = bracketed[1], bracketed[2]
        entries.append(_Entry(where, term, estimate, re.sub(r"^[(\[](.*\d.*)[)\]]\**$", r"\1", se)))
        count = count or n
        if any(row[columns["width"] :]) and not _FOOTER.fullmatch(term):
            raise InputError(
                f"{where} has more cells than the header. A comma inside a name or a number "
                "needs quotes around it."
            )
    with_se = any(entry.se for entry in entries if not _FOOTER.fullmatch(entry.term))
    kept = []
    for entry in entries:
        prose = entry.term.count(" ") > 1 and not re.search(r"\d", entry.estimate)
        # Without standard errors, only the longer words are sure not to be terms.
        statistic = not entry.se if with_se else len(entry.term) > 5 or not entry.estimate
        if statistic and _COUNT.fullmatch(entry.term) and not cells.is_missing(entry.estimate):
            count = entry.estimate
        elif _BASELINE.fullmatch(entry.estimate) or (
            entry.term.lower() in ("total", "totals") and not entry.estimate
        ):
            continue
        elif not ((statistic and _FOOTER.fullmatch(entry.term)) or (prose and not _aliased(entry))):
            kept.append(entry)
    return kept, count


def _aliased(entry: _Entry) -> bool:
    return bool(entry.estimate) and cells.is_missing(entry.estimate)


def _numbers(entries: list[_Entry], count: str | None, decimal: str | None, name: str) -> Table:
    mark = decimal or cells.decimal_mark((c for e in entries for c in (e.estimate, e.se)), name)
    if not entries:
        raise InputError(f"{name} has no coefficients under its header.")
    for entry in entries:
        if not entry.term:
            raise InputError(f"{entry.where} has the estimate {entry.estimate!r} but no term name.")
    terms = [entry.term for entry in entries]
    # Stata puts the equation before each name in some models: "y:_cons".
    equation = next((term[: -len("_cons")] for term in terms if term.endswith(":_cons")), "")
    terms = [term.removeprefix(equation) for term in terms]
    coef = pd.Series(
        [cells.number(e.estimate, mark, f"{e.where} ({e.term})") for e in entries], terms
    )
    se = pd.Series([cells.number(e.se, mark, f"{e.where} ({e.term})") for e in entries], terms)
    if (lost := coef.isna() & (se > 0)).any():
        raise InputError(
            f"{name} has a standard error but no estimate for {listing(lost.index[lost])}."
        )
    se[(coef == 0) & se.isna() & se.notna().any()] = 0  # Stata's base and omitted rows
    n = None
    if count and re.fullmatch(
        r"\d+([.,]0+e\+\d+|[.,]0)?|\d{1,3}([., ]\d{3})+|\d\.\d+e\+\d+", count
    ):
        n = round(float(count)) if "e" in count else int(re.sub(r"[.,]0$|[., ]", "", count))
    return Table(coef, se if se.notna().any() else None, n or None)
