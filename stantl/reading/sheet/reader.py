"""Building a source from a sheet's rows. A row is understood, or refused by its number."""

import ast
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from stantl import checks
from stantl.errors import InputError, clipped, listing
from stantl.families import FAMILIES
from stantl.formula import exact_terms, syntax
from stantl.formula.design import INTERCEPT, Column, canonical_form
from stantl.reading import events
from stantl.reading.sheet.rows import Row, Sheet
from stantl.sources.baseline import Baseline, Centre, checked_baseline, stratified
from stantl.sources.causes import joined
from stantl.sources.details import SCALES, Details, Event
from stantl.sources.record import SourceRecord, checked_record

_FAMILIES = {name: name for name in FAMILIES} | {"logistic": "bernoulli", "linear": "gaussian"}
_WORDS = (
    "family",
    "response",
    "event",
    "other_event",
    "predictions",
)  # the kinds that have one term
_NUMBERS = ("n", "sigma", "group_sd")  # and those that have one value
_IN_STRATUM = re.compile(r"""(?s)(\S+) +in +(['"].*['"])""")


def read_sheet(sheet: Sheet, where: str) -> SourceRecord:
    """Return the source that a sheet describes. An error names ``where``, and any faulty row."""
    starts = [at for at, row in enumerate(sheet.rows) if row.kind == "cause"]
    if not starts:
        return _read_rows(sheet, sheet.rows, where)
    sources, cause = {}, ""
    for row in sheet.rows[: starts[0]]:
        if row.kind != "note" and (row.kind != "event" or cause):
            raise InputError(
                f"{where}, row {row.line}: Each row belongs to the cause above it, so only one "
                "row of the kind 'event' may come before the first cause."
            )
        cause = row.term if row.kind == "event" else cause
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        head, *rows = sheet.rows[start:end]
        if not head.term or head.term in sources or head.value or head.std_error:
            raise InputError(
                f"{where}, row {head.line}: A row of the kind 'cause' has the cause's own label "
                "as its term, and no value."
            )
        sources[head.term] = _read_rows(sheet, rows, f"{where} (cause {head.term!r})")
    return joined(sources, cause)


def _read_rows(sheet: Sheet, rows: list[Row], where: str) -> SourceRecord:
    reader = _Reader(sheet)
    for row in rows:
        try:
            reader.take(row)
        except InputError as error:
            raise InputError(f"{where}, row {row.line}: {error}") from None
    try:
        return reader.record()
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _refuse_filled(row: Row, *columns: str) -> None:
    if filled := [column for column in columns if getattr(row, column)]:
        raise InputError(f"A row of the kind {row.kind!r} has no {filled[0]}. Leave it blank.")


class _Reader:
    """Gathers the rows of one sheet, in any order."""

    def __init__(self, sheet: Sheet) -> None:
        self.number, self.details = sheet.number, Details(exact=True)
        self.terms: dict[str, tuple[float, float]] = {}
        self.names: dict[Column, str] = {}  # each non-blank term's name, by its canonical form
        self.words: dict[str, str] = {}
        self.numbers: dict[str, float] = {}
        self.survival: dict[str, dict[float, float]] = defaultdict(dict)  # by stratum
        self.survival_kinds: set[str] = set()
        self.centres: dict[str, float | None] = {}
        self.strata: list[str] = []
        self.kinds: dict[str, Callable[[Row], None]] = {
            **dict.fromkeys(("term", "aliased"), self._term),
            "level": self._level,
            **dict.fromkeys(("offset", "strata"), self._expression),
            **dict.fromkeys(("survival", "curve"), self._survival),
            "centre": self._centre,
            **dict.fromkeys(_WORDS, self._word),
            **dict.fromkeys(_NUMBERS, self._number),
        }

    def take(self, row: Row) -> None:
        """Check one row, and record it by the method for its kind. Notes are skipped."""
        if row.kind == "note":
            return
        if (kind := row.kind.replace("center", "centre")) not in self.kinds:
            found = f"{clipped(kind)} is no kind of row" if kind else "Its kind is blank"
            raise InputError(f"{found}. The kinds are {', '.join(self.kinds)}, cause and note.")
        if kind not in ("term", "aliased"):
            _refuse_filled(row, "std_error")
        self.kinds[kind](row)

    def _term(self, row: Row) -> None:
        """Record a term's coefficient and standard error, with NaN for those it does not have.

        A blank term is named by its label and row. A term that repeats another's meaning is
        refused.
        """
        if row.term:
            try:
                atoms = exact_terms.read_term(row.term)
            except syntax.Unparsed as error:
                raise InputError(
                    f"{error} A term is written as in a formula, such as log(psa + 1) or "
                    "sex == 'M', with straight quotes and not curly ones, and with backticks "
                    "around a name that has a space."
                ) from None
            name = row.term if atoms else INTERCEPT
            if (meaning := canonical_form(atoms)) in self.names:
                raise InputError(f"{name!r} repeats the term {self.names[meaning]!r}.")
            self.names[meaning] = name
            self.details.printed |= {name: row.label} if row.label not in ("", name) else {}
        else:
            name = f"{row.label} (blank term in row {row.line})".strip()
            self.details.blank.append(name)
        if row.kind == "aliased":
            _refuse_filled(row, "value", "std_error")
        value = np.nan if row.kind == "aliased" else self.number(row.value, "value")
        se = self.number(row.std_error, "std_error") if row.std_error else np.nan
        self.terms[name] = value, se

    def _level(self, row: Row) -> None:
        """Record one level of a factor, from a row such as ``stage == 'II'``."""
        _refuse_filled(row, "value")
        atoms = exact_terms.read_term(row.term) if "==" in row.term else ()
        if len(atoms) != 1 or not atoms[0].level:
            raise InputError("A level is written as in stage == 'II'.")
        if atoms[0].level not in (known := self.details.levels.setdefault(atoms[0].key, [])):
            checks.within_limit(len(known) + 1, checks.MAX_TERMS, "Levels of one factor")
            known.append(atoms[0].level)

    def _expression(self, row: Row) -> None:
        """Record the expression of an offset or strata row."""
        _refuse_filled(row, "value")
        key = exact_terms.read_key(row.term)
        if row.kind == "strata":
            self.strata.append(key)
        else:
            self.details.offsets = [*(self.details.offsets or []), key]

    def _survival(self, row: Row) -> None:
        """Record the baseline survival at one time, under the row's stratum if it names one."""
        time, stratum = row.term, ""
        if found := _IN_STRATUM.fullmatch(row.term):
            if not isinstance(label := syntax.parse(found[2]), ast.Constant):
                raise InputError("A time in a stratum is written as in 5 in 'north'.")
            time, stratum = found[1], str(label.value)
        if (at := self.number(time, "term, which is the time,")) in self.survival[stratum]:
            raise InputError(f"It repeats the time {at:g}.")
        self.survival[stratum][at] = self.number(row.value, "value")
        self.survival_kinds.add(row.kind)

    def _centre(self, row: Row) -> None:
        """Record a centre under its term or column, or under "" if it is the one number."""
        if row.term in self.centres:
            raise InputError("It repeats a centre.")
        if row.term:
            exact_terms.read_term(row.term)
        self.centres[row.term] = self.number(row.value, "value") if row.value or row.term else None

    def _word(self, row: Row) -> None:
        _refuse_filled(row, "value")
        if row.kind in self.words:
            raise InputError(f"It repeats the {row.kind}.")
        self.words |= {row.kind: row.term} if row.term else {}

    def _number(self, row: Row) -> None:
        _refuse_filled(row, "term")
        if row.kind in self.numbers:
            raise InputError(f"It repeats {row.kind}.")
        self.numbers[row.kind] = checks.positive(self.number(row.value, "value"), row.kind)

    def record(self) -> SourceRecord:
        """Check the rows taken so far against each other, and return the source they describe."""
        if not self.terms:
            raise InputError("It has no row of the kind 'term'.")
        self._check_levels()
        table = pd.DataFrame.from_dict(self.terms, orient="index", columns=["value", "std_error"])
        given = table.dropna(subset="value")["std_error"].notna()
        if given.any() and not given.all():
            raise InputError(
                f"Some terms have a std_error, but {listing(given.index[~given])} has none. "
                "Write 0 for a number that is to be taken as exact."
            )
        n, details = self.numbers.get("n"), self.details
        source = checked_record(
            table["value"],
            se=table["std_error"] if given.any() else None,
            sigma=self.numbers.get("sigma"),
            n=None if n is None else checks.whole(int(n) if n.is_integer() else n, "n"),
            family=self._family(),
            response=self.words.get("response"),
        )
        details.prediction_scale = self.words.get("predictions", "").casefold()
        if details.prediction_scale:
            checks.one_of(details.prediction_scale, SCALES, "The term of the row 'predictions'")
        details.group_sd, details.baseline = self.numbers.get("group_sd"), self._baseline()
        if details.baseline and source.family and not source.has_baseline:
            raise InputError(
                "Rows of the kinds survival, curve, strata and centre are for a Cox model. "
                "In another model, write a centred predictor as in age - 60."
            )
        source = replace(source, details=details)
        if "other_event" not in self.words:
            return events.with_event(source, self.words.get("event"))
        details.event = Event(self.words.get("event", ""), self.words["other_event"])
        return source

    def _family(self) -> str | None:
        if "family" not in self.words:
            return "cox" if self.survival else None
        name = re.sub(r"[ -]", "_", self.words["family"].casefold())
        checks.one_of(name, _FAMILIES, "family")
        return _FAMILIES[name]

    def _check_levels(self) -> None:
        for atoms, name in self.names.items():
            for atom in atoms:
                listed = self.details.levels.get(atom.key)
                if atom.level and listed and atom.level not in listed:
                    raise InputError(
                        f"The term {name!r} has a level that the rows of the kind 'level' lack. "
                        f"They list {listing(listed)} for {atom.key}."
                    )

    def _baseline(self) -> Baseline | None:
        """Return the Cox baseline, or None if no row gives a survival, a centre or strata."""
        if not (self.survival or self.centres or self.strata):
            return None
        if len(self.survival_kinds) > 1:
            raise InputError("It has rows of both the kinds survival and curve. Use one of them.")
        if not self.survival:
            return replace(checked_baseline({}, self._whole_centre()), strata=tuple(self.strata))
        if ("" in self.survival) if self.strata else self.survival.keys() - {""}:
            raise InputError(
                "With a row of the kind 'strata', and only then, each time names its stratum, as "
                "in 5 in 'north'."
            )
        centre, curve = self._whole_centre(), "curve" in self.survival_kinds
        parts = {name: checked_baseline(at, centre, curve) for name, at in self.survival.items()}
        return stratified(self.strata, parts, centre) if self.strata else parts[""]

    def _whole_centre(self) -> Centre:
        """Return the centre of the baseline survival: one number, or a dict by term or by column.

        It is 0 if the sheet has no centre row, and None if that row is blank.
        """
        if "" in self.centres and len(self.centres) > 1:
            raise InputError("Give the centre as one number or for each term, and not both ways.")
        if "" in self.centres or not self.centres:
            return self.centres.get("", 0.0)
        meanings = {text: canonical_form(exact_terms.read_term(text)) for text in self.centres}
        by_term = all(meaning in self.names for meaning in meanings.values())
        return {
            self.names[meanings[text]] if by_term else syntax.unquote(text): value or 0.0
            for text, value in self.centres.items()
        }
