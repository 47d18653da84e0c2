"""All contact with formulaic. It is slow to import, so each function imports it when called."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from stantl.checks import Array

if TYPE_CHECKING:
    from formulaic import ModelSpec as ModelSpec


def codings(
    terms: list[str], table: pd.DataFrame
) -> dict[frozenset[str], list[list[tuple[str, bool]]]]:
    """How formulaic codes ``terms``, such as "a:b", on the columns of ``table``.

    The result has each term's blocks of columns, keyed by its variables. A block lists its
    variables, each with whether it drops its reference level.
    """
    import formulaic

    spec = formulaic.model_matrix(
        formulaic.Formula.from_spec([*terms]), table, context={}
    ).model_spec
    assert isinstance(spec, formulaic.ModelSpec)
    return {
        frozenset(f.expr for f in entry.term.factors if f.expr != "1"): [
            [(f.factor.expr, f.reduced) for f in scoped.factors] for scoped in entry.scoped_terms
        ]
        for entry in spec.structure or ()
    }


def transform(name: str) -> Callable[..., Array]:
    """formulaic's transform of that name, such as "bs" or "scale"."""
    from formulaic import transforms

    return transforms.TRANSFORMS[name]  # type: ignore[return-value]


def model_matrix(spec: "ModelSpec", rows: pd.DataFrame) -> pd.DataFrame | None:
    """A fitted model's design matrix for ``rows``; None if they have a value that it refuses."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    with warnings.catch_warnings():
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            return pd.DataFrame(spec.get_model_matrix(rows))
        except (FormulaicError, DataMismatchWarning, ValueError):
            return None
