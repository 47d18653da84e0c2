"""The source's terms that the target did not measure."""

from collections.abc import Mapping, Sequence

from stantl.align.match import Matched
from stantl.errors import InputError, listing, nearest
from stantl.reading.admit import covered
from stantl.sources.record import SourceRecord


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
