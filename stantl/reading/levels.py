"""Which levels each factor has, and which is its reference level: the source decides."""

from collections.abc import Sequence

import pandas as pd

from stantl.errors import InputError, listing, warn
from stantl.formula import frames
from stantl.formula.design import UNNAMED, asked_levels, reference_advice
from stantl.formula.variables import Variable, in_asked_order
from stantl.reading.terms import SourceTerms
from stantl.sources.record import SourceRecord


def source_levels(
    variable: Variable, present: list[str], understood: SourceTerms, source: SourceRecord
) -> list[str] | None:
    """Return a source's levels of a factor, reference level first; None if it lacks the factor.

    ``present`` are the levels in the target's rows. A reference level that neither the source nor
    those rows reveal is given as UNNAMED.
    """
    key, readings, details = variable.key, understood.found, source.details
    if key in understood.orders:
        asked = variable.reference_among(understood.orders[key])
        return sorted(understood.orders[key], key=lambda level: level != asked)
    atoms = [a for r in readings if "b" not in r.marks for a in r.atoms if a.key == key]
    named = list(dict.fromkeys(atom.level for atom in atoms if atom.level))
    # Beside its main effect an interaction may name every level, the reference too.
    main = [r.atoms[0].level for r in readings if len(r.atoms) == 1 and r.atoms[0] in atoms]
    coded = [level for level in main if level] or named
    if key in details.levels:
        return sorted(details.levels[key], key=lambda level: level in coded)
    if not named:
        return ["0", "1"] if atoms and set(present) <= {"0", "1"} else None
    revealed = [level for r in readings for k, level in r.references if k == key]
    reference = (
        details.stated_references.get(key)
        or understood.references.get(key)
        or next(iter(revealed), None)
    )
    if key in (*details.stated_references, *understood.references) and reference in coded:
        raise InputError(f"{reference!r} cannot be the baseline of {key!r}: it has a coefficient.")
    if (
        reference is not None
        and key not in details.stated_references
        and (details.parts or details.references or any(" " in str(n) for n in source.coef.index))
    ):
        _refuse_other_spellings(key, [reference, *named], present)
    if reference is None:
        candidates = [v for v in named if v not in coded] or [v for v in present if v not in coded]
        _refuse_near_misses(key, candidates, named)
        if len(candidates) > 1 and (asked := variable.reference_among(present)) in candidates:
            candidates = [str(asked)]
        if len(candidates) > 1:
            raise InputError(
                f"The source has no coefficient for the levels {listing(candidates)} of {key!r} "
                f"(it has {listing(named)}). If it spells some otherwise, use as_source's rename=. "
                "If one is its baseline, name that with as_source's baseline=. If all of them are, "
                "write source() in the formula."
            )
        if not candidates and _names_every_level(key, understood, source, bool(main)):
            return list(dict.fromkeys([*in_asked_order(variable, present), *named]))
        reference = candidates[0] if candidates else UNNAMED
    return list(dict.fromkeys([reference, *named]))


def _names_every_level(
    key: str, understood: SourceTerms, source: SourceRecord, has_main: bool
) -> bool:
    """Whether the source has a coefficient for every level of the factor ``key``.

    The alternative is that it dropped a reference level which has no rows in the target.
    """
    readings, details = understood.found, source.details
    shown = {coding for r in readings for factor, coding in r.codings if factor == key}
    if source.has_baseline:  # that would be aliased with them
        return False
    if shown - {"indicator"} or details.parts or any(r.expansion for r in readings):
        return False
    if not has_main or not any(not r.atoms for r in readings):
        # A table of ratios has no intercept either, but has dropped a level.
        return not has_main or bool(shown) or source.is_linear or source.cov is not None
    # Beside an intercept, least squares would have found all the levels aliased.
    return bool(shown) and (source.se is None or details.unknown is not None)


def _refuse_other_spellings(key: str, printed: list[str], present: list[str]) -> None:
    """Refuse if the source and the data each have levels that the other lacks.

    They may be two spellings of the same level.
    """
    theirs = [level for level in printed if level not in present]
    if theirs and (ours := [level for level in present if level not in printed]):
        sole = f": as_source(table, rename={{{theirs[0]!r}: {ours[0]!r}}})"
        raise InputError(
            f"The source has the levels {listing(theirs)} of {key!r}, and the data have "
            f"{listing(ours)} instead. If they are the same, say so"
            f"{sole if len(theirs) == len(ours) == 1 else ' with rename='}. If not, and "
            f"{printed[0]!r} is the source's baseline, " + reference_advice(key, printed[0])
        )


def common_levels(
    variable: Variable, factor: pd.Categorical, of_sources: Sequence[list[str] | None]
) -> list[str]:
    """Return a factor's levels for the design: the first source's, other sources', the target's.

    A level that only the target has gets a warning.
    """
    known = sorted(filter(None, of_sources), key=lambda levels: levels[0] == UNNAMED)
    if not known:
        return asked_levels(variable, factor)
    seen = list(dict.fromkeys([*known[0], *(v for rest in known for v in rest if v != UNNAMED)]))
    if new := sorted(set(frames.levels_present(factor)) - set(seen)):
        _refuse_near_misses(variable.key, new, seen)
        warn(
            f"The source never saw the level {listing(new)} of {variable.key!r}. Its effect is "
            "learned from the target alone, under a wide prior."
        )
    return seen + new


def _refuse_near_misses(key: str, target: list[str], source: list[str]) -> None:
    folded = {level.strip().casefold(): level for level in source}
    for level in target:
        if level not in source and (twin := folded.get(level.strip().casefold())):
            raise InputError(
                f"{key!r} has the level {level!r} in the target but {twin!r} in the source. "
                "Spell them alike."
            )
