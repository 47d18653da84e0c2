"""Which factors of each term drop their reference level, so that the design has full rank."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from itertools import product

import pandas as pd

from stantl.checks import MAX_TERMS, within_limit
from stantl.errors import InputError
from stantl.formula import library
from stantl.formula.terms import Term
from stantl.formula.variables import Variable

# A block of columns: its variables, and whether each drops its reference level.
Block = list[tuple[Variable, bool]]
# formulaic's work grows faster than the square of the margins that a term stands in for.
_MOST_WORK = 100_000


def blocks(
    terms: Sequence[Term], factors: Set[Variable], sizes: Mapping[Variable, int]
) -> tuple[list[Block], list[Block]]:
    """Return two lists of blocks: a full-rank design that spans every term, and R's design.

    A block lists variables, each with whether it drops its reference level. The two lists are the
    same unless R's columns span less, which needs an interaction without its margins, as in x:z +
    x:g. ``sizes`` has each variable's number of columns, less a factor's reference level.
    """
    plain = [[(v, v in factors) for v in term] for term in terms]
    if max(_new_margins(terms, factors, sizes)) == 1:
        return plain, plain
    coded = _by_formulaic(terms, factors)
    full = [b for t, own in zip(terms, plain, strict=True) for b in coded.get(frozenset(t), [own])]
    as_in_r = _by_rs_rule(terms, factors)
    return full, full if _effects(as_in_r, factors) == _effects(full, factors) else as_in_r


def needing_both_levels(
    terms: Sequence[Term], factors: Set[Variable], booleans: Set[Variable]
) -> set[Variable]:
    """Return the ``booleans`` that must be factors, since 0/1 columns would give another model."""
    sizes, every = {v: 1 for term in terms for v in term}, factors | booleans
    as_factors = blocks(terms, every, sizes)
    found = {v for block in as_factors[0] for v, reduced in block if v in booleans and not reduced}
    as_numbers = blocks(terms, factors | found, sizes)
    for one, other in zip(as_factors, as_numbers, strict=True):
        if differing := _effects(one, every) ^ _effects(other, factors | found):
            return found | {
                v for t in terms if any(e <= set(t) for e in differing) for v in t if v in booleans
            }
    return found


def _by_rs_rule(terms: Sequence[Term], factors: Set[Variable]) -> list[Block]:
    """Return a block for each term, saying which of its factors drop their reference level in R.

    A factor drops it if the rest of the term is part of any earlier term. Without an intercept, the
    formula's first factor keeps all its levels.
    """
    holding: dict[Variable, set[int]] = defaultdict(set)  # the earlier terms that have a variable
    found, has_constant = [], () in terms
    for at, term in enumerate(terms):
        block = []
        for variable in term:
            rest = [holding[other] for other in term if other != variable]
            reduced = variable in factors and bool(not rest or set.intersection(*rest))
            block.append((variable, reduced and has_constant))
            has_constant |= variable in factors
        found.append(block)
        for variable in term:
            holding[variable].add(at)
    return found


def _effects(coded: list[Block], factors: Set[Variable]) -> set[frozenset[Variable]]:
    """Return the main effects and interactions that the blocks span, each as a set of variables.

    A factor that keeps all its levels also spans the constant, and so the effect without it.
    """
    options = (
        [[v, *[None] * (v in factors and not reduced)] for v, reduced in block] for block in coded
    )
    return {frozenset(filter(None, chosen)) for ways in options for chosen in product(*ways)}


def _new_margins(
    terms: Sequence[Term], factors: Set[Variable], sizes: Mapping[Variable, int]
) -> list[int]:
    """Return, for each term, how many effects it is the first to span, itself included.

    Raises an InputError if the design would have too many columns, or take too long to code.
    """
    spanned: set[frozenset[Variable]] = set()
    counts, columns, work = [], 0, 0
    for term in terms:
        pending, count = [frozenset(term)], 0
        while pending:
            if (effect := pending.pop()) not in spanned:
                spanned.add(effect)
                pending += [effect - {factor} for factor in effect & factors]
                count += 1
                columns += math.prod(sizes[variable] for variable in effect)
                within_limit(columns, MAX_TERMS + 1, "Columns in the design, with the intercept")
                if work + count**2 > _MOST_WORK:
                    raise InputError(
                        "The formula crosses too many factors without their main effects. Join "
                        "them with * in place of :, or combine them into one column."
                    )
        counts.append(count)
        work += count**2 - 1
    return counts


def _by_formulaic(
    terms: Sequence[Term], factors: Set[Variable]
) -> dict[frozenset[Variable], list[Block]]:
    """Return formulaic's full-rank blocks for each term, keyed by the term's set of variables.

    formulaic is run on a two-row stand-in table, and only for the terms that bear on a factor.
    """
    involved = {variable for term in terms if factors & set(term) for variable in term}
    code = {variable: f"v{index}" for index, variable in enumerate(involved)}
    variable_of = {name: variable for variable, name in code.items()}
    relevant = [":".join(map(code.__getitem__, t)) or "1" for t in terms if set(t) <= involved]
    table = pd.DataFrame(
        {c: pd.Categorical(["a", "b"]) if v in factors else [0.0, 1.0] for v, c in code.items()}
    )
    return {
        frozenset(map(variable_of.__getitem__, term)): [
            [(variable_of[name], reduced) for name, reduced in block] for block in blocks
        ]
        for term, blocks in library.codings(relevant, table).items()
    }
