"""All the models that a file holds, and the one that the caller means."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from stantl.errors import InputError
from stantl.formula.design import is_intercept
from stantl.reading.tables import accounting, cells
from stantl.reading.tables.blocks import blocks
from stantl.reading.tables.captions import Caption, read_caption
from stantl.reading.tables.columns import Model, models
from stantl.reading.tables.grid import Document, Grid
from stantl.reading.tables.labels import SAMPLE
from stantl.reading.tables.row_kinds import ANCILLARY


@dataclass
class Candidate:
    """A model, what is written around it, and any table of its ratios that follows it."""

    model: Model
    caption: Caption
    ratios: list[Model] = field(default_factory=list)


def candidates(documents: list[Document]) -> list[Candidate]:
    """Return every model in the documents, each once and with a distinct name.

    A table that only restates the model before it goes into that candidate's ``ratios``. Models
    with only an intercept or ancillary parameters are dropped, unless there are no others.
    """
    found: list[Candidate] = []
    preamble: list[str] = []  # a table of facts about the fit may stand before its coefficients
    for document in documents:
        here = _in_document(document, preamble)
        preamble = [] if here else document.lines[-30:]
        for candidate in here:
            if found and _restates(candidate.model, found[-1].model):
                found[-1].ratios.append(candidate.model)
            elif len(documents) > 1 and len(document.name) < 80:
                candidate.model.name = f"{document.name} {candidate.model.name}".strip()
                found.append(candidate)
            else:
                found.append(candidate)
    # Some software prints the model without predictors first.
    found = [c for c in found if not all(map(is_intercept, _estimates(c.model)))] or found
    found = [c for c in found if not all(map(ANCILLARY.fullmatch, _estimates(c.model)))] or found
    names = [c.model.name.lower() for c in found]
    for number, (candidate, name) in enumerate(zip(found, names, strict=True), 1):
        if not name or names.count(name) > 1:
            candidate.model.name = f"{candidate.model.name} {number}".strip()
    return found


def _in_document(document: Document, preamble: list[str]) -> list[Candidate]:
    """Return the models in one document, in order, each with the caption around its table.

    Where two ways of cutting the same lines both give a table, the one that reads more numbers
    wins. ``preamble`` is earlier text, which counts towards the first table's caption.
    """
    readings = sorted(
        (r for grid in document.grids for r in _readings(grid, document.lines)), key=lambda r: -r[0]
    )
    taken: set[int] = set()
    chosen = []
    for _, lines, group in readings:
        if not taken & lines:
            taken |= lines
            chosen.append((min(group[0].start, *lines), max(lines), group))
    chosen.sort(key=lambda item: item[0])
    found, text = [], document.lines
    edges = [(0, -1), *((first, last) for first, last, _ in chosen), (len(text), 0)]
    for (_, previous), (following, _), (first, last, group) in zip(
        edges, edges[2:], chosen, strict=False
    ):
        before = preamble * (previous < 0) + text[previous + 1 : first]
        caption = read_caption(before, text[first : last + 1], text[last + 1 : following])
        if len(group) == 1 and (transition := _transition(text, first)):
            # All the transitions are of one call, which is printed above the first of them.
            group[0].name, caption = (
                transition,
                read_caption(text[: edges[1][0]], [], text[last + 1 :]),
            )
        found += [
            Candidate(model, caption) for model in group if caption.of_model or not model.unnamed
        ]
    return found


def _transition(text: list[str], header: int) -> str:
    """Return the name, such as "1:2", that heads a table of R's multi-state Cox model; or ""."""
    found = re.match(r"(\d+:\d+) +coef ", text[header]) if header < len(text) else None
    return found[1] if found else ""


def _readings(grid: Grid, text: list[str]) -> list[tuple[float, set[int], list[Model]]]:
    """Return (score, line numbers, models) for each table in a grid.

    The score is higher the more cells were understood. ``text`` is the document's lines.
    """
    found = []
    for block in blocks(grid):
        title = " ".join(line[:400] for line in text[max(block.start - 3, 0) : block.start])
        group = [model for model in models(block, title) if _estimates(model)]
        for model in group:
            model.problem = model.problem or accounting.in_labels(model)
        lines = {
            label.line
            for model in group
            for label, cell in zip(model.labels, _main(model), strict=True)
            if cells.shape(cell)
        }
        if group:
            # Spaces may stand inside a cell, so a cut at them must explain far more to win.
            score = sum(map(_understood, group)) * (0.4 if grid.spaced else 1)
            score *= (0.3 if grid.spaced else 0.6) if group[0].problem else 1
            found.append((score, {*lines, block.start, *grid.wrapped}, group))
    return found


def _understood(model: Model) -> float:
    """Return a score for comparing readings: about how many numbers the model's cells yield."""
    texts = [
        c for column in model.columns for c in column.cells[:SAMPLE] + (column.highs or [])[:SAMPLE]
    ]
    parts = [part for part in map(cells.shape, texts) if part]
    numbers = sum(
        1 + bool(p.head and p.single) + bool(p.pair) + bool(p.head and p.pair) for p in parts
    )
    return numbers * (0.9 if model.unnamed else 1)


def _main(model: Model) -> list[str]:
    column = model.column("estimate", "ratio")
    return column.cells if column else []


def _estimates(model: Model) -> dict[str, cells.Number]:
    """Return the estimates in a model's first `SAMPLE` rows, keyed by name and level together."""
    rows = zip(model.labels[:SAMPLE], map(cells.shape, _main(model)), strict=False)
    return {f"{a.name} {a.level}".strip(): p.head for a, p in rows if p and p.head}


def _restates(model: Model, earlier: Model) -> bool:
    """Whether a table only gives an earlier one's estimates again, perhaps as ratios."""
    if model.start == earlier.start and model.labels[0].line <= earlier.labels[-1].line:
        return False
    ours, theirs = _estimates(model), _estimates(earlier)
    logged = not model.column("estimate") and bool(earlier.column("estimate"))
    # SAS writes "arm B vs A" for the term "arm B", and under effect coding with another number.
    levels = {name for name in ours if logged and re.search(r" vs\.? ", name)}
    variables = {label.name for label in earlier.labels}
    if (
        not all(name.split()[0] in variables for name in levels)
        or not ours.keys() - levels <= theirs.keys()
    ):
        return False
    if not logged and (ours.keys() != theirs.keys() or len(model.columns) > len(earlier.columns)):
        return False
    with np.errstate(all="ignore"):
        for name in ours.keys() - levels:
            low, high = np.log(ours[name][1:]) if logged else ours[name][1:]
            if low > theirs[name].high or high < theirs[name].low:
                return False
    return logged or [c.cells for c in model.columns] == [c.cells for c in earlier.columns]


def choose(found: list[Candidate], wanted: object, where: str) -> Candidate:
    """Return the model that ``wanted`` names: in full, by some words, or by its place from 1.

    None stands for the only model. Unless just one matches, raise an InputError that lists them.
    """
    if wanted is None and len(found) == 1:
        return found[0]
    models = [candidate.model for candidate in found]
    for matching in _matches(models, _words(str(wanted))) if wanted is not None else ():
        if sum(matching) == 1:
            return found[matching.index(True)]
    shown = "; ".join(map(_described, found[:12])) + f"; and {len(found) - 12} more" * (
        len(found) > 12
    )
    if wanted is not None:
        raise InputError(f"{where} has no one model {wanted!r}. It has {shown}.")
    beside = len({c.model.labels[0].line for c in found}) < len(found)
    raise InputError(
        f"{where} has several {'estimate columns, each a model' if beside else 'models'}: {shown}. "
        "Choose one by its name, with as_source's model=."
    )


def _matches(models: list[Model], word: str) -> Iterator[list[bool]]:
    """Yield, for each of several ever looser rules, whether ``word`` names each of the models."""
    if not word:
        return
    names, words = [_words(model.name) for model in models], word.split()
    titles = [set(_words(f"{m.name} {m.columns[0].title}").split()) - {"95", "90"} for m in models]
    yield [name == word for name in names]
    yield [name.replace(" ", "") == word.replace(" ", "") for name in names]
    yield [_words(model.columns[0].title) == word for model in models]
    yield [title.issuperset(words) for title in titles]
    around = [t | set(_words(m.about).split()) for t, m in zip(titles, models, strict=True)]
    yield [not word.isdigit() and text.issuperset(words) for text in around]
    # A word may end in a footnote's letter, and a name in the model's place.
    yield [all(w in title or (len(w) > 3 and w[:-1] in title) for w in words) for title in titles]
    if len(words) > 1 or not any(re.search(r"\d", name) for name in names):
        yield [words[-1] == str(k) and t.issuperset(words[:-1]) for k, t in enumerate(titles, 1)]


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def _described(candidate: Candidate) -> str:
    model = candidate.model
    line = model.labels[0].line + 1
    about = f"{model.about[:60]}: " * bool(model.about and model.name.isdigit())
    return f"{model.name!r} ({about}{model.columns[0].title[:40]}, from row {line})"
