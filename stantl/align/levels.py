"""Which levels each factor has, and which is its baseline: the source decides."""

from collections.abc import Sequence

from stantl.align.names import Reading
from stantl.errors import InputError, listing, warn
from stantl.formula.design import UNNAMED, baseline_advice, in_asked_order
from stantl.formula.syntax import Variable
from stantl.sources.source import Details


def source_levels(
    variable: Variable, present: list[str], readings: Sequence[Reading], details: Details
) -> list[str] | None:
    """The levels that one source had, baseline first. None if it lacks the factor."""
    key = variable.key
    atoms = [a for r in readings if "b" not in r.marks for a in r.atoms if a.key == key]
    named = list(dict.fromkeys(atom.level for atom in atoms if atom.level))
    # Beside its main effect an interaction may name every level, the baseline too.
    main = [r.atoms[0].level for r in readings if len(r.atoms) == 1 and r.atoms[0] in atoms]
    coded = [level for level in main if level] or named
    if key in details.levels:
        return sorted(details.levels[key], key=lambda level: level in coded)
    if not named:
        return ["0", "1"] if atoms and set(present) <= {"0", "1"} else None
    if {".L", ".Q"} & set(named):
        raise InputError(
            f"The source codes {key!r} as an ordered factor (.L, .Q), which cannot be matched. "
            f"Refit it with factor({key}, ordered = FALSE)."
        )
    revealed = [level for r in readings for k, level in r.baselines if k == key]
    baseline = details.baseline.get(key) or next(iter(revealed), None)
    if key in details.baseline and baseline in coded:
        raise InputError(f"{baseline!r} cannot be the baseline of {key!r}: it has a coefficient.")
    if baseline is None:
        candidates = [v for v in named if v not in coded] or [v for v in present if v not in coded]
        _refuse_near_misses(key, candidates, named)
        if variable.reference in candidates:
            candidates = [str(variable.reference)]
        if len(candidates) > 1:
            raise InputError(
                f"The source has no coefficient for the levels {listing(candidates)} of {key!r} "
                f"(it has {listing(named)}). One may be its baseline; if so, "
                + baseline_advice(key, candidates[0])
            )
        baseline = candidates[0] if candidates else UNNAMED
    return list(dict.fromkeys([baseline, *named]))


def common_levels(
    variable: Variable, present: list[str], of_sources: Sequence[list[str] | None]
) -> list[str]:
    """The design's levels: the first source's coding, then the others' and the target's."""
    known = sorted(filter(None, of_sources), key=lambda levels: levels[0] == UNNAMED)
    if not known:
        return in_asked_order(variable, present)
    seen = list(dict.fromkeys([*known[0], *(v for rest in known for v in rest if v != UNNAMED)]))
    if new := sorted(set(present) - set(seen)):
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
