"""Reading back the text of `Source.equation`.

An equation that someone else wrote is read by ``tables/formats/equation.py``.
"""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from stantl import checks
from stantl.errors import InputError, clipped
from stantl.families import FAMILIES
from stantl.formula.design import INTERCEPT
from stantl.sources.baseline import checked_baseline, stratified
from stantl.sources.causes import joined
from stantl.sources.details import CONTRASTS, SCALES, Details, Event
from stantl.sources.equation_text import EXACT, GROUP_SD, NO_INTERCEPT, UNKNOWN_FAMILY
from stantl.sources.record import SourceRecord, checked_record

_HEAD = re.compile(r"(?m)^[ \t]{0,40}Model: (.{1,40}) with (\d{1,7}) terms?[ \t\r]*$")
_CAUSE = re.compile(r'(?m)^[ \t]{0,40}Cause: (".*")[ \t]{0,40}$')
_OF_INTEREST = re.compile(r'(?m)^[ \t]{0,40}Cause of interest: (".*")')
_NUMBER = r"(?:\d+\.?\d*(?:e[-+]?\d+)?|nan)"
_TERM = re.compile(rf"(?:lp =)? *([-+]?) *({_NUMBER})(?: × (.+?))?(?: +\(SE ({_NUMBER})\))?")
_SURVIVAL = re.compile(rf'S0\(({_NUMBER})\)(?: in (".*"))? = ({_NUMBER})')
_FACT = re.compile(r'([A-Za-z ]+?)(?: of (".*?(?<!\\)"|.+?))?: (.+)')


def is_equation_text(text: str) -> bool:
    """Whether a text holds what `Source.equation` gives, or a damaged copy of that."""
    if "lp" not in text:
        return False
    text = _cleaned(text)
    if re.search(r"(?m)^[ \t]{0,40}lp = .{0,2000} \(SE [\d.e+-]+\)$", text):
        return True
    return any(text[head.end() :][:99].lstrip().startswith("lp =") for head in _HEAD.finditer(text))


def read(text: str, where: str) -> SourceRecord:
    """Parse the text of `Source.equation`, and return its SourceRecord.

    Every line after the heading must be understood. ``where`` names the text in errors.
    """
    text = _cleaned(text)
    opening, *parts = _CAUSE.split(text)
    if not parts:
        return _read_one(text, where)
    interest = _OF_INTEREST.search(opening)
    try:
        labels = list(map(_unquoted, parts[::2]))
        cause = _unquoted(interest[1]) if interest else ""
    except ValueError:
        raise InputError(f"{where} has a cause whose name cannot be read.") from None
    if len(set(labels)) < len(labels) or _HEAD.search(opening):
        raise InputError(f"{where} must have one line 'Cause' above each equation.")
    return joined({k: _read_one(v, where) for k, v in zip(labels, parts[1::2], strict=True)}, cause)


def _read_one(text: str, where: str) -> SourceRecord:
    head, count = _HEAD.search(text), len(_HEAD.findall(text))
    families = {family.title: name for name, family in FAMILIES.items()} | {UNKNOWN_FAMILY: None}
    if count > 1 or not head or head[1] not in families:
        raise InputError(
            f"{where} must hold one equation, with a first line such as 'Model: Cox regression "
            "with 5 terms'."
        )
    reader = _Reader(families[head[1]])
    for line in filter(None, map(str.strip, text[head.end() :].split("\n"))):
        try:
            reader.take(line)
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise InputError(
                f"{where} is an equation from Source.equation(), but its line {clipped(line)} "
                "cannot be read. Give it as it was printed, with nothing after it."
            ) from None
    if len(reader.terms) != int(head[2]):
        raise InputError(f"{where} should have {head[2]} terms, but has {len(reader.terms)}.")
    return reader.record(where)


class _Reader:
    """Gathers the lines of one equation."""

    def __init__(self, family: str | None) -> None:
        self.family, self.details = family, Details()
        self.terms: list[tuple[str, float, float]] = []
        self.survival: dict[str, dict[float, float]] = {}  # by stratum
        self.strata: list[str] = []
        self.facts: dict[str, object] = {}

    def take(self, line: str) -> None:
        """Parse and store one line. A bad line raises a built-in error, which `read` rewords."""
        if line == NO_INTERCEPT:
            self.details.from_model = True
        elif line == EXACT:
            self.details.exact = True
        elif term := _TERM.fullmatch(line):
            name = _unquoted(term[3]) if term[3] else INTERCEPT
            self.terms.append((name, float(term[1] + term[2]), float(term[4] or "nan")))
        elif (survival := _SURVIVAL.fullmatch(line)) and FAMILIES[self.family or ""].has_baseline:
            of_stratum = self.survival.setdefault(_unquoted(survival[2] or ""), {})
            of_stratum[float(survival[1])] = float(survival[3])
        elif fact := _FACT.fullmatch(line):
            value = _unquoted(fact[3]) if fact[1] == "Response" else json.loads(fact[3])
            if fact[2]:
                self._keyed(fact[1], _unquoted(fact[2]), value)
            else:
                self._single(fact[1], value)
        elif not line.startswith("```") and line != FAMILIES[self.family or ""].prediction:
            raise ValueError

    def _keyed(self, title: str, key: str, value: object) -> None:
        """Store a line of the form "title of key: value", or raise ValueError."""
        details = self.details
        match title, value:
            case "Levels", list(levels):
                details.levels[key] = list(map(_string, levels))
            case "Constants", dict(state):
                details.constants[key] = state
            case "Variable and level", [str(variable), str(level)]:
                details.parts[key] = variable, level
            case "Reference level", str(level):
                details.stated_references[key] = level
            case "Contrasts", str(coding) if coding in CONTRASTS:
                details.contrasts[key] = coding
            case "Printed label", str(label):
                details.printed[key] = label
            case _:
                raise ValueError

    def _single(self, title: str, value: object) -> None:
        """Store a line of the form "title: value", or raise ValueError."""
        match title, value:
            case "Reference row", [str(variable), str(level)]:
                self.details.references.append((variable, level))
            case "Strata", list(keys):
                self.strata = list(map(_string, keys))
            case _, int() | float() if title == GROUP_SD:
                self.details.group_sd = checks.positive(value, "The groups' sd")
            case "Prediction scale", str(scale) if scale in SCALES:
                self.details.prediction_scale = scale
            case "Offsets", list(offsets):
                self.details.offsets = list(map(_string, offsets))
            case "Event", [str(label), str(other), str(column), bool(stated)]:
                self.details.event = Event(label, other, column, stated)
            case (("Response" | "Rows" | "Residual sd" | "Centre"), _):
                self.facts[title] = value
            case _:
                raise ValueError

    def record(self, where: str) -> SourceRecord:
        """Return the SourceRecord of all the lines taken. ``where`` names the text in errors."""
        names, coef, se = zip(*self.terms, strict=True)
        facts, index = self.facts, pd.Index(names, dtype=object)
        source = checked_record(
            pd.Series(coef, index),
            se=None if np.isnan(se).all() else pd.Series(se, index),
            sigma=checks.optional_positive(facts.get("Residual sd"), "Residual sd"),
            n=checks.whole(facts["Rows"], "Rows") if "Rows" in facts else None,
            family=self.family,
            response=str(facts["Response"]) if "Response" in facts else None,
        )
        if bool(self.survival) != ("Centre" in facts):
            raise InputError(f"{where} must have both its lines of S0 and its line 'Centre'.")
        parts = {k: checked_baseline(v, facts["Centre"]) for k, v in self.survival.items()}
        if parts.keys() - {""} if not self.strata else "" in parts:
            raise InputError(
                f"{where} must name a stratum for each S0 and have the line 'Strata', or neither."
            )
        self.details.baseline = (
            stratified(self.strata, parts, facts.get("Centre")) if self.strata else parts.get("")
        )
        return replace(source, details=self.details)


def _unquoted(text: str) -> str:
    return _string(json.loads(text)) if text.startswith('"') else text


def _string(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError
    value.encode()
    return value


def _cleaned(text: str) -> str:
    """Return the text with plain minus signs, spaces and newlines, and no terminal colour codes."""
    text = re.sub("\x1b\\[[\\d;]*m", "", text.replace("−", "-").replace("\xa0", " "))
    return re.sub(r"\r\n?", "\n", text)
