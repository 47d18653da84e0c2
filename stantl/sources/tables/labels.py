"""A table's columns of words: which hold names, which levels, and which tell models apart."""

import re
from dataclasses import dataclass

from stantl.sources.tables import cells, headers
from stantl.sources.tables.blocks import Block

SAMPLE = 200  # rows that show what a column holds


@dataclass
class Label:
    """What stands at the left of a row."""

    name: str
    level: str
    indent: int
    line: int


def text_columns(block: Block) -> list[int]:
    """The columns that hold words, or that a header says are labels."""
    return [k for k in range(len(block.titles)) if _holds_words(block, k)]


def _title(block: Block, k: int) -> str:
    return block.titles[k][-1] if block.titles[k] else ""


def _holds_words(block: Block, k: int) -> bool:
    title = _title(block, k)
    shown = [row[k] for row in block.rows[:SAMPLE] if sum(map(bool, row)) > 1]
    shown = [cell for cell in shown if not (cells.is_missing(cell) or cells.is_reference(cell))]
    words = sum(not cells.shape(cell) and bool(cell.strip("*. ")) for cell in shown)
    labelled = bool(headers.label_kind(title))
    if headers.read(title).mentions:
        return (labelled or k == 0) and 2 * words > len(shown)
    return words > (0 if k == 0 else len(shown) / 2) or (labelled and title.lower() != "index")


def _kind(block: Block, k: int, alone: bool) -> str | None:
    if kind := headers.label_kind(_title(block, k)):
        return kind
    first = next((row[k].strip() for row in block.rows if row[k].strip()), "")
    # SPSS has "Step 1a" or "1" before the names.
    return "model" if not alone and re.match(r"(?i)(step|model) \d|\d$", first) else None


def read_labels(block: Block, texts: list[int]) -> tuple[list[Label], list[str], str]:
    """Each row's label, the model that each is in, and what stands in the way, if anything."""
    texts = [k for k in texts if any(row[k].strip() for row in block.rows)] or texts
    kinds = {k: _kind(block, k, len(texts) == 1) for k in texts}
    order = ("term", "variable", None, "level", "model")
    name = min(texts, key=lambda k: order.index(kinds[k]))
    valued = [
        any(cells.shape(c) for k, c in enumerate(row) if k not in kinds) for row in block.rows
    ]
    level = _level_column(block, name, kinds, valued)
    labels = [
        Label(
            row[name].strip(),
            "" if level is None or row[level].strip() in ("-", "—", "NA") else row[level].strip(),
            len(row[name]) - len(row[name].lstrip()),
            line,
        )
        for row, line in zip(block.rows, block.lines, strict=True)
    ]
    others = [k for k in texts if k not in (name, level)]
    problem = ""
    if not kinds[name] and name and any(not kinds[k] for k in others):
        problem = "there are several text columns. Head the one with the names 'term'."
    pairs = [(a.name, a.level) for a, has in zip(labels, valued, strict=True) if has and a.name]
    # Any other column before the names tells models apart only if the names repeat.
    repeats = len(set(pairs)) < len(pairs)
    grouping = [k for k in others if kinds[k] == "model" or (repeats and k < name)]
    return labels, _groups(block, name, grouping, valued), problem


def _level_column(
    block: Block, name: int, kinds: dict[int, str | None], valued: list[bool]
) -> int | None:
    names = [row[name].strip() for row, has in zip(block.rows, valued, strict=True) if has]
    complete = all(names) and len(set(names)) == len(names)
    stated = [k for k in kinds if kinds[k] == "level" and k > name]
    if stated:
        # broom.helpers lists a level beside each whole term.
        whole = all(r[name].strip().endswith(r[stated[0]].strip()) for r in block.rows[:SAMPLE])
        grouped = _title(block, stated[0]).lower() in ("group", "class", "category")
        return None if complete and (whole or grouped) else stated[0]
    beside = name + 1
    if kinds.get(beside, "model") != "model" and not (complete and _title(block, beside)):
        return beside
    return None


def _groups(block: Block, name: int, grouping: list[int], valued: list[bool]) -> list[str]:
    groups, current, section = [], [""] * len(grouping), ""
    for row, has in zip(block.rows, valued, strict=True):
        if has:
            current = [row[k].strip() or old for k, old in zip(grouping, current, strict=True)]
        elif re.match(r"(?i)model \w{1,3}\b|(un)?adjusted( model)?$|(uni|multi)varia", row[name]):
            section = row[name].strip() if len(row[name]) < 40 else section
        groups.append(" ".join([section, *current]).strip())
    # Rows before the first named one, such as a factor's heading, belong to it.
    first = next(filter(None, groups), "")
    return [group or first for group in groups]
