"""Reading the terms of a sheet, which are exact expressions and need no guessing."""

from collections import defaultdict

from stantl.errors import InputError
from stantl.formula import exact_terms
from stantl.formula.design import Atom, Column
from stantl.formula.evaluate import CompleteCases
from stantl.reading.labels.names import Reading
from stantl.reading.labels.scope import Scope
from stantl.sources.details import Details


def exact_columns(names: list[str], details: Details) -> dict[str, Column]:
    """Parse a sheet's terms, and return the atoms of each by name. Blank terms are left out.

    A column is a factor if the sheet lists its levels, and has a term for all of them but one. Any
    other ``g == 'a'`` is a plain condition.
    """
    blank, coded = set(details.blank), defaultdict(set)
    columns = {name: exact_terms.read_term(name) for name in names if name not in blank}
    for atom in (atom for atoms in columns.values() for atom in atoms):
        coded[atom.key].add(atom.level)
    factors = {
        key
        for key, levels in details.levels.items()
        if "" not in coded[key] and len(set(levels) - coded[key]) < 2
    }

    def settled(atom: Atom) -> Atom:
        return Atom(exact_terms.condition(atom)) if atom.level and atom.key not in factors else atom

    return {name: tuple(map(settled, atoms)) for name, atoms in columns.items()}


def exact_reading(name: str, atoms: Column | None, scope: Scope) -> Reading:
    """Return the reading of a sheet's term, which is just its ``atoms``.

    Raises an InputError that says why if the term is blank (``atoms`` is None), or if the scope is
    open and its data cannot give the term.
    """
    if atoms is None:
        raise InputError(f"{name!r} has no expression. Say in the sheet what it is in your data.")
    for atom in atoms if scope.is_open else ():
        if scope.values(atom.key) is None:
            CompleteCases(scope.cases.data, [atom.key], {}, {}).values(atom.key)  # says why
        elif not atom.level and scope.is_factor(atom.key) and scope.levels(atom.key) != ["0", "1"]:
            level = Atom(atom.key, scope.levels(atom.key)[-1])
            raise InputError(
                f"The term {name!r} takes {atom.key} for a number, but it holds text. Convert it, "
                f"or name a level, as in {exact_terms.condition(level)}."
            )
        elif (width := scope.width(atom.key) or 0) < atom.part or (width and not atom.part):
            raise InputError(f"{atom.key} has {width or 1} columns. Number one, as in [1].")
    return Reading(atoms)
