"""Whether a cohort's columns hold the values that a source's terms expect of them.

`Source.predict`, `evaluate` and `fit` all come here. A factor's levels are checked in ``levels``.
"""

import ast
import difflib
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stantl.errors import InputError, listing, warn
from stantl.formula import exact_terms, frames, syntax
from stantl.formula.design import Atom
from stantl.reading.labels import spellings
from stantl.reading.labels.names import Reading
from stantl.reading.labels.scope import FEW_ROWS, with_opposite
from stantl.sources.record import SourceRecord
from stantl.sources.terms import implied_moments

_CODE_FOR_A_GAP = re.compile(r"-1|-?(7{2,}|8{2,}|9+|9+[78])|-[78]")


def check_columns(
    source: SourceRecord, readings: Sequence[Reading | None], data: pd.DataFrame
) -> None:
    """Warn of, or refuse, values in the data that the source's terms would misinterpret.

    Examples are a misspelled level, "Unknown" as the reference level, and a 9 in a yes/no column.
    """
    atoms = [atom for reading in readings if reading and reading.weight for atom in reading.atoms]
    compared: dict[str, list[str]] = defaultdict(list)
    for key in dict.fromkeys(atom.key for atom in atoms if re.search(r"[=!]=| in ", atom.key)):
        for node in ast.walk(syntax.parse(key)):
            match node:
                case ast.Compare(ast.Name(name), [ast.Eq() | ast.NotEq() | ast.In() | ast.NotIn()]):
                    compared[name] += exact_terms.compared_values(node.comparators[0])
    for key, values in compared.items():
        if values and syntax.unquote(key) in data.columns:
            column = frames.column(data, syntax.unquote(key))
            _check_compared(
                key, list(dict.fromkeys(values)), column, source.details.levels.get(key)
            )
    _report_unknown_references(source, atoms, data)
    _report_codes(source, readings, data)


def _report_unknown_references(source: SourceRecord, atoms: list[Atom], data: pd.DataFrame) -> None:
    """Warn if a value such as "Unknown" would be taken for a factor's reference level.

    That happens when it is the one level in the data without a term.
    """
    details, coded = source.details, defaultdict[str, set[str]](set)
    printed = {level.casefold() for _, level in details.references}
    for atom in atoms:
        coded[atom.key].update([atom.level] * bool(atom.level))
    for key, levels in coded.items():
        is_known = key in details.levels or key in details.stated_references
        if levels and not is_known and (name := syntax.unquote(key)) in data.columns:
            rest = [v for v in frames.levels_present(frames.column(data, name)) if v not in levels]
            odd = len(rest) == 1 and spellings.NO_VALUE.fullmatch(rest[0].strip())
            if odd and rest[0].casefold() not in printed:
                warn(_as_reference(key, rest))


def _as_reference(key: str, levels: list[str]) -> str:
    return (
        f"The source has no term for {listing(levels)} of {key!r}, so those rows count as its "
        "baseline. Make a value missing if it means that nothing is known, or list the levels in "
        "the source's sheet."
    )


def _check_compared(
    key: str, named: list[str], column: frames.Values, listed: list[str] | None
) -> None:
    """Check a column that the source compares with the values ``named``, as in sex == 'M'.

    The column's other values count as the reference level, so misspelled or unlikely ones are
    refused or warned of. ``listed`` is all the source's levels, if it gives them.
    """
    is_text, present = isinstance(column, pd.Categorical), frames.levels_present(column)
    if not present or (not is_text and np.nanmax(np.abs(column)) > 2**53):  # floats round those
        return
    holds, rest = f"It has {listing(present)}.", [level for level in present if level not in named]
    if unlisted := [level for level in present if listed and level not in listed]:
        raise InputError(
            f"{key!r} has the level {listing(unlisted)}, which the source does not list. It has "
            f"{listing(listed or ())}. Spell them alike, or add a row for that level to its sheet."
        )
    possible = with_opposite(present) if is_text else present
    for level in named if is_text and not listed else ():
        if twin := spellings.other_spelling(level, [v for v in possible if v not in named]):
            raise InputError(
                f"The source compares {key!r} with {level!r}, but the data have {twin!r}, which "
                f"would count as another level. {holds} Spell them alike."
            )
    absent = [level for level in named if level not in present and not listed]
    unlike = [v for v in absent if all(_is_number(v) != _is_number(own) for own in present)]
    if unlike or (len(absent) == len(named) and len(column) >= FEW_ROWS):
        warn(f"The source compares {key!r} with {listing(absent)}, which no row has. {holds}")
    elif not listed and (odd := _not_references(named, rest, is_text)):
        warn(_as_reference(key, odd))


def _is_number(level: str) -> bool:
    return re.fullmatch(r"-?[\d.]+(e[-+]\d+)?", level) is not None


def _not_references(named: list[str], rest: list[str], is_text: bool) -> list[str]:
    """Return the values in ``rest`` that the source can hardly have meant as its reference level.

    ``named`` have terms and ``rest`` have none. Codes for "unknown" and misspellings are returned.
    """
    if not is_text:
        return _codes_for_gaps([*named, *rest], named)
    for kind in (spellings.sex_of, spellings.sign_of):
        if len(named) == 1 and kind(named[0]) is not None and len(rest) > 1:
            return [level for level in rest if kind(level) is None]
    return [
        level
        for level in rest[:1000]
        if spellings.NO_VALUE.fullmatch(level.strip())
        or (len(rest) > 1 and any(_is_slip(level, other) for other in named))
    ]


def _is_slip(word: str, other: str) -> bool:
    """Whether two long words differ by about a letter. Numerals and codes are meant to."""
    are_words = all(re.fullmatch(r"[^\W\d_]{5,40}", text) for text in (word, other))
    return are_words and difflib.SequenceMatcher(None, word.lower(), other.lower()).ratio() > 0.82


def _codes_for_gaps(levels: list[str], named: Sequence[str] = ()) -> list[str]:
    """Return the codes for "missing", such as 9 or -1, if the other levels are 0/1 or 1/2."""
    odd = [level for level in levels if _CODE_FOR_A_GAP.fullmatch(level) and level not in named]
    return odd if {*levels} - {*odd} in ({"0", "1"}, {"1", "2"}) else []


def _report_codes(
    source: SourceRecord, readings: Sequence[Reading | None], data: pd.DataFrame
) -> None:
    """Warn of a yes/no term whose column has other codes, which would multiply its coefficient."""
    moments, details = None, source.details
    for at, reading in enumerate(readings):
        plain = reading and len(reading.atoms) == 1 and reading.atoms[0][1:] == ("", 0)
        if not (reading and plain and (name := syntax.unquote(reading.atoms[0].key)) in data):
            continue
        if isinstance(column := frames.column(data, name), pd.Categorical):
            continue
        values = pd.unique(column[~np.isnan(column)])
        if len(values) > 5 or np.any(values % 1) or np.isin(values, (0, 1)).all():
            continue
        levels = list(map(syntax.level_text, np.sort(values)))
        if moments is None:
            moments = implied_moments(source, readings, source.coef.notna().to_numpy())
        # A column of 0 and 1 with mean m has variance m(1 - m), under any weights.
        mean, sd = moments[:, at]
        was_yes_no = np.isclose(sd**2, mean * (1 - mean), rtol=1e-5, atol=0)
        may_have_been = np.isnan(sd) and not (
            details.scale is not None and details.scale[at] > 0.51
        )
        if was_yes_no or (may_have_been and _codes_for_gaps(levels)):
            term, verb = str(source.coef.index[at]), "is" if was_yes_no else "looks like"
            warn(
                f"The source's {term!r} {verb} a yes/no term, but {name!r} has the values "
                f"{', '.join(levels)}, which multiply its coefficient. Code it 0 and 1, and make "
                "a code for 'unknown' missing."
            )
