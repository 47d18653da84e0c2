"""Numbers and terms as a clinician would read them."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from stantl.formula import syntax
from stantl.formula.design import UNNAMED, Atom, Design
from stantl.results.account import Account

_SCIENTIFIC = re.compile(r"(?<![\w.])\d(?:\.\d+)?e[-+]\d\d+(?!\w)")
_SPLINE = re.compile(r"(?:rms\.rcs|ns|bs|poly)\(")
_PLAIN = [
    (r"^I\((.*)\)$", r"\1"),
    (r"^(?:logit|cloglog|log)_of\((.*)\)$", r"published prediction (\1)"),
    (r"\blog1p\((\w+)\)", r"log(\1 + 1)"),
    (r"\bscale\((\w+)[^()]*\)", r"\1, per sd"),
    (r"^(\w+) / (\d+)$", r"\1, per \2"),
    (r" \*\* 2\b", "²"),
    (r" \*\* ", "^"),
    (r" == '(.*?)'", r": \1"),
    (r" == ", " = "),
    (r" >= ", " ≥ "),
    (r" <= ", " ≤ "),
    (r" \* ", " × "),
]


def number(value: float, decimals: int = 3) -> str:
    """Return a number with so many ``decimals``, or fewer if it is large, and never an exponent."""
    if not np.isfinite(value):
        return "–"
    if abs(value) >= 1e12:
        return "over a trillion" if value > 0 else "under −1 trillion"
    if abs(value) >= 10:
        decimals = min(decimals, int(abs(value) < 100))
    text = f"{value:,.{decimals}f}"
    return text.replace("-", "−" * bool(text.strip("-0.")))


def decimals_for(*sizes: float, least: int = 2) -> int:
    """Return how many decimals show two digits of the largest of ``sizes``, from ``least`` to 8."""
    largest = max((abs(size) for size in sizes if 1e-12 < abs(size) < np.inf), default=0)
    return int(np.clip(1 - np.floor(np.log10(largest)), least, 8)) if largest else least


def interval(low: float, high: float, decimals: int = 3) -> str:
    """Return an interval's ends, or "" if it has none."""
    return "" if np.isnan(low) else f"{number(low, decimals)} to {number(high, decimals)}"


def with_interval(score: tuple[float, float, float], decimals: int = 2) -> str:
    """Return an estimate and its 95% interval, for a sentence."""
    decimals = max(decimals, decimals_for(score[2] - score[1], least=0))
    ends = interval(*score[1:], decimals)
    return number(score[0], decimals) + f", 95% interval {ends}" * bool(ends)


def percent(share: float) -> str:
    """Return a share as a percentage, with decimals if it is small or nearly all."""
    rest = 100 * min(share, 1 - share)
    decimals = 0 if share >= 0.1 and not 0 < rest < 1 else decimals_for(10 * rest, least=1)
    return f"{number(100 * share, decimals)}%"


def without_exponents(text: str) -> str:
    """Return a text with each number such as 6.6e-05 written out, and its value unchanged."""
    return _SCIENTIFIC.sub(
        lambda found: np.format_float_positional(float(found[0]), trim="-"), text
    )


def group_name(label: Hashable, by: str = "") -> str:
    """Return a subgroup's label as text. With ``by``, one that is no word says what it is of."""
    text = "missing" if pd.isna([label])[0] else syntax.level_text(label)
    return f"{by} = {text}" if by and not isinstance(label, str) else text


def remark(warning: str) -> str:
    """Return a warning as the page has it, where a NaN is shown as a dash."""
    return without_exponents(re.sub(r"\b(is|are) NaN\b", r"\1 left blank", warning))


def joined(words: list[str], last: str = "and") -> str:
    """Return words as a list in a sentence."""
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def term_labels(
    design: Design, account: Account | None, source: str
) -> dict[str, tuple[str, float]]:
    """Return each term's label, and the step in its column that the label's effect is for.

    The label is the paper's own, or else one in plain words. Those of the ``source`` that is named
    come before those of any other.
    """
    found = {}
    for name, column in zip(design.names, design.columns, strict=True):
        found[name] = (
            " × ".join(_atom(atom, design, len(column) == 1) for atom in column) or name,
            1.0,
        )
    for name in sorted(account.labels, key=source.__eq__) if account else ():
        assert account is not None
        steps, labels = account.steps.get(name, {}), account.labels[name]
        plain = {
            k: without_exponents(f"{syntax.unquote(k)}, per {v:g}")
            for k, v in steps.items()
            if syntax.TOKEN.fullmatch(k)
        }
        found |= {
            k: (v, steps.get(k, 1.0)) for k, v in (plain | labels).items() if k != "Intercept"
        }
    return found


def _atom(atom: Atom, design: Design, alone: bool) -> str:
    if atom.part:
        variable = ", ".join(syntax.columns_of([atom.key]))
        return f"{variable}, {'curve' if _SPLINE.match(atom.key) else 'column'} part {atom.part}"
    text = syntax.unquote(atom.key) if syntax.TOKEN.fullmatch(atom.key) else _expression(atom.key)
    if not atom.level:
        return text
    if re.match(r"(cut|factor)\(", atom.key):
        text = ", ".join(syntax.columns_of([atom.key]))
    reference = design.levels[atom.key][0]
    against = f" against {reference}" * (alone and reference not in (UNNAMED, atom.level))
    return f"{text}: {atom.level}{against}"


def _expression(key: str) -> str:
    for pattern, plain in _PLAIN:
        key = re.sub(pattern, plain, key)
    return key.replace("`", "")
