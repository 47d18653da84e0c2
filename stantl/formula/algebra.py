"""Expanding +, -, *, /, %in%, : and ^ into terms as R does, within the limits.

formulaic is not used for this. Its %in% and its 1 in brackets are not R's, and it builds all nᵏ
products of ``(…)^k`` before dropping the repeats.
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from stantl.checks import MAX_TERMS
from stantl.errors import InputError

# Terms, each keyed by a bit mask of its variables, and holding their numbers in the order written.
Terms: TypeAlias = dict[int, tuple[int, ...]]
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 3, ":": 4, "^": 5, "**": 5}
_MOST_STEPS = 2_000_000


class Unreadable(Exception):
    """The text is no formula."""


def expand(words: Sequence[int | str], dot: list[int]) -> list[tuple[int, ...]]:
    """Expand a formula's right-hand side, and return its terms, lowest order first.

    ``words`` has a number for each variable, and text for each symbol. ``dot`` has the variables
    that . stands for. A term is a tuple of variables' numbers, and the intercept is the empty one.
    """
    expansion = _Expansion(words, dot)
    terms = expansion.expression(1, removed=False)
    if expansion.words:
        raise Unreadable
    return [*[()] * expansion.intercept, *sorted(terms.values(), key=len)]


class _Expansion:
    """Reads the words from left to right. Wherever it stands, 0 or 1 only sets ``intercept``."""

    def __init__(self, words: Sequence[int | str], dot: list[int]) -> None:
        self.words, self.dot = list(words)[::-1], dot
        self.intercept, self.steps = True, 0

    def expression(self, least: int, removed: bool) -> Terms:
        """Consume words up to the next operator with precedence under ``least``; return the terms.

        ``removed`` says that they are being subtracted, which reverses the meaning of 0 and 1.
        """
        terms = self._operand(removed)
        while self.words and (rank := _PRECEDENCE.get(str(self.words[-1]), 0)) >= least:
            if (symbol := str(self.words.pop())) in ("^", "**"):
                terms = self._power(terms, self._next())
                if self.words[-1:] in (["^"], ["**"]):  # R takes no power of an exponent
                    raise Unreadable
            else:
                right = self.expression(rank + 1, removed != (symbol == "-"))
                terms = self._apply(symbol, terms, right)
            _check_count(terms)
        return terms

    def _next(self) -> int | str:
        if not self.words:
            raise Unreadable
        return self.words.pop()

    def _operand(self, removed: bool) -> Terms:
        """Consume a variable, a dot, 0, 1 or a bracket, with any signs, and return its terms."""
        signs, is_first = [], not self.steps
        while (word := self._next()) in ("+", "-"):
            signs.append(word)
        removed ^= signs.count("-") % 2 == 1
        if word in ("0", "1"):
            self.intercept = (word == "1") != removed
            return {}
        if "-" in signs and not is_first:  # R passes over the z in x + -z, and does not remove it
            raise Unreadable
        if word == "(":
            terms = self.expression(1, removed)
            if self._next() != ")":
                raise Unreadable
        elif word == "." or isinstance(word, int):
            variables = [word] if isinstance(word, int) else self.dot
            terms = self._joined({}, ((1 << at, (at,)) for at in variables))
        else:
            raise Unreadable
        return {} if "-" in signs else terms

    def _apply(self, symbol: str, left: Terms, right: Terms) -> Terms:
        """Return the terms of ``left symbol right``, as R expands them. ``left`` may be changed."""
        match symbol:
            case "+":
                return self._joined(left, right.items())
            case "-":
                for bits in right:
                    left.pop(bits, None)
                return left
            case ":" if left and right:  # with a side that has no term, R drops the other too
                return self._crossed(left, right)
            case "*" if left:
                crossed = self._crossed(left, right)
                return self._joined(self._joined(left, right.items()), crossed.items())
            case "/" if left:
                return self._joined(left, self._crossed(self._as_one(left), right).items())
            case "%in%" if left and right:
                return self._crossed(left, self._as_one(right))
        raise Unreadable

    def _as_one(self, terms: Terms) -> Terms:
        """Return the single term that is the interaction of all the variables in ``terms``."""
        self._charge(sum(map(len, terms.values())))
        variables = tuple(dict.fromkeys(at for term in terms.values() for at in term))
        return {sum(1 << at for at in variables): variables}

    def _joined(self, terms: Terms, more: Iterable[tuple[int, tuple[int, ...]]]) -> Terms:
        for bits, term in more:
            self._charge(1)
            terms.setdefault(bits, term)
        return terms

    def _crossed(self, left: Terms, right: Terms) -> Terms:
        """Return the distinct interactions of each term of ``left`` with each term of ``right``."""
        terms: Terms = {}
        for bits, term in left.items():
            for other_bits, other in right.items():
                if (both := bits | other_bits) not in terms:
                    terms[both] = tuple(dict.fromkeys(term + other))
                    self._charge(len(terms[both]))
            self._charge(len(right))
            _check_count(terms)
        return terms

    def _power(self, base: Terms, exponent: int | str) -> Terms:
        """Return the terms of ``(base)^exponent``: all interactions of up to that many terms."""
        digits = exponent if isinstance(exponent, str) else ""
        if not (digits.isascii() and digits.isdigit() and len(digits) < 10 and int(digits)):
            raise Unreadable
        terms = base
        for _ in range(int(digits) - 1):
            if len(grown := self._crossed(terms, base)) == len(terms):
                return grown
            terms = grown
        return terms

    def _charge(self, steps: int) -> None:
        self.steps += steps
        if self.steps > _MOST_STEPS:
            raise _too_many()


def _check_count(terms: Terms) -> None:
    # A part may pass the limit a little and have terms taken off again, as in ". - id".
    if len(terms) > 2 * MAX_TERMS:
        raise _too_many()


def _too_many() -> InputError:
    return InputError(
        f"The formula expands past the limit of {MAX_TERMS:,} terms. Use fewer interactions, "
        "as in (a + b + c)^2."
    )
