"""A status with several values: the event of interest, competing events, and censoring."""

import ast
import difflib
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError, listing, warn
from stantl.formula import frames, responses, syntax
from stantl.formula.transforms import Constants

COMPETING = 2  # the code of a competing event. The event of interest is 1, and censoring 0
_CENSORED = re.compile(
    r"(?i)0|cens(or(ed|ing)?)?|alive|none|no.?event|event.?free|lost(.to.follow.?up)?|ltfu"
)
_PERHAPS_NO_EVENT = re.compile(
    r"(?i)^(-\d+|9+|n/?a|\W*)$|unknown|missing|\bcens|alive|lost|follow|withdr|drop|emigr|\bno\b"
)


def coding(status: frames.Values, name: str, cause: object) -> dict[str, int]:
    """Return the code of each value of the column ``name``, where ``cause`` is of interest.

    Censoring is 0, or a word such as "censored", or else a Categorical's first level, as in R.
    """
    if not pd.api.types.is_scalar(cause):
        raise InputError(f"cause must be one value of {name!r}, not {cause!r}.")
    label, present = syntax.level_text(cause), frames.levels_present(status)
    is_declared = isinstance(status, pd.Categorical) and bool(status.ordered)
    levels = list(frames.as_factor(status).categories) if is_declared else present
    if label not in present:
        raise InputError(f"No row has the event cause={label!r}: {name!r} has {listing(present)}.")
    censored = [level for level in levels if _CENSORED.fullmatch(level.strip())]
    if not censored and is_declared:
        censored = levels[:1]
        if levels == sorted(levels) and label != levels[0]:  # so nobody may have chosen the order
            warn(f"The first level of {name!r}, {levels[0]!r}, is taken for censoring, as in R.")
    if not censored:
        raise InputError(
            f"{name!r} has the values {listing(present)}, and none clearly marks censoring. Code "
            "censoring as 0 or 'censored', or make it the first level of a Categorical, even if no "
            "row has it."
        )
    if label in censored:
        raise InputError(f"cause={label!r} is the value of {name!r} that marks censoring.")
    codes = dict.fromkeys(levels, COMPETING) | dict.fromkeys(censored, 0) | {label: 1}
    _check_competing([v for v in present if codes[v] == COMPETING], name, label)
    return codes


def _check_competing(values: list[str], name: str, label: str) -> None:
    """Refuse or warn if the values that count as competing events may be something else."""
    folded = {value.strip().casefold(): value for value in values}
    if same := folded.get(label.strip().casefold()):
        raise InputError(f"{name!r} has both {label!r} and {same!r}. Spell the event in one way.")
    if not values:
        warn(
            f"{name!r} has no competing event. If such events are coded as censoring, the observed "
            "risk is too high, so give them a value of their own."
        )
    # "cause 2" is no slip for "cause 1", nor "non-cancer death" for "cancer death".
    words = [text for text in folded if abs(len(text) - len(label)) < 2 and text[-2:].isalpha()]
    if alike := difflib.get_close_matches(label.casefold(), words, cutoff=0.85):
        warn(
            f"{name!r} has the value {folded[alike[0]]!r}, which counts as a competing event. If "
            f"it is the event {label!r}, spell it so."
        )
    if odd := [value for text, value in folded.items() if _PERHAPS_NO_EVENT.search(text)]:
        warn(
            f"{name!r} has the value {listing(odd)}, which counts as a competing event. If it "
            "only marks the end of follow-up, recode it as 'censored'. If nothing is known, make "
            "it missing."
        )


def coded(status: frames.Values, name: str, codes: Mapping[str, int]) -> Array:
    """Return each row's code under a `coding`, or refuse a value that the coding lacks."""
    if unknown := [level for level in frames.levels_present(status) if level not in codes]:
        raise InputError(
            f"{name!r} has the value {listing(unknown)}, but the rows that were first given had "
            f"only {listing(codes)}."
        )
    factor = frames.as_factor(status)
    return np.array([codes.get(level, 0) for level in factor.categories], float)[factor.codes]


def described(response: str, constants: Constants) -> str:
    """Say how each value of the response's status was read. It is empty without ``cause=``."""
    codes, kinds = _codes(response, constants), {1: "event", COMPETING: "competing", 0: "censored"}
    values = {name: [v for v in codes if codes[v] == code] for code, name in kinds.items()}
    return "; ".join(f"{name}: {listing(found)}" for name, found in values.items() if found)


def with_event(response: str, constants: Constants) -> str:
    """Return the response with any event of interest written into it, as in ``fate == 2``.

    A source keeps its response in this form, so that its equation and its sheet name the event.
    """
    label = of_interest(response, constants)
    if not label or not isinstance(call := syntax.parse(response), ast.Call):
        return response
    *times, status = map(ast.unparse, responses.arguments(call))
    return f"Surv({', '.join(times)}, {status} == {label if label.isdecimal() else repr(label)})"


def of_interest(response: str, constants: Constants) -> str:
    """Return the status's value that ``cause=`` named, or "" without that."""
    return next((v for v, code in _codes(response, constants).items() if code == 1), "")


def events(response: str, constants: Constants) -> list[str]:
    """Return the status's values that are events of any kind, in the status's own order."""
    return [value for value, code in _codes(response, constants).items() if code]


def alone(response: str, constants: Constants, label: str) -> dict[str, dict[str, object]]:
    """Return the constants under which the cause ``label`` is the event, and all else censoring."""
    codes = {value: int(value == label) for value in [*_codes(response, constants), label]}
    return {**constants, response: {"codes": codes}}


def as_column(labels: Sequence[str]) -> list[int | str]:
    """Return causes' labels for a table: as numbers if the status was one of whole numbers."""
    is_numeric = all(label.isdecimal() and str(int(label)) == label for label in labels)
    return list(map(int, labels)) if is_numeric else list(labels)


def _codes(response: str, constants: Constants) -> dict[str, int]:
    codes = constants.get(response, {}).get("codes")
    return codes if isinstance(codes, dict) else {}
