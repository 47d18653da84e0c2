"""What a scikit-learn pipeline's steps make of its raw columns, as polynomials in them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from stantl import checks
from stantl.errors import InputError
from stantl.formula import syntax
from stantl.formula.design import Atom, Column
from stantl.reading.objects.probe import library_class

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

Polynomial = dict[Column, float]
_FUNCTIONS = (np.log, np.log1p, np.log2, np.log10, np.sqrt)
_FAR = 2.0**40  # a step so long that no shift rounds its slope away, and any clipping shows
_CODES = (1, -1, -9, 99, -99, 999, -999, 9999)  # which a step of the user's may take as missing


def raw(names: Iterable[str]) -> list[Polynomial]:
    """Return each of a pipeline's input columns as a polynomial of one term."""
    return [{(Atom(name),): 1.0} for name in names]


def combined(columns: Sequence[Polynomial], weights: Iterable[float]) -> Polynomial:
    """Return the weighted sum of some polynomials."""
    total: Polynomial = {}
    for column, weight in zip(columns, weights, strict=True):
        for product, value in column.items():
            total[product] = total.get(product, 0.0) + float(weight) * value
    return total


def name_of(product: Column) -> str:
    """Return a product's name as scikit-learn spells it, such as "x^2 g_b"."""
    powers = Counter(f"{a.key}_{a.level}" if a.level else a.key for a in product)
    return " ".join(name + f"^{power}" * (power > 1) for name, power in powers.items())


def _times(one: Polynomial, other: Polynomial) -> Polynomial:
    checks.within_limit(len(one) * len(other), 100 * checks.MAX_TERMS, "Terms in the pipeline")
    total: Polynomial = {}
    for left, a in one.items():
        for right, b in other.items():
            product = left + tuple(atom for atom in right if not (atom.level and atom in left))
            factors = [atom.key for atom in product if atom.level]
            if len(set(factors)) == len(factors):  # no row has two levels of one factor
                total[product] = total.get(product, 0.0) + a * b
    return total


class Tracer:
    """Follows columns through a pipeline's steps, noting the raw columns' levels and functions."""

    def __init__(self) -> None:
        self.dropped: dict[str, str] = {}  # the level that a one-hot encoder left out
        self.categories: dict[str, pd.Series] = {}  # the values that an encoded column can take
        self.functions: dict[str, tuple[np.ufunc, str]] = {}  # "log(x)" is the log of "x"
        self.known = True  # every step is of a class that the library defines

    def through(self, step: "BaseEstimator", columns: list[Polynomial]) -> list[Polynomial]:
        """Return the columns that ``step`` makes of ``columns``, as polynomials in the raw ones."""
        if step is None or isinstance(step, str):  # "passthrough"
            return columns
        base = library_class(step, "sklearn", "sksurv")
        self.known &= type(step) is base
        if hasattr(step, "steps"):
            return reduce(lambda done, item: self.through(item[1], done), step.steps, columns)
        if hasattr(step, "transformers_") or hasattr(step, "transformer_list"):
            return self._side_by_side(step, columns)
        match base.__name__:
            case "PolynomialFeatures":
                return _powers(columns, step.powers_)
            case "OneHotEncoder" if hasattr(step, "encoded_columns_"):
                return self._named_dummies(step, columns)
            case "OneHotEncoder":
                return self._one_hot(step, columns)
            case "PCA" if step.whiten and step.explained_variance_ratio_.min() < 1e-24:
                raise _refusal("PCA, which whitens a component that is only rounding error,")
            case "FunctionTransformer" if step.func is None:
                return columns
            case "FunctionTransformer" if step.func in _FUNCTIONS:
                names = [_bare(column, base.__name__) for column in columns]
                keys = [f"{step.func.__name__}({syntax.quote(name)})" for name in names]
                self.functions |= {k: (step.func, n) for k, n in zip(keys, names, strict=True)}
                return raw(keys)
        return _affine(step, columns)

    def _side_by_side(self, step: "BaseEstimator", columns: list[Polynomial]) -> list[Polynomial]:
        """Return the output columns of a ColumnTransformer or FeatureUnion, as polynomials."""
        names = pd.Index(getattr(step, "feature_names_in_", range(len(columns))))
        places = pd.Series(range(len(columns)), names)
        parts = getattr(step, "transformers_", None)
        found = []
        for name, inner, chosen in parts or [(*p, slice(None)) for p in step.transformer_list]:
            ends = [chosen.start, chosen.stop] if isinstance(chosen, slice) else np.ravel(chosen)
            by_name = any(isinstance(end, str) for end in ends)
            picked = np.ravel(places.loc[chosen] if by_name else places.iloc[chosen])
            if inner != "drop" and picked.size:
                weight = (step.transformer_weights or {}).get(name, 1.0)
                made = self.through(inner, [columns[at] for at in picked])
                found += [combined([column], [weight]) for column in made]
        return found

    def _one_hot(self, step: "BaseEstimator", columns: list[Polynomial]) -> list[Polynomial]:
        """Return a OneHotEncoder's output columns as polynomials, and note each dropped level."""
        found: list[Polynomial] = []
        for at, (column, levels) in enumerate(zip(columns, step.categories_, strict=True)):
            name = _bare(column, "OneHotEncoder")
            self.categories[name] = pd.Series(levels).dropna()
            rare = getattr(step, "infrequent_categories_", [None] * len(columns))[at]
            rare = [] if rare is None else list(rare)
            dropped = None if step.drop_idx_ is None else step.drop_idx_[at]
            groups = [[level] for level in levels if level not in rare] + [rare] * bool(rare)
            for group in groups:
                if dropped is not None and any(
                    v is levels[dropped] or v == levels[dropped] for v in group
                ):
                    self.dropped[name] = syntax.level_text(group[0])
                    if len(group) > 1:
                        raise _refusal("OneHotEncoder, which drops its pooled rare levels,")
                else:
                    kept = [level for level in group if level is not None and level == level]
                    found.append({(Atom(name, str(level)),): 1.0 for level in kept})
        return found

    def _named_dummies(self, step: "BaseEstimator", columns: list[Polynomial]) -> list[Polynomial]:
        """Return the output columns of scikit-survival's encoder, as polynomials.

        That encoder drops each factor's first level, and keeps numeric columns as they are.
        """
        made = dict(zip(step.feature_names_in_, columns, strict=True))
        for given, levels in step.categories_.items():
            name = _bare(made[given], "OneHotEncoder")
            self.categories[name] = pd.Series(pd.Categorical(levels, levels))
            self.dropped[name] = syntax.level_text(levels[0])
            made |= {f"{given}={level}": {(Atom(name, str(level)),): 1.0} for level in levels}
        return [made[name] for name in step.encoded_columns_]


def _affine(step: "BaseEstimator", columns: list[Polynomial]) -> list[Polynomial]:
    """Return the output columns of a step that only shifts, scales, mixes or picks columns.

    The map is found by transforming trial rows, and a step that proves not to be affine is refused.
    That covers scalers, PCA and selectors, and imputers, which leave complete rows as they are.
    """
    kind, count, imputes = type(step).__name__, len(columns), hasattr(step, "missing_values")
    if imputes and not pd.isna(step.missing_values):
        raise _refusal(kind)
    rng = np.random.default_rng(0)
    trial = rng.normal(size=(30, count)) * 10.0 ** rng.integers(-2, 6, (30, 1))
    trial = np.vstack([trial, np.outer(_CODES, np.ones(count))])
    try:
        constant = _transformed(step, np.zeros((1, count)))[0]
        slopes = sparse.vstack(
            [
                sparse.csr_array((_transformed(step, rows) - constant) / _FAR)
                for start in range(0, count, 500)
                for rows in [_FAR * np.eye(min(500, count - start), count, start)]
            ]
        ).tocsc()
        misses = np.abs(_transformed(step, trial) - trial @ slopes - constant)
    except Exception as error:
        raise _refusal(kind) from error
    # A step that bins or looks values up may give the same answer to every number tried here.
    idle = np.diff(slopes.indptr) == 0
    allowed = 1e-6 * (np.abs(trial) @ abs(slopes) + np.abs(constant))
    if not np.all(misses <= allowed) or (idle.any() and not imputes):
        raise _refusal(kind)
    found = []
    for start, end, shift in zip(slopes.indptr, slopes.indptr[1:], constant, strict=False):
        parts = [columns[at] for at in slopes.indices[start:end]] + [{(): 1.0}] * bool(shift)
        found.append(combined(parts, [*slopes.data[start:end], *[shift] * bool(shift)]))
    return found


def _transformed(step: "BaseEstimator", values: checks.Array) -> checks.Array:
    """Return ``step.transform(values)`` as floats, passing them in the form it was fitted on."""
    if np.asarray(getattr(step, "statistics_", 0)).dtype == object:  # an imputer of text
        values = values.astype(object)
    names = getattr(step, "feature_names_in_", None)
    return dense(step.transform(values if names is None else pd.DataFrame(values, columns=names)))


def dense(table: object) -> checks.Array:
    """A step's output, which may be sparse or a DataFrame, as an array of floats."""
    return np.asarray(table.toarray() if hasattr(table, "toarray") else table, dtype=float)


def _powers(columns: list[Polynomial], powers: checks.Array) -> list[Polynomial]:
    """Return the output columns of PolynomialFeatures, one for each row of its ``powers``.

    Each product has its atoms in the order of the columns, so that like terms add up.
    """
    order = {a: at for at, a in enumerate(dict.fromkeys(a for c in columns for p in c for a in p))}
    found = []
    for row in powers:
        factors = [columns[at] for at in np.repeat(np.arange(len(row)), row)]
        product = reduce(_times, factors, Polynomial({(): 1.0}))
        terms = [{tuple(sorted(atoms, key=order.__getitem__)): 1.0} for atoms in product]
        found.append(combined(terms, product.values()))
    return found


def _bare(column: Polynomial, kind: str) -> str:
    """Return the name of ``column`` if it is a raw input, or else refuse the step ``kind``."""
    match list(column.items()):
        case [((Atom(name, "", _),), 1.0)]:
            return name
    raise _refusal(kind)


def _refusal(kind: str) -> InputError:
    return InputError(
        f"The pipeline's {kind} changes the columns in a way that cannot be undone, so its "
        "coefficients are not in the data's units. Refit without it, or transform the target too "
        "and pass the last step."
    )
