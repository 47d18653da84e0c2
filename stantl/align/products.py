"""Centring products and powers, and making a spline's columns orthogonal.

A *variable* here is a factor, or all the functions of the same columns of the data, such as age,
age² and log(age). A column's *margins* are the design's columns of fewer variables, and the earlier
ones of the same variables and levels. Each column is replaced by what its margins leave of it,
as if the variables were independent. For a product that is the product of centred variables, so
it needs only their means, and works with fewer rows than columns.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from typing import TypeAlias

import numpy as np

from stantl.checks import Array
from stantl.classical.centring import Centring
from stantl.formula import syntax
from stantl.formula.design import Atom, Column, Design, canonical_form
from stantl.formula.evaluate import CompleteCases
from stantl.moments import triangle

_MOST_VARIABLES, _MOST_CELLS = 8, 3000  # in one product; a larger one is left as it is
_Parts: TypeAlias = dict[str, Column]  # a column's factor in each of its variables


@dataclass
class Products:
    """How the design's columns of higher order are centred."""

    centring: Centring  # with a unit diagonal
    sds: dict[int, float]  # of each changed column, once centred
    atoms: dict[int, list[tuple[int | None, float]]]  # `_size` of each changed column's atoms

    def scaled(self, scale: Array) -> Centring:
        """Return the centring, rescaled so that a changed column over its scale suits the prior.

        That is the column over its sd, with each atom's sd replaced by that atom's scale. So a
        product takes the source's sds, and the distance of a yes/no variable's values, as its
        main effects do.
        """
        factors = np.ones(len(scale))
        for at, sd in self.sds.items():
            ratios = [size if main is None else scale[main] / size for main, size in self.atoms[at]]
            factors[at] = scale[at] / (sd * math.prod(ratios))
        return replace(self.centring, block=self.centring.block * factors[self.centring.columns])


def find_products(design: Design, cases: CompleteCases, counts: Array) -> Products | None:
    """Return how to centre the design's products, powers and splines on these rows.

    ``counts`` weights the rows. Returns None if no column needs centring, as with main effects
    alone.
    """
    columns = list(map(_as_product, design.columns))
    names = {atom: _variable(atom, cases) for column in columns for atom in column}
    parts = [_by_variable(column, names) for column in columns]
    groups: dict[frozenset[str], list[int]] = defaultdict(list)
    for at in sorted(range(len(parts)), key=lambda at: (len(parts[at]), len(columns[at]))):
        groups[frozenset(parts[at])].append(at)
    higher = {
        variables: group
        for variables, group in groups.items()
        if len(variables) in range(2, _MOST_VARIABLES + 1)
        or (len(variables) == 1 and len(group) > 1 and not columns[group[0]][0].level)
    }
    vectors = {
        name: _vectors({part[name] for part in parts if name in part}, design, cases, counts)
        for name in frozenset().union(*higher)
    }
    found: dict[int, tuple[dict[int, float], float]] = {}
    for variables, group in higher.items():
        subsets = (s for k in range(len(variables)) for s in combinations(sorted(variables), k))
        lower = [at for subset in subsets for at in groups.get(frozenset(subset), [])]
        found |= _residuals(
            group, lower, parts, {name: vectors[name] for name in sorted(variables)}
        )
    if not found:
        return None
    involved = {at for j, (weights, _) in found.items() for at in (j, *weights)}
    order = sorted(involved, key=lambda at: (len(parts[at]), len(columns[at]), at))
    place, block = {at: k for k, at in enumerate(order)}, np.eye(len(order))
    for j, (weights, _) in found.items():
        block[[place[at] for at in weights], place[j]] = -np.array(list(weights.values()))
    mains = {column[0]: at for at, column in enumerate(columns) if len(column) == 1}
    atoms = {j: [_size(a, mains, vectors[names[a]]) for a in columns[j]] for j in found}
    sds = {j: sd for j, (_, sd) in found.items()}
    return Products(Centring(np.array(order), block), sds, atoms)


def _as_product(column: Column) -> Column:
    """A column's `canonical_form`, unless that would split off a constant, as in I(10 * age)."""
    atoms = canonical_form(column)
    is_split = len(atoms) > len(column)
    return column if is_split and not all(syntax.columns_of([a.key]) for a in atoms) else atoms


def _variable(atom: Atom, cases: CompleteCases) -> str:
    """Return the name of the variable, in this module's sense, that an atom belongs to.

    A yes/no function, such as age > 65, is a variable of its own, as a factor is.
    """
    if atom.level or atom.key.isidentifier() or cases.is_boolean(atom.key):
        return atom.key + " as a factor" * bool(atom.level)
    return ", ".join(sorted(syntax.columns_in(syntax.parse(atom.key)))) or atom.key


def _by_variable(column: Column, names: dict[Atom, str]) -> _Parts:
    parts: _Parts = {}
    for atom in column:
        parts[names[atom]] = (*parts.get(names[atom], ()), atom)
    return parts


def _vectors(
    parts: set[Column], design: Design, cases: CompleteCases, counts: Array
) -> dict[Column, Array]:
    """Return a short vector for each function of one variable, to stand in for its column.

    The inner product of two vectors is the mean over the rows of the two functions' product. The
    keys are the constant, (), each of ``parts``, and each single atom in those.
    """
    functions = [(), *sorted(parts | {(atom,) for part in parts for atom in part})]
    if not (first := functions[1][0]).level:
        values = replace(design, columns=functions).matrix(cases)
        root = triangle(values * np.sqrt(counts / counts.sum())[:, None])
        return dict(zip(functions, root.T, strict=True))
    levels = design.levels[first.key]
    values = replace(design, columns=[(Atom(first.key, v or "\0"),) for v in levels]).matrix(cases)
    shares = counts @ values + 0.5  # so that a level without rows is centred too
    root = np.sqrt(shares / shares.sum())
    return {f: root * [all(a.level == level for a in f) for level in levels] for f in functions}


def _size(
    atom: Atom, mains: dict[Atom, int], vectors: dict[Column, Array]
) -> tuple[int | None, float]:
    """Return the index of an atom's main-effect column, and the atom's sd.

    If it has no such column, return None and the ratio of its scale to its sd.
    """
    values, constant = vectors[(atom,)], vectors[()]
    sd = float(np.linalg.norm(values - constant * (constant @ values))) or 1.0
    return (mains[atom], sd) if atom in mains else (None, 1 / sd if atom.level else 1.0)


def _residuals(
    group: list[int],
    lower: list[int],
    parts: Sequence[_Parts],
    vectors: dict[str, dict[Column, Array]],
) -> dict[int, tuple[dict[int, float], float]]:
    """Regress each column in ``group``, which share their variables, on its margins.

    ``lower`` are the columns of fewer variables. Returns {column: ({margin: coefficient}, residual
    sd)}, by index in the design, without the columns that are to be left as they are.
    """
    if math.prod(len(of[()]) for of in vectors.values()) > _MOST_CELLS:
        return {}
    cells = {
        at: reduce(np.kron, [of[parts[at].get(name, ())] for name, of in vectors.items()])
        for at in (*lower, *group)
    }
    found, earlier = {}, defaultdict[frozenset[Atom], list[int]](list)
    for at in group:
        levels = frozenset(atom for part in parts[at].values() for atom in part if atom.level)
        margins = [*lower, *earlier[levels]]
        earlier[levels].append(at)
        if not any(parts[k] for k in margins):  # the intercept is taken out of every column anyway
            continue
        basis = np.column_stack([cells[k] for k in margins])
        sizes = np.linalg.norm(basis, axis=0) + 1e-300
        weights = np.linalg.lstsq(basis / sizes, cells[at], rcond=1e-12)[0] / sizes
        sd = float(np.linalg.norm(cells[at] - basis @ weights))
        # Rows in which a column follows from its margins say nothing of its spread.
        if sd > 1e-11 * np.linalg.norm(cells[at]):
            found[at] = dict(zip(margins, weights, strict=True)), sd
    return found
