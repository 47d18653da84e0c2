"""The design: which columns a formula makes, what each means, and their values on rows."""

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stantl.checks import Array, unique_names
from stantl.errors import InputError, listing, warn
from stantl.formula import causes, coding, frames, grouping, syntax
from stantl.formula.evaluate import CompleteCases, Functions
from stantl.formula.terms import Formula
from stantl.formula.variables import Variable, in_asked_order

INTERCEPT = "Intercept"
_INTERCEPTS = {
    *("(intercept)", "intercept", "intercept_", "const", "constant", "(constant)", "_cons"),
    *("b_intercept", "x.intercept.", "constant term", "(constant term)", "intercept term"),
    *("model intercept", "model constant", "intercept (constant)", "constant (intercept)"),
    *("intercept (β0)", "constant (β0)", "intercept (α)", "constant (α)", "intercept (b0)"),
}
# Stands for a source's reference level when nobody has named it. Blank text is never a level.
UNNAMED = ""


class Atom(NamedTuple):
    """A number, a factor's indicator (``level``), or one column of a basis (``part``, from 1)."""

    key: str
    level: str = ""
    part: int = 0


Column = tuple[Atom, ...]


def canonical_form(atoms: Iterable[Atom]) -> Column:
    """Return a product's atoms, split and sorted so that all its spellings compare equal."""
    flat: list[Atom] = []
    for atom in atoms:
        flat += [atom] if atom.level or atom.part else map(Atom, syntax.multiplicands(atom.key))
    return tuple(sorted(flat))


@dataclass
class Design:
    """All that is needed to turn new rows into the same columns as were fitted.

    ``levels`` lists each factor's reference level first.
    """

    formula: str
    response: str
    names: list[str]
    columns: list[Column]
    offsets: list[str]
    levels: dict[str, list[str]]
    constants: dict[str, dict[str, Any]]
    functions: Functions
    strata: list[str] = field(default_factory=list)  # the keys whose combinations are the strata
    stratum_levels: list[str] = field(default_factory=list)
    group: list[str] = field(default_factory=list)  # the keys of (1 | g)
    # The factors that only correct a column of predictions, so new rows may have other levels.
    corrections: list[str] = field(default_factory=list)
    weights: str = ""  # the column of sampling weights

    @property
    def intercept(self) -> bool:
        """Whether the first column is the intercept."""
        return self.columns[:1] == [()]

    @property
    def cause(self) -> str:
        """The status's value that is of interest, or "" without ``cause=``."""
        return causes.of_interest(self.response, self.constants)

    def extended(self, columns: Sequence[Column]) -> "Design":
        """The design with further columns at its end."""
        names = [":".join(atom.key + atom.level for atom in column) for column in columns]
        return replace(self, names=[*self.names, *names], columns=[*self.columns, *columns])

    def only(self, columns: slice) -> "Design":
        """The design of some of the columns."""
        return replace(self, names=self.names[columns], columns=self.columns[columns])

    def cases(self, data: pd.DataFrame, with_response: bool = False) -> CompleteCases:
        """Return the complete rows of ``data``. A level that the design lacks is an error.

        In one of the ``corrections`` it counts as the reference level, with a warning.
        """
        keys = [*(atom.key for column in self.columns for atom in column), *self.levels]
        keys += [self.response] * with_response + self.strata
        cases = CompleteCases(
            data, dict.fromkeys(keys + self.offsets), self.functions, self.constants
        )
        for key, known in self.levels.items() if cases.count else ():
            unseen = sorted(set(frames.levels_present(cases.factor(key))) - set(known))
            if unseen and key in self.corrections:
                warn(
                    f"No fitted row had the level {listing(unseen)} of {key!r}. Those rows keep "
                    f"the source's predictions, with the same correction as {known[0]!r} has."
                )
            elif unseen:
                advice = f" If that is the source's baseline, {reference_advice(key, unseen[0])}"
                raise InputError(
                    f"{key!r} has the level {listing(unseen)}, which neither the source nor the "
                    "target had, so nothing is known of its effect. Leave those rows out."
                    + (advice if UNNAMED in known else "")
                )
        return cases

    def matrix(self, cases: CompleteCases, part: slice = slice(None)) -> Array:
        """Return the design matrix, shaped (rows, columns), of ``cases`` or a slice of them."""
        matrix = np.ones((len(range(cases.count)[part]), len(self.columns)), order="F")
        for index, column in enumerate(self.columns):
            for atom in column:
                if atom.level:
                    factor = cases.factor(atom.key)
                    known = atom.level in factor.categories
                    code = factor.categories.get_loc(atom.level) if known else -1
                    matrix[:, index] *= factor.codes[part] == code
                else:
                    values = cases.numbers(atom.key)[part]
                    if atom.part not in (range(1, values.shape[1] + 1) if values.ndim > 1 else [0]):
                        raise InputError(
                            f"{atom.key!r} does not give the columns that were fitted."
                        )
                    matrix[:, index] *= values[:, atom.part - 1] if atom.part else values
        return matrix

    def with_strata_of(self, cases: CompleteCases) -> "Design":
        """Return a copy of the design whose ``stratum_levels`` are those found in ``cases``."""
        levels = list(grouping.strata_of(self.strata, cases).categories) if self.strata else []
        return replace(self, stratum_levels=levels)

    def stratum(self, cases: CompleteCases) -> Array:
        """Return each row's index in ``stratum_levels`` (0 without strata), refusing a new one."""
        if not (self.strata and cases.count):
            return np.zeros(cases.count, int)
        found = grouping.strata_of(self.strata, cases)
        if unseen := [level for level in found.categories if level not in self.stratum_levels]:
            raise InputError(
                f"strata({', '.join(self.strata)}) has the stratum {listing(unseen)}, which the "
                "model never saw, so it has no baseline hazard for those rows. It has "
                f"{listing(self.stratum_levels)}."
            )
        return pd.Index(self.stratum_levels).get_indexer(found.categories)[found.codes]

    def groups(self, data: pd.DataFrame) -> pd.Categorical | None:
        """The group of every row of ``data``, if there is a random intercept."""
        return grouping.groups_of(self.group, data, self.functions) if self.group else None

    def offset(self, cases: CompleteCases) -> Array:
        """Return the sum of the formula's offsets for each complete row."""
        total = np.zeros(cases.count)
        for key in self.offsets:
            if (values := cases.numbers(key)).size != cases.count:
                raise InputError(f"The offset {key!r} must be a single column.")
            total += values.reshape(cases.count)
        return total


def reference_advice(key: str, level: str) -> str:
    """Return the end of an error message, on how to name a source's reference level."""
    return f"name it: as_source(table, baseline={{{syntax.unquote(key)!r}: {level!r}}})."


def factors_of(formula: Formula, cases: CompleteCases) -> list[Variable]:
    """Return the formula's variables that are coded as factors.

    A boolean is one, as in R, where a term needs both of its levels. Elsewhere 0/1 is the same.
    """
    variables = formula.variables
    factors = {
        v for v in variables if v.as_factor or isinstance(cases.values(v.key), pd.Categorical)
    }
    if booleans := booleans_of(formula, cases):
        factors |= coding.needing_both_levels(formula.terms, factors, booleans)
    return [variable for variable in variables if variable in factors]


def booleans_of(formula: Formula, cases: CompleteCases) -> set[Variable]:
    """The formula's variables that are true or false, and not declared to be factors."""
    return {v for v in formula.variables if not v.as_factor and cases.is_boolean(v.key)}


def widths_of(formula: Formula, cases: CompleteCases) -> dict[str, int]:
    """The number of columns of each variable that is a matrix."""
    values = {variable.key: cases.values(variable.key) for variable in formula.variables}
    return {key: value.shape[1] for key, value in values.items() if value.ndim == 2}


def check_variables(formula: Formula, cases: CompleteCases, trusted: Iterable[str] = ()) -> None:
    """Raise an error for a variable that looks like an identifier, or like numbers held as text.

    The ``trusted`` keys, such as those that a source has, are not checked.
    """
    trusted = set(trusted)
    for variable in formula.variables:
        values = cases.values(variable.key)
        if variable.as_factor or variable.key in trusted:
            continue
        if isinstance(values, pd.Categorical):
            levels = frames.levels_present(values)
            frames.check_factor(variable.key, levels, cases.count, bool(values.ordered))
        elif variable.key in formula.from_dot:
            frames.check_not_identifier(variable.key, values)


def build_design(
    formula: Formula,
    factors: Sequence[Variable],
    levels: Mapping[str, list[str]],
    widths: Mapping[str, int],
    constants: Mapping[str, dict[str, Any]],
    booleans: Collection[Variable],
    of_sources: Collection[Column] = (),
) -> Design:
    """Return the Design of ``formula``: its columns and their names, for the given levels.

    ``of_sources`` are the sources' columns, in `canonical_form`. If R would leave one of them out
    though the formula's terms span it, the design keeps it, as patsy and formulaic do.
    """
    is_factor = set(factors)
    levels = {**levels, **{v.key: ["0", "1"] for v in booleans if len(levels.get(v.key, ())) == 1}}

    def choices(variable: Variable, reduced: bool) -> list[tuple[str, Atom]]:
        label, key = variable.label, variable.key
        if variable in is_factor:
            mark = "T." if reduced else ""
            kept = [level for level in levels[key][reduced:] if level != UNNAMED]
            words = {"0": "False", "1": "True"} if variable in booleans else {}
            return [(f"{_shown(label)}[{mark}{words.get(v, v)}]", Atom(key, v)) for v in kept]
        if key in widths:
            return [(f"{label}[{i}]", Atom(key, part=i)) for i in range(1, widths[key] + 1)]
        return [(_shown(label), Atom(key))]

    sizes = {v: len(choices(v, reduced=True)) for v in formula.variables}

    def products_of(coded: list[coding.Block]) -> list[tuple[tuple[str, Atom], ...]]:
        blocks = [[choices(*item) for item in block] for block in coded]
        # The first variable of an interaction varies fastest, as in R.
        return [item[::-1] for block in blocks for item in itertools.product(*block[::-1])]

    full_rank, as_in_r = coding.blocks(formula.terms, is_factor, sizes)
    products = products_of(as_in_r)
    if of_sources and full_rank != as_in_r:
        rs, others = (
            {canonical_form(atom for _, atom in product) for product in found}
            for found in (products, products_of(full_rank))
        )
        if (others - rs).intersection(of_sources):
            products = products_of(full_rank)
    names = [":".join(name for name, _ in product) or INTERCEPT for product in products]
    unique_names(pd.Index(names), "Rename a column: the design")
    columns = [tuple(atom for _, atom in product) for product in products]
    calls = {call for v in formula.variables for call in syntax.stateful_calls(v.key)}
    calls.update(*map(syntax.stateful_calls, (formula.response, *formula.offsets, *formula.strata)))
    return Design(
        formula.text,
        formula.response,
        names,
        columns,
        list(formula.offsets),
        {variable.key: list(levels[variable.key]) for variable in factors},
        {call: state for call, state in constants.items() if call in (*calls, formula.response)},
        formula.functions,
        strata=list(formula.strata),
        group=list(formula.group),
        weights=formula.weights,
    )


def asked_levels(variable: Variable, factor: pd.Categorical) -> list[str]:
    """The levels of a variable that have rows, in the order that the formula asks for."""
    return in_asked_order(variable, frames.levels_present(factor), list(factor.categories))


def own_design(formula: Formula, cases: CompleteCases) -> Design:
    """Return the formula's Design with the rows' own levels, for a fit with no source to follow."""
    check_variables(formula, cases)
    factors = factors_of(formula, cases)
    levels = {v.key: asked_levels(v, cases.factor(v.key)) for v in factors}
    widths, booleans = widths_of(formula, cases), booleans_of(formula, cases)
    design = build_design(formula, factors, levels, widths, cases.constants, booleans)
    return design.with_strata_of(cases)


def _shown(label: str) -> str:
    token = syntax.TOKEN.fullmatch(label)
    return syntax.unquote(label) if token and token.lastgroup == "quoted" else label


def is_intercept(name: str) -> bool:
    """Whether ``name`` is what some software or paper calls the intercept."""
    return name.lower() in _INTERCEPTS
