"""The source's terms that the target did not measure."""

import re
from collections.abc import Iterable, Mapping, Sequence

from stantl.align.match import Matched
from stantl.align.terms import spellings
from stantl.errors import InputError, listing, nearest
from stantl.formula.design import is_intercept
from stantl.sources.record import SourceRecord


def covered(source: SourceRecord, entries: Iterable[str]) -> set[str]:
    """The terms that ``missing_terms`` may mean. Those that the formula has are not missing."""
    parts = source.details.parts
    return {
        name
        for name in map(str, source.coef.index)
        for entry in entries
        if not is_intercept(name) and _means(entry, name, parts.get(name, ()))
    }


def _means(entry: str, name: str, parts: Sequence[str]) -> bool:
    """Whether ``name`` is the term, or a level, transform or interaction of the variable."""
    word = spellings.folded(entry)
    if not word or word in map(spellings.folded, (name, *parts)):
        return bool(word)
    # R glues a level to its variable. A number after a number is another variable's name.
    spelled = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", entry)))
    return bool(re.search(rf"(?i)(?<!\w){spelled}(?!(?<=\d)\d)", name))


def check_missing_terms(
    sources: Mapping[str, SourceRecord], matched: Mapping[str, Matched], entries: Sequence[str]
) -> None:
    """Refuse an entry of ``missing_terms`` that no source has, or that the formula has."""
    for entry in entries if sources else ():
        kinds = {
            how
            for label, source in sources.items()
            for names in [covered(source, [entry])]
            for name, _, how in matched[label].pairs
            if name in names
        }
        if kinds & {"matched", "recoded"} and "missing" not in kinds:
            raise InputError(
                f"missing_terms has {entry!r}, which is in the formula. Take it out of one of them."
            )
        if not kinds:
            names = [str(name) for source in sources.values() for name in source.coef.index]
            raise InputError(
                f"missing_terms has {entry!r}, which no source has. The nearest names are "
                f"{listing(nearest(entry, names) or names)}."
            )
