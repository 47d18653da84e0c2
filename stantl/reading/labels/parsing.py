"""What each term of a source stands for, whether software named it or a paper did."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace

from stantl.errors import InputError
from stantl.formula import syntax
from stantl.formula.design import Atom, canonical_form
from stantl.reading.labels import conditions, spellings
from stantl.reading.labels.bands import Band, read_band
from stantl.reading.labels.exact import exact_columns, exact_reading
from stantl.reading.labels.names import NameReader, Reading
from stantl.reading.labels.paper_labels import LabelReader
from stantl.reading.labels.scope import Scope
from stantl.sources.details import Details

Readings = dict[str, Reading | None]
_MOST_GUESSES = 20_000
_NONE = Reading((Atom(""),))


@dataclass
class ParsedLabels:
    """A source's terms by name. A reading is None for a term that was not found in the data."""

    readings: Readings
    references: dict[str, str]  # the reference levels that a table printed, as the data spell them
    labelled: set[str] = field(default_factory=set)  # the terms that were read as a paper's labels
    guessed: list[str] = field(default_factory=list)  # terms that match a column only in part
    problems: dict[str, str] = field(default_factory=dict)  # why some terms have no reading


def parse_labels(
    names: list[str], details: Details, scope: Scope, missing: Collection[str]
) -> ParsedLabels:
    """Find what each of a source's term ``names`` stands for among the variables of ``scope``.

    The result has each term's reading, or None, with the reference levels, guesses and problems.
    Terms that the caller lists as ``missing`` get no guess, and in an open scope no reading.
    """
    reader = NameReader(scope, names, details)
    labels = LabelReader(scope, reader)
    if details.exact:
        columns = exact_columns(names, details)
        return _each(
            names,
            lambda n: labels.rescaled(exact_reading(n, columns.get(n), scope)),
            scope,
            missing,
        )
    exact, ambiguous = reader.read_all()
    terms = _Terms(labels, details, exact)
    found = _each(names, lambda n: None if n in ambiguous else terms.read(n), scope, missing)
    found.problems |= ambiguous
    found.references = terms.references()
    if scope.is_open and not details.is_whole:
        _guess(found, terms, missing)
    for name, reading in found.readings.items():
        if reading and canonical_form(reading.atoms) != canonical_form(
            (exact[name] or _NONE).atoms
        ):
            found.labelled.add(name)
    _doubt_units(found, details)
    _complete_products(found)
    _settle_levels(found, terms.labels, details)
    return found


def _each(
    names: list[str], read: Callable[[str], Reading | None], scope: Scope, missing: Collection[str]
) -> ParsedLabels:
    """Call ``read`` on each name, and return the readings, with each InputError as a problem.

    A ``missing`` name has no problem recorded and keeps no guess. In an open scope it is not read.
    """
    found = ParsedLabels({}, {})
    for name in names:
        try:
            reading = None if scope.is_open and name in missing else read(name)
        except InputError as error:
            reading = None
            found.problems |= {} if name in missing else {name: str(error)}
        found.readings[name] = None if name in missing and reading and reading.cost else reading
    return found


def _doubt_units(found: ParsedLabels, details: Details) -> None:
    """Mark in ``found`` each term such as "age", with no unit, that matched a column age_months.

    The match counts as a guess. If the source is a fitted model, it is refused as a problem.
    """
    for name in filter(found.labelled.__contains__, list(found.readings)):
        reading, words = found.readings[name], " ".join(details.parts.get(name, [name]))
        for column in syntax.columns_of(atom.key for atom in reading.atoms) if reading else ():
            is_named = spellings.folded(column) in spellings.folded(words)
            if is_named or not spellings.split_unit(column)[1] or spellings.units_in(words):
                continue
            if details.is_whole:
                found.readings[name] = None
                found.problems[name] = f"The column {column!r} only resembles {name!r}."
            elif name not in found.guessed:
                found.guessed.append(name)


def _guess(found: ParsedLabels, terms: "_Terms", missing: Collection[str]) -> None:
    """Match unread labels to unused columns by a part of their names, and update ``found``.

    A guess is kept only if no other label gets the same reading.
    """
    scope, readings = terms.scope, found.readings
    left = [n for n, r in readings.items() if not (r or n in missing or n in found.problems)]
    keys = {atom.key for reading in readings.values() if reading for atom in reading.atoms}
    used = {column for key in keys for column in syntax.columns_in(syntax.parse(key))}
    spare = [column for column in scope.subjects if column not in used]
    if not (left and spare) or len(left) * len(spare) > _MOST_GUESSES:
        return
    labels = LabelReader(scope, terms.labels.names, spare)
    labels.levels = terms.labels.levels
    again, guesses = _Terms(labels, terms.details, terms.exact), {}
    for name in left:
        with suppress(InputError):
            guesses[name] = again.read(name)
    claims = Counter(canonical_form(reading.atoms) for reading in guesses.values() if reading)
    sole = {name: r for name, r in guesses.items() if r and claims[canonical_form(r.atoms)] == 1}
    found.readings |= sole
    found.guessed, found.references = list(sole), again.references() | found.references


class _Terms:
    """Reads one term at a time. ``exact`` has each name's reading as software would mean it."""

    def __init__(self, labels: LabelReader, details: Details, exact: Readings) -> None:
        self.labels, self.details, self.exact, self.scope = labels, details, exact, labels.scope
        self.taken = {canonical_form(r.atoms) for r in exact.values() if r and not r.cost}
        under: dict[str, list[str]] = defaultdict(list)
        for heading, label in [
            *details.references,
            *(p for n, p in details.parts.items() if n != p[1]),
        ]:
            under[heading].append(label)
        self.under = under
        self.keys = {
            heading: (
                heading
                and (labels.variable(heading) or labels.factor_with(heading, under[heading]))
            )
            or None
            for heading in {*under, *(heading for heading, _ in details.parts.values())}
        }

    def read(self, name: str) -> Reading | None:
        """Return a term's reading, as software's name or a paper's label, or None if it has none.

        Raises an InputError that says why if the label is ambiguous or incomplete.
        """
        labels, reading = self.labels, self.exact[name]
        if reading and not reading.cost and name not in self.details.parts:
            polished = self._as_printed(name, reading) or labels.polished(reading)
            return reading if canonical_form(polished.atoms) in self.taken else polished
        if not (reading and not reading.cost):
            self._refuse_incomplete(name)
        if name in self.details.parts:
            return self._under_heading(name, *self.details.parts[name])
        if not (reading and reading.codings) and (loose := labels.read(name)):
            return reading if canonical_form(loose.atoms) in self.taken else loose
        return reading

    def _as_printed(self, name: str, reading: Reading) -> Reading | None:
        """Return the level or threshold that a label had before it was renamed to a bare column.

        The result is None if the term was not renamed so, or if its label had neither.
        """
        if name not in self.details.printed or reading.atoms != (Atom(syntax.quote(name)),):
            return None
        return self.labels.renamed(syntax.quote(name), self.details.printed[name])

    def _refuse_incomplete(self, name: str) -> None:
        """Raise an InputError for SPSS's numbered level, or a spline's term without knots."""
        numbered = re.fullmatch(r"(.+)\(\d+\)(?: by .+)?", name)
        if numbered and self.labels.variable(numbered[1]):
            raise InputError(
                f"The source's term {name!r} knows its level only by number, as SPSS prints it. "
                "Find the level in the output's 'Categorical Variables Codings'."
            )
        stem = spellings.with_primes(name).rstrip("'")
        if stem != spellings.with_primes(name) and stem in self.exact:
            raise InputError(
                f"The source's term {name!r} is part of a restricted cubic spline, whose knots "
                f"must be given: rename {stem!r} to rcs(column, c(knots))."
            )

    def _under_heading(self, name: str, heading: str, own_label: str) -> Reading | None:
        """Return the reading of the table's row ``own_label`` under ``heading``, or None.

        The row is a level of the heading's variable or, if the heading only names a section, a
        variable of its own.
        """
        labels, exact, key = self.labels, self.exact[name], self.keys[heading]
        is_level = name != own_label
        if key and (level := labels.levels.read(key, own_label)):
            return level
        if key and not self.scope.levels(key):
            if measured := labels.read(f"{heading} ({own_label})"):
                return measured
            if is_level and spellings.NO_VALUE.fullmatch(own_label):  # such rows are dropped
                return Reading((Atom(key, own_label),), weight=0.0)
        if exact and not exact.cost:
            return labels.polished(exact)
        alone = labels.read(own_label)
        # Under one factor's heading, another factor's level is a coincidence.
        of_other = (
            alone and is_level and alone.atoms[0].level and not labels.names_variable(own_label)
        )
        if alone and not of_other:
            return alone
        if not is_level:
            return exact
        if key and self.scope.is_factor(key):
            # The last row under a heading may be a variable that the data lack.
            last = own_label == self.under[heading][-1] and not spellings.is_common(own_label)
            return Reading((Atom(key, own_label),), doubtful=last)
        return labels.read(f"{heading} {own_label}") if key is None else None

    def references(self) -> dict[str, str]:
        """Return the reference level that the table printed for each variable, by its key."""
        found = {}
        for heading, label in self.details.references:
            key = self.keys[heading]
            level = self.labels.levels.read(key, label) if key else None
            level = level or (None if key else self.labels.read(f"{heading} {label}".strip()))
            if level and len(level.atoms) == 1 and level.atoms[0].level:
                found[level.atoms[0].key] = level.atoms[0].level
            elif key:
                found.setdefault(key, label)
        return found


def _complete_products(found: ParsedLabels) -> None:
    """In a product such as "Age × Sex", give each bare name the level of its main effect.

    ``found`` is changed in place. The level is sure only if the variable has one, such as "Male".
    If it has several, or a step such as "per 10 years", the product gets a problem and no reading.
    """
    mains: dict[str, list[Reading]] = defaultdict(list)
    for main in filter(None, found.readings.values()):
        if len(canonical_form(main.atoms)) == 1:
            mains[main.atoms[0].key].append(main)
    for name in sorted(found.labelled):
        reading = found.readings[name]
        if not reading or len(atoms := list(canonical_form(reading.atoms))) < 2:
            continue
        if not all(syntax.columns_of([atom.key]) for atom in atoms):  # a multiple, as in 10 × Age
            continue
        for at, atom in enumerate(atoms):
            own = mains[atom.key] if not (atom.level or atom.part) else []
            if len(own) == 1 and own[0].atoms[0].level:
                atoms[at] = own[0].atoms[0]
            elif own and (
                all(r.atoms[0].level for r in own) or own[0].weight != 1 == reading.weight
            ):
                found.problems[name] = (
                    f"{name!r} does not say in which units or levels it takes {atom.key}."
                )
                found.readings[name] = None
                break
        else:
            found.readings[name] = replace(reading, atoms=tuple(atoms))


def _settle_levels(found: ParsedLabels, labels: LabelReader, details: Details) -> None:
    """Rewrite levels in ``found`` as conditions, such as ``age >= 65``, unless they suit a factor.

    Bands and pooled levels always become conditions. If a variable's levels conflict, its terms
    lose their readings and a problem is recorded.
    """
    scope, groups = labels.scope, labels.levels.groups
    _thresholds_as_bands(found, labels)
    live = {name: r for name, r in found.readings.items() if r and r.weight}
    keys = {a.key for name in found.labelled & live.keys() for a in live[name].atoms if a.level}
    for key in sorted(keys):
        names = [name for name, r in live.items() if any(a.key == key and a.level for a in r.atoms)]
        coded = list(
            dict.fromkeys(a.level for n in names for a in live[n].atoms if a.key == key and a.level)
        )
        against = {level for name in names for k, level in live[name].references if k == key}
        reference = found.references.get(key) or next(iter(against), None)
        try:
            _refuse_two_headings(key, names, details)
            if _stays_factor(key, coded, reference, groups.keys(), scope) or len(against) > 1:
                if len(against) > 1 and (against | set(coded)) & groups.keys():
                    raise InputError(
                        f"The source sets levels of {key!r} against several baselines."
                    )
                continue
            if reference and reference not in groups and not labels.levels.level(key, reference):
                reference = None
            meant = conditions.of_factor(key, coded, reference, groups, scope)
        except InputError as error:
            found.problems[names[0]] = str(error)
            found.readings |= dict.fromkeys(names)
            live = {name: r for name, r in live.items() if name not in names}
            continue
        found.references.pop(key, None)
        for name in names:
            atoms = tuple(
                Atom(meant[a.level]) if a.key == key and a.level else a for a in live[name].atoms
            )
            others = tuple(pair for pair in live[name].references if pair[0] != key)
            live[name] = found.readings[name] = replace(live[name], atoms=atoms, references=others)


def _thresholds_as_bands(found: ParsedLabels, labels: LabelReader) -> None:
    """In ``found``, reread R's name ``size>50`` as a band if others such as ``size20-50`` are.

    On its own, such a name is read as an expression.
    """
    groups = labels.levels.groups
    atoms = (atom for r in filter(None, found.readings.values()) for atom in r.atoms)
    banded = {atom.key for atom in atoms if isinstance(groups.get(atom.level), Band)}
    for name, reading in found.readings.items():
        compared = (
            reading
            and len(reading.atoms) == 1
            and re.fullmatch(r"(.+?) ([<>].*)", reading.atoms[0].key)
        )
        if (
            compared
            and compared[1] in banded
            and not set(name) & set(" (")
            and read_band(compared[2])
        ):
            found.readings[name] = labels.levels.read(compared[1], compared[2])
            found.labelled.add(name)


def _refuse_two_headings(key: str, names: list[str], details: Details) -> None:
    """Raise an InputError if the terms ``names`` take levels of ``key`` from two headings."""
    parts = [details.parts[name] for name in names if name in details.parts]
    headings = sorted(
        {
            heading
            for heading, label in parts
            if heading + label in names and not re.search(r"[×*:]| x ", label + heading)
        }
    )
    if len(headings) > 1 and not any(
        spellings.folded(key) in spellings.folded(label) for _, label in parts
    ):
        raise InputError(f"The source's {headings[0]!r} and {headings[1]!r} could both be {key!r}.")


def _stays_factor(
    key: str, coded: list[str], reference: str | None, grouped: Collection[str], scope: Scope
) -> bool:
    """Whether the ``coded`` levels of ``key`` stay a factor's levels, and need no conditions.

    They do not if any level is a band or a pool (is in ``grouped``), or if the formula has no such
    factor. In an open scope they do not if several levels of the data have no coefficient, unless a
    reference level is named or a coded level seems misspelled.
    """
    if any(level in grouped for level in (*coded, reference)):
        return False
    if not scope.is_open:
        return key in scope.keys and bool(scope.levels(key))
    present = set(scope.factor(key).remove_unused_categories().categories)
    misspelled = scope.is_factor(key) and not present >= set(coded)
    return bool(reference) or misspelled or len(present - set(coded)) < 2
