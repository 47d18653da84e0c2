"""Sum, Helmert and polynomial contrasts, as weighted sums of a factor's indicators."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from stantl import checks
from stantl.errors import InputError, listing
from stantl.formula import syntax
from stantl.formula.design import Atom, Column
from stantl.formula.terms import Formula
from stantl.reading.labels import spellings
from stantl.reading.labels.names import Reading
from stantl.reading.labels.scope import Scope
from stantl.sources.details import EVERY_FACTOR, Details

Sum = list[tuple[float, Column]]
_PLAIN = ("treatment", "indicator")


def matrix(coding: str, size: int) -> checks.Array:
    """Return R's contr.sum, contr.helmert or contr.poly matrix, shaped (size, size - 1)."""
    if coding == "sum":
        return np.vstack([np.eye(size - 1), -np.ones(size - 1)])
    if coding == "helmert":
        return np.diag(np.arange(size))[:, 1:] - np.triu(np.ones((size, size)), 1)[:, 1:]
    scores = np.linspace(-1, 1, size)
    basis, triangle = np.linalg.qr(np.polynomial.legendre.legvander(scores, size - 1))
    return (basis * np.sign(np.diag(triangle)))[:, 1:]


def decode(
    names: list[str],
    readings: list[Reading | None],
    details: Details,
    formula: Formula,
    scope: Scope,
) -> tuple[list[Reading | None], dict[str, list[str]], list[str]]:
    """Rewrite each term that is a sum, Helmert or polynomial contrast as a sum of indicators.

    Return three fields of `SourceTerms`: the readings, so expanded; the ordered levels of each
    factor whose contrasts go by number; and the keys of the factors whose terms were taken as
    levels, but could be contrasts.
    """
    by_factor: dict[str, list[int]] = defaultdict(list)
    for at, reading in enumerate(readings):
        for key in {atom.key for atom in reading.atoms if atom.level} if reading else ():
            by_factor[key].append(at)
    stated = _stated(details, names, list(by_factor))
    columns: dict[tuple[int, str], Sum] = {}
    orders, either = {}, []
    for key, places in by_factor.items():
        # source() has yet to make a factor of a column of numbers, and predict() never does.
        is_number = not scope.levels(key)
        if is_number and not (scope.is_open and scope.numbers(key).size):
            continue
        factor = _Factor(key, {at: r for at in places if (r := readings[at])}, scope)
        factor.by_name = any(names[at] in details.parts or _is_worded(names[at]) for at in places)
        factor.has_intercept = any(r and not r.atoms for r in readings)
        if not (coding := factor.coding(stated.get(key), details.contrasts.get(EVERY_FACTOR))):
            if not is_number:
                factor.refuse_numbers()
                either += [key] * (factor.numbered and not factor.shown)
        elif coding not in _PLAIN and (coded := factor.coded_terms()):
            if coding == "poly" or (factor.numbered and not factor.shown):
                orders[key] = _order(
                    key, len(set(coded.values())) + 1, coding, details, formula, scope
                )
            found = _columns(key, coding, list(dict.fromkeys(coded.values())), orders.get(key))
            columns |= {(at, key): found[level] for at, level in coded.items()}
    return [r and _expanded(at, r, columns) for at, r in enumerate(readings)], orders, either


def _levels(key: str, scope: Scope) -> list[str]:
    return scope.levels(key) or list(scope.factor(key).categories)


def _is_worded(name: str) -> bool:
    """Whether a name is a paper's label, such as "Smoker (yes)", not software's numbered term."""
    return " " in name and ("=" in name or not any(character.isdigit() for character in name))


def _stated(details: Details, names: list[str], keys: list[str]) -> dict[str, str]:
    """Return the codings that the caller gave in ``contrasts=``, by the key of each factor.

    A factor that appears in none of the source's ``names`` is an error.
    """
    found: dict[str, str] = {}
    for factor, coding in details.contrasts.items():
        word = spellings.folded(syntax.unquote(factor))
        if not any(word in spellings.folded(name) for name in names):
            raise InputError(f"contrasts has {factor!r}, which is no factor of the source.")
        found |= {
            key: coding
            for key in keys
            if word in (spellings.folded(key), spellings.folded(f"factor {key}"))
        }
    return found


class _Factor:
    """The source's terms that involve one factor, from which its coding is worked out."""

    by_name = False  # a table printed the levels themselves
    has_intercept = True

    def __init__(self, key: str, readings: dict[int, Reading], scope: Scope) -> None:
        self.key, self.known = key, set(_levels(key, scope))
        self.marks = {at: dict(reading.codings).get(key) for at, reading in readings.items()}
        self.shown = set(filter(None, self.marks.values()))
        self.level = {
            at: next(a.level for a in r.atoms if a.key == key) for at, r in readings.items()
        }
        self.effects: dict[frozenset[str], list[int]] = defaultdict(list)
        for at, reading in readings.items():
            self.effects[frozenset(atom.key for atom in reading.atoms)].append(at)

    @property
    def _fewest(self) -> set[str]:
        """The factor's levels in whichever main effect or interaction has the fewest of them."""
        return min(({self.level[at] for at in group} for group in self.effects.values()), key=len)

    @property
    def numbered(self) -> bool:
        """Whether the factor's terms end in 1, 2, ..., as R numbers the columns of a contrast."""
        return not self.by_name and self._fewest == {str(k + 1) for k in range(len(self._fewest))}

    def coding(self, stated: str | None, default: str | None) -> str | None:
        """Return the factor's coding, such as "sum", or None if nothing states one.

        The coding that the term names show comes first, and must agree with the one that the caller
        ``stated`` for this factor. The caller's ``default`` applies only if the names show nothing.
        """
        shown = next(iter(sorted(self.shown - {"indicator"})), None)
        if shown and stated and shown != stated:
            raise InputError(
                f"contrasts says {stated!r} for {self.key!r}, but its names show {shown} coding."
            )
        return shown or stated or (None if self.shown else default)

    def coded_terms(self) -> dict[int, str]:
        """Return the level in each term that is a contrast, by the term's position in the source.

        Terms that together cover every level are plain indicators, and are left out.
        """
        if self.shown - set(_PLAIN):
            return {at: v for at, v in self.level.items() if self.marks[at] not in (None, *_PLAIN)}
        may_be_whole = not (self.has_intercept and frozenset([self.key]) in self.effects)
        if may_be_whole and not self.by_name and self._fewest >= self.known:
            return {}
        groups = (g for g in self.effects.values() if {self.level[at] for at in g} == self._fewest)
        return {at: self.level[at] for group in groups for at in group}

    def refuse_numbers(self) -> None:
        """Raise an InputError if the source numbers the terms, but the data's levels are words."""
        numbers = all(level.isdecimal() for level in self.level.values())
        if numbers and not any(any(map(str.isdecimal, level)) for level in self.known):
            raise InputError(
                f"The source numbers the terms of {self.key!r} ({listing(sorted(self._fewest))}), "
                f"but its levels here are {listing(sorted(self.known))}. If those are contrasts, "
                "say which: as_source(..., contrasts='sum') or 'helmert'. If they are codes, name "
                "their levels with rename=, or code the column alike."
            )


def _order(
    key: str, size: int, coding: str, details: Details, formula: Formula, scope: Scope
) -> list[str]:
    """Return the ``size`` levels of ``key`` in the source's order, which numbered contrasts hide.

    The order comes from the source, else the formula, else the data if theirs can be trusted.
    Without an order of that length, an InputError asks for one.
    """
    asked = next((v.order for v in formula.variables if v.key == key and v.order), ())
    order = list(details.levels.get(key) or asked)
    if not order:
        values, order = scope.factor(key), _levels(key, scope)
        order = (
            order
            if not scope.is_factor(key) or len(order) == size
            else list(values.remove_unused_categories().categories)
        )
        # R sorts words without regard to case, and an ordered factor's are seldom sorted at all.
        if not values.ordered and (coding == "poly" or order != sorted(order, key=str.casefold)):
            order = []
    if len(order) != size:
        raise InputError(
            f"The source has {coding} contrasts for {size} levels of {key!r}, and does not name "
            f"them. List them in its order, in the formula: factor({key}, levels=c(...))."
        )
    return order


def _columns(key: str, coding: str, terms: list[str], order: list[str] | None) -> dict[str, Sum]:
    """Return each contrast of the factor ``key`` as a weighted sum of its level indicators.

    With ``order``, which lists all the levels, the result is keyed by "1", "2", and so on. Without
    it, the result is keyed by ``terms``, which name all the levels but one.
    """
    indicators: list[Sum] = [[(1.0, (Atom(key, level),))] for level in order or terms]
    if order is None:
        rest: Sum = [(1.0, ()), *((-1.0, (Atom(key, level),)) for level in terms)]
        indicators.insert(len(terms) if coding == "sum" else 0, rest)
    else:
        terms = [str(number) for number in range(1, len(order))]
    return {
        term: [
            (w * s, atoms)
            for w, level in zip(weights, indicators, strict=True)
            if w
            for s, atoms in level
        ]
        for term, weights in zip(terms, matrix(coding, len(indicators)).T, strict=True)
    }


def _expanded(at: int, reading: Reading, columns: dict[tuple[int, str], Sum]) -> Reading:
    """Return the reading of term number ``at``, with its contrasts multiplied out as ``expansion``.

    ``columns`` has the weighted sum for each (term number, factor) that is a contrast. A reading
    without one is returned unchanged.
    """
    if not any((at, atom.key) in columns for atom in reading.atoms):
        return reading
    sums = [columns.get((at, atom.key), [(1.0, (atom,))]) for atom in reading.atoms]
    checks.within_limit(math.prod(map(len, sums)), checks.MAX_TERMS, "Cells in one contrast")
    expansion = tuple(
        (math.prod(w for w, _ in parts), tuple(atom for _, atoms in parts for atom in atoms))
        for parts in itertools.product(*sums)
    )
    return replace(reading, expansion=expansion, doubtful=False)
