"""The three rules of R's grammar that Python's parser must be helped with.

``%%``, ``%/%`` and ``%in%`` bind tighter than ``*`` and ``/``. ``1:3`` is a list. And a named
argument may come before an unnamed one.
"""

import re
from collections.abc import Iterable

SPECIAL = {"%%": "%", "%/%": "//", "%in%": "in"}
_OPERAND = r"u*+v(?:\^u*+v)*+"  # in the letters of `_kinds`
_CHAIN = re.compile(rf"(?<![u^]){_OPERAND}(?:%{_OPERAND})+")
_LONGEST_RANGE = 1000


def as_python(words: Iterable[str]) -> str:
    """Return Python source for the tokens of an R expression.

    Each name among the tokens must already be a placeholder such as ``_0``.
    """
    brackets: list[list[str]] = [[]]  # the words so far in each bracket that is open
    for word in words:
        if word in ("(", "["):
            called = brackets[-1].pop() if re.fullmatch(r"_\d+", "".join(brackets[-1][-1:])) else ""
            brackets.append([called + word])
        elif word in (")", "]"):
            opening, *inside = brackets.pop()
            brackets[-1].append(opening + _arguments(inside) + word)
        else:
            brackets[-1].append(word)
    (outermost,) = brackets
    return _arguments(outermost)


def _arguments(words: list[str]) -> str:
    """Return Python source for comma-separated expressions, with the named ones moved last.

    A whole inner bracket is one of the ``words``.
    """
    parts: list[list[str]] = [[]]
    for word in words:
        parts.append([]) if word == "," else parts[-1].append(word)
    parts.sort(key=lambda part: part[1:2] == ["="] if part else 2)
    return ", ".join(_with_precedence(_with_ranges(part)) for part in parts)


def _with_ranges(words: list[str]) -> list[str]:
    """Return the words with ``1:3`` as a list, where it is a whole argument or follows ``%in%``."""
    found: list[str] = []
    for word, following in zip(words, [*words[1:], ""], strict=False):
        found.append(word)
        ends = re.fullmatch(r"(\d{1,9}):(\d{1,9})", "".join(found[-3:]))
        if ends and found[-4:-3] in ([], ["="], ["%in%"]) and following != "**":
            first, last = map(int, ends.groups())
            step = 1 if first <= last else -1
            if abs(last - first) < _LONGEST_RANGE:
                found[-3:] = [str(list(range(first, last + step, step)))]
    return found


def _with_precedence(words: list[str]) -> str:
    """Return Python source, with brackets around each ``%%``, ``%/%`` or ``%in%`` operation."""
    written = [SPECIAL.get(word, word) for word in words]
    for chain in _CHAIN.finditer(_kinds(words)) if written != words else ():
        operators = [at for at in range(*chain.span()) if words[at] in SPECIAL]
        written[chain.start()] = "(" * len(operators) + written[chain.start()]
        for end in (*operators[1:], chain.end()):
            written[end - 1] += ")"
    return " ".join(written)


def _kinds(words: list[str]) -> str:
    """Return a string with a letter for each word's kind, in which `_CHAIN` is sought.

    It has v for a value, u for a sign, - for a binary + or -, ^ for a power, % for one of R's
    special operators, and o for anything else.
    """
    symbols = {"**": "^", "+": "-", "-": "-", **dict.fromkeys(SPECIAL, "%")}
    letters = "".join(
        "v" if re.match(r"""[\d._TFN(\["']""", word) else symbols.get(word, "o") for word in words
    )
    return re.sub(r"(?<!v)-", "u", letters)
