"""Writing a source's column as a sum of the design's columns."""

from collections import Counter

import numpy as np

from stantl.formula.design import UNNAMED, Atom, Column, Design, canonical_form
from stantl.formula.evaluate import CompleteCases

Combination = dict[int, float]


class Recoder:
    """Writes a source's column as a weighted sum of the design's columns.

    It uses one identity, that a factor's indicators sum to one. So with the reference level a, the
    source's column for a is the intercept less the columns for b and c.
    """

    def __init__(self, design: Design, cases: CompleteCases) -> None:
        self.levels = design.levels
        self.place = {canonical_form(column): index for index, column in enumerate(design.columns)}
        self.shapes = {frozenset(atom.key for atom in column) for column in self.place}
        numeric = {a.key for column in design.columns for a in column if not (a.level or a.part)}
        self.binary = {key for key in numeric if np.isin(cases.numbers(key), (0, 1)).all()}

    def express_sum(self, summands: list[tuple[float, Column]]) -> Combination | None:
        """Return a weighted sum of columns as {design column: weight}, or None if impossible."""
        total: Combination = {}
        for weight, column in filter(lambda summand: summand[0], summands):
            if (found := self.express(column)) is None:
                return None
            for index, value in found.items():
                total[index] = total.get(index, 0.0) + weight * value
        least = 1e-12 * max(map(abs, total.values()), default=0)
        return {index: value for index, value in total.items() if abs(value) > least}

    def express(self, column: Column, done: frozenset[str] = frozenset()) -> Combination | None:
        """Return ``column`` as a sum of the design's columns, {index: weight}, or else None.

        ``done`` holds the variables that the recursion has already rewritten.
        """
        column = canonical_form(column)
        if column in self.place:
            return {self.place[column]: 1.0}
        for key, parts in self._identities(column, done):
            total: Counter[int] = Counter()
            for sign, part in parts:
                if (found := self.express(part, done | {key})) is None:
                    break
                total.update({index: sign * value for index, value in found.items()})  # type: ignore[misc]
            else:
                return {index: float(value) for index, value in total.items() if value}
        return None

    def _identities(
        self, column: Column, done: frozenset[str]
    ) -> list[tuple[str, list[tuple[int, Column]]]]:
        """Return each way to rewrite ``column`` as a signed sum of columns, one variable at a time.

        A way is (the variable's key, [(sign, column), ...]). Variables in ``done`` are skipped.
        """
        ways: list[tuple[str, list[tuple[int, Column]]]] = []
        for at, atom in enumerate(column):
            key, rest = atom.key, column[:at] + column[at + 1 :]
            levels = self.levels.get(key, [])
            if key in done:
                continue
            if atom.level in ("0", "1") and key in self.binary:
                number = (*rest, Atom(key))
                ways.append(
                    (key, [(1, number)] if atom.level == "1" else [(1, rest), (-1, number)])
                )
            elif atom.level and atom.level in levels and UNNAMED not in levels:
                others = [(-1, (*rest, Atom(key, v))) for v in levels if v != atom.level]
                ways.append((key, [(1, rest), *others]))
            elif not atom.level and "1" in levels and set(levels) <= {"0", "1"}:
                ways.append(("", [(1, (*rest, Atom(key, "1")))]))
        keys = {atom.key for atom in column}
        for key in self.levels.keys() - keys - done:
            if any(keys | {key} <= shape for shape in self.shapes):
                ways.append((key, [(1, (*column, Atom(key, v))) for v in self.levels[key] if v]))
        return ways
