"""A table's columns of words: which hold names, which levels, and which tell models apart."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

from stantl.formula.design import is_intercept
from stantl.reading.tables import cells, headers
from stantl.reading.tables.blocks import Block

SAMPLE = 200  # rows that show what a column holds
# Levels that many factors have, so that they may stand several times in one model.
COMMON_LEVEL = re.compile(
    r"(?i)[<>≤≥⩽⩾=\s]*[-$€£]?\d.*|[ivx]+[a-c+]?([-–/].*)?|[a-z]\d.{0,6}|(fe)?males?|(wo)?men|[yn]"
    r"|(yes|no|na|non|not|true|false|present|absent|positive|negative|none|others?|unknown|missing|any"
    r"|low(er|est)?|medium|middle|intermediate|high(er|est)?|mild|moderate|severe|normal|never|ever"
    r"|rarely|sometimes|often|always|former|current|past|daily|weekly|monthly|poor|fair|good|very"
    r"|primary|secondary|tertiary|less|more|under|over|below|above|before|after|one|two|three|first"
    r"|second|third|fourth|fifth|quartile|quintile|tertile|per|continuous|linear|quadratic"
    r"|p for)\b.*"
)
_BULLET = re.compile(r"(?:[•◦▪·] *|[-–] +)(?=[^\W\d]|[<>≤≥])")
_REFERENCE_TITLE = re.compile(
    r"(?i)(ref(eren(ce|t))?\.?|compar\w+)( (category|group|level|to|with))?"
)
_UNIT_TITLE = re.compile(r"(?i)(units?|increments?|per)( (of )?(change|increase))?")
_UNFINISHED = re.compile(r"(?i)\b(of|in|for|and|or|after|while|with|to|the|by|at|on)\Z")


@dataclass
class Label:
    """The words at the left of a row: a variable's name, a level, or both."""

    name: str
    level: str
    indent: int
    line: int
    group: str = ""  # the model that another column puts it in
    shows: str = ""  # "estimate" or "reference", if any of the table's models has one in this row
    counted: bool = False  # the row has several numbers, in whichever columns
    remark: str = ""  # the words in the other cells of a row that has no numbers


def text_columns(block: Block) -> list[int]:
    """Return the positions of the columns of labels, known by their words, header or layout."""
    found: list[int] = []
    for k in range(len(block.titles)):
        if _holds_words(block, k) or (found == list(range(k)) and _goes_on(block, k)):
            found.append(k)
    return found


def _title(block: Block, k: int) -> str:
    return block.titles[k][-1] if block.titles[k] else ""


def _shown(block: Block, k: int) -> list[str]:
    """Return column ``k``'s first cells, less gaps, reference marks and rows of only one cell."""
    shown = [row[k] for row in block.rows[:SAMPLE] if sum(map(bool, row)) > 1]
    return [c for c in shown if not (cells.is_missing(c) or cells.is_reference(c))]


def _is_word(cell: str) -> bool:
    return bool(cell.strip("*. ")) and not (cells.shape(cell) or cells.is_count(cell))


def _holds_words(block: Block, k: int) -> bool:
    """Whether column ``k`` holds labels and not values, judged by its title and its cells."""
    title, shown = _title(block, k), _shown(block, k)
    if k and headers.read(title).estimates:
        shown = [cell for cell in shown if not cells.is_absent(cell)]
    words, labelled = sum(map(_is_word, shown)), bool(headers.label_kind(title))
    if headers.read(title).mentions:
        return (labelled or k == 0) and 2 * words > len(shown)
    if _REFERENCE_TITLE.fullmatch(" ".join(block.titles[k])):
        return words > 0
    return words > (0 if k == 0 else len(shown) / 2) or (labelled and title.lower() != "index")


def _goes_on(block: Block, k: int) -> bool:
    """Whether column ``k``, without a title of its own, holds levels of the labels before it.

    The first column counts if it is blank.
    """
    if not k:
        return not any(row[0].strip() for row in block.rows[:SAMPLE])
    if block.titles[k] not in ([], block.titles[k - 1]) or k + 1 == len(block.titles):
        return False
    under = any(row[k].strip() and not row[k - 1].strip() for row in block.rows[:SAMPLE])
    decimals = any(re.search(r"\d\.\d\d", cell) for cell in _shown(block, k))
    return any(map(_is_word, _shown(block, k))) or (under and not decimals)


def read_labels(block: Block, texts: list[int]) -> tuple[list[Label], str]:
    """Return each row's `Label`, and a message if the labels cannot be read, or else "".

    ``texts`` are the positions of the columns of labels.
    """
    rows = [list(row) for row in block.rows]
    valued = [any(cells.shape(c) for k, c in enumerate(row) if k not in texts) for row in rows]
    remarks = [
        ""
        if has
        else " ".join(c.strip() for k, c in enumerate(row) if k not in texts and c.strip())
        for row, has in zip(rows, valued, strict=True)
    ]
    block = replace(block, rows=rows)
    texts = [k for k in texts if any(row[k].strip() for row in rows)] or texts
    texts = _without_indenting(block, texts)
    against = [k for k in texts[1:] if _REFERENCE_TITLE.fullmatch(" ".join(block.titles[k]))]
    texts = [k for k in texts if k not in against or headers.label_kind(_title(block, k))]
    kinds = {k: _kind(block, k, len(texts) == 1) for k in texts}
    name = _name_column(block, kinds)
    level = _level_column(block, name, kinds, valued)
    labels = [
        replace(_label(row[name], "" if level is None else row[level], line), remark=remark)
        for row, line, remark in zip(rows, block.lines, remarks, strict=True)
    ]
    for label, row in zip(labels, rows, strict=True) if len(rows) <= 10 * SAMPLE else ():
        numbers = (cells.shape(c) or cells.is_count(c) for k, c in enumerate(row) if k not in texts)
        label.counted = sum(map(bool, numbers)) > 1
    _qualify(labels, block, [k for k in against if k not in texts])
    if level is not None:
        _join_wrapped(labels)
    others = [k for k in texts if k not in (name, level)]
    _group(labels, block, name, {k: kinds[k] for k in others}, valued)
    unclear = not kinds[name] and texts[0] and any(not kinds[k] and k > name for k in others)
    problem = "there are several text columns. Head the one with the names 'term'."
    return labels, _models_in_rows(block, kinds, name, valued) or problem * bool(unclear)


def _label(name: str, level: str, line: int) -> Label:
    """Return a row's `Label`, with the spaces or the bullet before its name counted as indent."""
    bare = name.lstrip()
    bullet = _BULLET.match(bare)
    level = "" if level.strip() in ("-", "—", "NA") else level.strip()
    indent = len(name) - len(bare) + 2 * bool(bullet)
    return Label(bare[bullet.end() if bullet else 0 :].strip(), level, indent, line)


def _without_indenting(block: Block, texts: list[int]) -> list[int]:
    """Merge columns that only indent labels, and return the positions of the remaining ``texts``.

    An untitled column moves into the one before it, in place, if no row fills both.
    """
    kept = list(texts)
    for left, right in reversed(list(pairwise(texts))):
        untitled = right == left + 1 and block.titles[right] in ([], block.titles[left])
        if untitled and not any(row[left].strip() and row[right].strip() for row in block.rows):
            for row in block.rows:
                row[left] = "  " + row[right] if row[right].strip() else row[left]
            kept.remove(right)
    return kept


def _kind(block: Block, k: int, alone: bool) -> str | None:
    """Return what text column ``k`` holds: "term", "variable", "level", "model", or None.

    None means that nothing tells. ``alone`` says that it is the only column of text.
    """
    own_title = not k or block.titles[k] != block.titles[k - 1]
    if own_title and (kind := headers.label_kind(_title(block, k))):
        return kind
    first = next((row[k].strip() for row in block.rows if row[k].strip()), "")
    # SPSS has "Step 1a" or "1" before the names.
    numbered = re.match(r"(?i)step \d|\d$", first) and not any(r[:k] and r[0] for r in block.rows)
    return "model" if not alone and (numbered or headers.opens_model(first)) else None


def _name_column(block: Block, kinds: dict[int, str | None]) -> int:
    """Return the position of the column that names the variables, among those in ``kinds``.

    Of three columns without titles it is the second, since the first holds groups of variables.
    """
    order = ("term", "variable", None, "level", "model")
    name = min(kinds, key=lambda k: order.index(kinds[k]))
    nested = all(
        k in kinds and not kinds[k] and not _title(block, k) for k in range(name, name + 3)
    )
    return name + nested


def _level_column(
    block: Block, name: int, kinds: dict[int, str | None], valued: list[bool]
) -> int | None:
    """Return the position of the column of factors' levels, or None if there is none.

    ``name`` is the column of variables, and ``valued`` says which rows have numbers.
    """
    names = [row[name].strip() for row, has in zip(block.rows, valued, strict=True) if has]
    complete = all(names) and len(set(names)) == len(names)
    stated = [k for k in kinds if kinds[k] == "level" and k > name]
    if stated:
        # broom.helpers lists a level beside each whole term.
        whole = all(r[name].strip().endswith(r[stated[0]].strip()) for r in block.rows[:SAMPLE])
        grouped = _title(block, stated[0]).lower() in ("group", "class", "category")
        return None if complete and (whole or grouped) else stated[0]
    beside = name + 1
    titled = beside in kinds and block.titles[beside] not in ([], block.titles[name])
    return beside if kinds.get(beside, "model") != "model" and not (complete and titled) else None


def _qualify(labels: list[Label], block: Block, against: list[int]) -> None:
    """Append "(ref: …)" and "(per …)" to the labels, from columns of reference levels and units.

    ``against`` are the positions of the columns of reference levels.
    """
    units = [k for k in range(1, len(block.titles)) if _UNIT_TITLE.fullmatch(_title(block, k))]
    for label, row in zip(labels, block.rows, strict=True):
        for cell in (row[k].strip() for k in against if not cells.is_missing(row[k])):
            if label.level:
                label.level += f" (ref: {cell})"
            elif label.name:
                label.name += f" (ref: {cell})"
        for cell in (row[k].strip() for k in units if not label.level):
            step = re.fullmatch(r"(?i)(?:per )?(\d*\.?\d+)(.*)", cell)
            if step and float(step[1]) != 1:
                label.name += f" (per {float(step[1]):g}{step[2]})"
            elif re.search(r"(?i)\b(sd|iqr|doubling|decade)\b", cell):
                label.name += f" (per {re.sub('(?i)^per ', '', cell)})"


def _join_wrapped(labels: list[Label]) -> None:
    """Join a variable's name that goes on in the next row, beside its second level."""
    named = [label for label in labels if label.name]
    capitals = 2 * sum(label.name[0].isupper() for label in named) > len(named)
    for above, label in pairwise(labels):
        both = above.name and above.level and label.name and label.level
        goes_on = both and (
            _UNFINISHED.search(above.name) or (capitals and label.name[:2].islower())
        )
        if goes_on and above.name != label.name:
            above.name, label.name = f"{above.name} {label.name}", ""


def _group(
    labels: list[Label], block: Block, name: int, others: dict[int, str | None], valued: list[bool]
) -> None:
    """Set each label's ``group`` to the model that the ``others`` text columns put its row in.

    A column of row groups counts only if labels repeat. In a table with one intercept, its text is
    appended to the repeated names instead.
    """
    pairs = [(a.name, a.level) for a, has in zip(labels, valued, strict=True) if has and a.name]
    twice = (name for (name, _), count in Counter(pairs).items() if count > 1)
    repeats = any(not COMMON_LEVEL.fullmatch(name[:300]) for name in twice)
    stated = [k for k, kind in others.items() if kind == "model"]
    outer = [k for k, kind in others.items() if repeats and k < name and kind != "model"]
    one_model = sum(is_intercept(name) for name, _ in pairs) == 1
    current = dict.fromkeys(sorted(stated + outer), "")
    for label, row, has in zip(labels, block.rows, valued, strict=True):
        if has or not label.name or any(row[k].strip() for k in current):
            current = {k: row[k].strip() or old for k, old in current.items()}
        label.group = " ".join(
            v for k, v in current.items() if k in stated or not one_model
        ).strip()
        if one_model and outer and pairs.count((label.name, label.level)) > 1:
            label.name = f"{label.name} ({' '.join(current[k] for k in outer)})"
    # Rows before the first named one, such as a factor's heading, belong to it.
    first = next(filter(None, (label.group for label in labels)), "")
    for label in labels:
        label.group = label.group or first


def _models_in_rows(
    block: Block, kinds: dict[int, str | None], name: int, valued: list[bool]
) -> str:
    """Return a message if each row is one estimate from a different model, and otherwise ""."""
    rows = [row for row, has in zip(block.rows[:SAMPLE], valued, strict=False) if has]
    inner = max(k for k in kinds if k == name or (k > name and not _title(block, k)))
    titled = kinds[inner] in ("term", "variable")
    models = sum(headers.is_model_name(row[inner]) for row in rows)
    if models < 2 or (titled and 2 * models <= len(rows)):
        return ""
    return "each row is from another model, so its estimates are not the terms of one."
