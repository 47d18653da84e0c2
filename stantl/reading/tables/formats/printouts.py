"""Console output that has no header of quantities, and is known by its shape."""

import re
from collections.abc import Iterator
from itertools import takewhile, zip_longest

from stantl.reading.tables.formats.spans import Line, Span, is_rule
from stantl.reading.tables.grid import Grid


def stacked(lines: list[Line]) -> Iterator[Grid]:
    """Yield a grid for each table with brackets under its estimates, as stargazer and esttab print.

    Its models stand side by side.
    """
    under = [
        at for at, line in enumerate(lines) if at and line.is_bracketed and lines[at - 1].values
    ]
    while under:
        count = next((k for k in range(1, len(under)) if under[k] - under[k - 1] > 5), len(under))
        run, under = under[:count], under[count:]
        places: list[Span] = []
        for span in sorted((s for at in run for s in lines[at].groups), key=lambda s: s.start):
            if not places or span.distance(places[-1]):
                places.append(span)
        grid = Grid([], [], spaced=True)
        for at in range(max(run[0] - 7, 0), min(run[-1] + 8, len(lines))):
            line, row = lines[at], [""] * (len(places) + 1)
            if is_rule(line.text) or (at > run[-1] and not line.values):
                continue
            for span in line.chunks if at < run[0] - 1 else line.groups:
                if span.end > places[0].start - 1:
                    k = min(range(len(places)), key=lambda k: span.distance(places[k]))
                    row[k + 1] = f"{row[k + 1]} {span.text}".strip()
            inside = [s.start for s in line.groups if s.end > places[0].start - 1]
            if at >= run[0] - 1:
                row[0] = line.label_before(min(inside, default=len(line.text))).text
            grid.rows.append(row)
            grid.lines.append(at)
        yield grid


def named_vector(lines: list[Line]) -> Iterator[Grid]:
    """Yield a grid of terms and coefficients for each named vector that R printed.

    Names stand over their values, from "(Intercept)" on, in as many pairs of lines as it takes.
    """
    for start, line in enumerate(lines):
        if line.text.split()[:1] != ["(Intercept)"] or line.values:
            continue
        grid = Grid([["term", "coefficient"]], [start])
        for at in range(start, len(lines) - 1, 2):
            names, values = lines[at].chunks, lines[at + 1].values
            if not values or lines[at + 1].label_before(values[0].start).text:
                break
            if len(names) != len(values):
                names = [Span(word, 0, 0) for word in lines[at].text.split()]
            if len(names) != len(values):
                grid.rows.append([lines[at].text.strip()[:20], "?"])
                grid.lines.append(at)
                break
            grid.rows += [[name.text, v.text] for name, v in zip(names, values, strict=True)]
            grid.lines += [at + 1] * len(names)
        yield grid


def crr(lines: list[Line]) -> Iterator[Grid]:
    """Yield a grid for each fit of cmprsk's ``crr`` that R printed, as three titled vectors."""
    titles = ["coefficients:", "standard errors:", "two-sided p-values:"]
    marks = [at for at, line in enumerate(lines) if line.text.strip() in titles]
    for first, second, third in zip(marks, marks[1:], marks[2:], strict=False):
        if [lines[at].text.strip() for at in (first, second, third)] != titles:
            continue
        errors = [w for line in lines[second + 1 : third] for w in line.text.split() if w[0] != "["]
        names, values = list[str](), list[str]()
        for above, below in zip(
            lines[first + 1 : second : 2], lines[first + 2 : second : 2], strict=False
        ):
            ends = [found.end() for found in re.finditer(r"\S+", below.text)]
            words = above.text.split()
            if len(words) != len(ends):  # a name has a space, but each ends where its value does
                words = [above.text[a:b].strip() for a, b in zip([0, *ends], ends, strict=False)]
            names, values = names + words, values + below.text.split()
        rows = map(list, zip_longest(names, values, errors, fillvalue="?"))
        grid = Grid([["term", "coefficient", "standard error"], *rows], [])
        grid.lines = [first, *[first + 2] * (len(grid.rows) - 2), third - 1]
        yield grid


def ruled(lines: list[Line]) -> Iterator[Grid]:
    """Yield a grid for each table whose columns a broken rule marks, as in fixest's etable."""
    done = 0
    for at, line in enumerate(lines):
        if at < done or not (re.fullmatch(r"[_ ]+", line.text) and len(line.text.split()) > 1):
            continue
        starts = [0, *(found.start() for found in re.finditer(r"(?<=_) ", line.text))]
        first = at
        while first > done and lines[first - 1].text.strip(" ") + lines[first - 2].text:
            first -= 1
        below = takewhile(lambda k: lines[k].text, range(at + 1, len(lines)))
        kept = [k for k in (*range(first, at), *below) if not is_rule(lines[k].text)]
        texts = {k: lines[k].text.ljust(len(line.text)) for k in kept}
        kept = [k for k in kept if all(texts[k][start] == " " for start in starts[1:])]
        ends = [*starts[1:], None]
        rows = [[texts[k][a:b].strip() for a, b in zip(starts, ends, strict=True)] for k in kept]
        done = max([at, *kept])
        yield Grid(rows, kept)


def sparse_matrix(lines: list[Line]) -> Iterator[Grid]:
    """Yield a grid for each sparse matrix of coefficients that glmnet printed. A dot is zero."""
    for start, line in enumerate(lines[:-2]):
        if not (size := re.match(r" *(\d{1,6}) x (\d\d?) sparse Matrix of class", line.text)):
            continue
        count, width = int(size[1]), int(size[2])
        names = lines[start + 1].text.split() if width > 1 else [""]
        header = ["term", *(f"{name} coefficient".strip() for name in names)]
        grid = Grid([header], [start + 1], ragged=True, spaced=True)
        for at in range(start + 2, start + 2 + count):
            words = lines[at].text.strip().rsplit(None, width) if at < len(lines) else []
            if len(words) <= width:  # the print was cut short
                words = ["...", *"0" * width]
            grid.rows.append([words[0], *("0" if word == "." else word for word in words[1:])])
            grid.lines.append(min(at, len(lines) - 1))
            if words[0] == "...":
                break
        yield grid
