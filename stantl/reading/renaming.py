"""``rename=``: a source with the caller's names for its terms, variables and levels."""

import re
from collections.abc import Collection, Mapping

import pandas as pd

from stantl import checks
from stantl.errors import InputError, listing, nearest
from stantl.formula import syntax
from stantl.sources.record import SourceRecord

_TIMES = re.compile(r"( *[×*:#] *| +(?:[xX·]|by) +)")
_PRIMES = {"'": 1, "’": 1, "′": 1, "″": 2, "‴": 3}
_PLAIN = re.compile(r"[\w. ]*")


def renamed(source: SourceRecord, rename: Mapping[str, str] | None) -> SourceRecord:
    """Return a copy of the source with the caller's ``rename=`` applied.

    A key may be a whole term, a variable or level that a table printed, or the first words of a
    label, whose thresholds and units then stay. A key that matches nothing is an error.
    """
    if rename is None:
        return source
    if not isinstance(rename, Mapping):
        raise InputError("rename must be a dict such as {'Tumour size (mm)': 'size'}.")
    new = {str(old).strip(): syntax.level_text(name).strip() for old, name in rename.items()}
    details, terms = source.details, list(map(str, source.coef.index))
    words = [*terms, *(w for pair in [*details.parts.values(), *details.references] for w in pair)]
    # A label may be given without its unit's power: "BMI (kg/m)" for "BMI (kg/m^2)".
    in_full = {re.sub(r"(?<=m)\^[23]", "", word): word for word in words} | {w: w for w in words}
    new = {in_full.get(old, old): name for old, name in new.items()}
    whole = {term: _whole_key(term, details.parts.get(term), new) for term in terms}
    rewrite = _Rewriter(new, {*words, *filter(None, whole.values())})

    def both(pair: tuple[str, str]) -> tuple[str, str]:
        return rewrite(pair[0]), rewrite(pair[1])

    parts = {term: both(pair) for term, pair in details.parts.items() if not whole[term]}
    glued = {term for term, pair in details.parts.items() if term != pair[1]}
    names = {term: rewrite(whole[term] or term) for term in terms if term not in parts}
    names |= {term: "".join(pair) if term in glued else pair[1] for term, pair in parts.items()}
    references = list(map(both, details.references))
    if lacking := [old for old in new if old not in rewrite.used or not old]:
        raise InputError(
            f"rename has {listing(lacking)}, which the source lacks. Its nearest names are "
            f"{listing(nearest(lacking[0], filter(None, words)) or terms)}."
        )
    index = pd.Index([names[term] for term in terms], dtype=object)
    checks.unique_names(index, "After rename, the source")
    other = source.copy()
    other.coef = source.coef.set_axis(index)
    other.se = None if source.se is None else source.se.set_axis(index)
    other.cov = None if source.cov is None else source.cov.set_axis(index).set_axis(index, axis=1)
    other.details.labelled |= set(terms) <= set(new)
    other.details.parts = {names[term]: pair for term, pair in parts.items()}
    other.details.references = references
    other.details.blank = [term for term in details.blank if names[term] == term]
    replaced = (t for t in terms if whole[t] or (t[-1:] in _PRIMES and names[t] != t))
    printed = {t: ": ".join(details.parts[t]) if t in glued else t for t in replaced}
    other.details.printed = {
        names[term]: label for term, label in (printed | details.printed).items() if term in names
    }
    return other


def _whole_key(term: str, parts: tuple[str, str] | None, new: Collection[str]) -> str | None:
    """Return the key in ``new`` that renames the whole of ``term``, or None.

    A key may write a level after its heading.
    """
    spelled = [term, *(joint.join(parts) for joint in ("", " ", ": ") if parts)]
    return next((key for key in spelled if key in new), None)


class _Rewriter:
    """Applies the new names to one label, and notes the keys that were of use."""

    def __init__(self, new: dict[str, str], labels: set[str]) -> None:
        self.new, self.used = new, set[str]()
        self.splines = {old for old, name in new.items() if re.match(r"(rms::)?rcs\(.*\)$", name)}
        self.splines -= {old for old in new if not any(old + p in labels for p in _PRIMES)}
        self.heads = sorted((old for old in new if old and old not in labels), key=len)[::-1][:200]

    def __call__(self, label: str) -> str:
        """Return the label renamed as a whole, or else in each part that has a new name."""
        if whole := self._named(label):
            return whole
        # The parts of an interaction take the names that their own rows were given.
        pieces = _TIMES.split(label)
        for at in range(0, len(pieces), 2):
            name = self._named(pieces[at])
            wrapped = name and not (_PLAIN.fullmatch(name) or name.endswith("]"))
            pieces[at] = f"I({name})" if wrapped else name or pieces[at]
        label = "".join(pieces)
        for old in self.heads:
            if found := re.search(rf"(?<![\w.]){re.escape(old)}(?!\w)", label):
                self.used.add(old)
                label = label[: found.start()] + self.new[old] + label[found.end() :]
        return label

    def _named(self, label: str) -> str | None:
        stem = label.rstrip("".join(_PRIMES))
        if stem in self.splines and (stem == label or label not in self.new):
            self.used.add(stem)
            return f"{self.new[stem]}[{1 + sum(map(_PRIMES.__getitem__, label[len(stem) :]))}]"
        self.used.update({label} & self.new.keys())
        return self.new.get(label)
