"""The two ways in which a formula sorts rows: ``strata(g)``, and the groups of ``(1 | g)``."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stantl.errors import InputError, clipped
from stantl.formula import syntax
from stantl.formula.evaluate import CompleteCases, Functions

Piece = tuple[bool, str]  # of a formula: whether it is an operand, and its text
_BARS = [(False, "|"), (False, "||")]
_OPEN, _CLOSE, _PLUS = (False, "("), (False, ")"), (False, "+")


def without_random_intercept(text: str, pieces: list[Piece]) -> tuple[list[Piece], list[str]]:
    """Split ``(1 | g)`` off a formula's right side, and return (the other pieces, g's operands).

    The operands are [] without such a term. A random slope or a second grouping is an error.
    """
    bars = [at for at, piece in enumerate(pieces) if piece in _BARS]
    if not bars:
        return pieces, []
    bar = bars[0]
    end = pieces.index(_CLOSE, bar) if _CLOSE in pieces[bar:] else None
    inside = pieces[bar + 1 : end]
    if len(bars) > 1 or any(word in ("/", "+", "*") for _, word in inside):
        raise InputError(
            f"The formula {clipped(text)} has a second grouping or random term, but a fit takes "
            "only one random intercept. Keep the grouping that has more groups, as (1 | g), and "
            "enter the other as a factor."
        )
    if end is not None and _OPEN in pieces[:bar] and pieces[bar - 2 : bar] != [_OPEN, (False, "1")]:
        raise InputError(
            f"The formula {clipped(text)} has a random slope, which is not supported. Write "
            "(1 | g) for a random intercept, and x:g for a fixed slope in each group."
        )
    before, after = pieces[: max(bar - 2, 0)], pieces[(end or 0) + 1 :]
    is_crossing = len(inside) % 2 and all(word == ":" for _, word in inside[1::2])
    is_summand = before[-1:] in ([], [_PLUS]) and after[:1] in ([], [_PLUS], [(False, "-")])
    if end is None or bar < 2 or not (is_crossing and is_summand):
        raise InputError(
            f"Cannot read the '|' in the formula {clipped(text)}. A random intercept is a term of "
            "its own, as in y ~ x + (1 | g). A logical 'or' belongs inside I()."
        )
    return [*(before[:-1] or [(False, "1")]), *after], [word for _, word in inside[::2]]


def crossed(factors: Sequence[pd.Categorical]) -> pd.Categorical:
    """Return the factor whose levels are the combinations that occur, labelled as "a, b".

    A row is missing if it is missing in any of the factors.
    """
    codes = np.column_stack([factor.codes for factor in factors])
    known = (codes >= 0).all(axis=1)
    cells, inverse = np.unique(codes[known], axis=0, return_inverse=True)
    parts = (factor.categories[column] for factor, column in zip(factors, cells.T, strict=True))
    labels = pd.Index([", ".join(cell) for cell in zip(*parts, strict=True)], dtype=object)
    if not labels.is_unique:
        raise InputError(f"Two combinations of levels are both {labels[labels.duplicated()][0]!r}.")
    found = np.full(len(codes), -1)
    found[known] = inverse.ravel()
    return pd.Categorical.from_codes(found, labels)


def strata_of(keys: Sequence[str], cases: CompleteCases) -> pd.Categorical:
    """The stratum of each complete row."""
    return crossed([cases.factor(key) for key in keys])


def groups_of(keys: Sequence[str], data: pd.DataFrame, functions: Functions) -> pd.Categorical:
    """Return the group of every row of ``data``, missing where its label or the column is."""
    return crossed([_labels(key, data, functions) for key in keys])


def _labels(key: str, data: pd.DataFrame, functions: Functions) -> pd.Categorical:
    """Return one grouping variable as a factor over all the rows, missing where it is unknown."""
    column = data.get(syntax.unquote(key))
    if isinstance(column, pd.Series) and column.dtype.kind == "M":  # a date is no predictor
        codes, values = pd.factorize(column, sort=True)
        return pd.Categorical.from_codes(codes, pd.Index([str(v) for v in values], dtype=object))
    codes = np.full(len(data), -1)
    levels: pd.Index = pd.Index([], dtype=object)
    if set(syntax.columns_in(syntax.parse(key))) <= set(data.columns):
        cases = CompleteCases(data, [key], functions, {})
        if cases.count:
            factor = cases.factor(key)
            codes[cases.complete], levels = factor.codes, factor.categories
    return pd.Categorical.from_codes(codes, levels)
