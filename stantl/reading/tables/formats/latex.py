"""LaTeX tabulars. No macro is expanded: known ones are dropped or become their symbol."""

import re
from collections.abc import Iterator

from stantl.reading.tables import cells
from stantl.reading.tables.formats import superscripts
from stantl.reading.tables.grid import Grid

_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*+\})*+\})*+\}"
_LAYOUT = re.compile(
    rf"\\begin\{{(?:tabular[x*]?|longtable|tblr|talltblr)\}}(?:\[[^\]]*+\])?(?:{_GROUP})*+"
    rf"|\\(?:begin|end|label|cline|cmidrule(?:\(\w*\))?|caption|noalign|rowcolor|vspace|def\\sym#1)"
    rf"(?:\[[^\]]*+\])?{_GROUP}(?:\[[^\]]*+\])?"
    r"|\\(?:hline|toprule|midrule|bottomrule|addlinespace|centering|endhead|endfirsthead)"
    r"(?:\[[^\]]*+\])?"
)
_RAISED = re.compile(r"(?<!\\)(?:\\textsuperscript|\^)\{([-a-z\d.,]*)\}|(?<!\\)\^([a-z\d])(?=\$)")
_SYMBOLS = {
    "beta": "β",
    "chi": "χ",
    "pm": "±",
    "times": "×",
    "cdot": "·",
    "dagger": "†",
    "ast": "*",
    "le": "≤",
    "leq": "≤",
    "ge": "≥",
    "geq": "≥",
    "textless": "<",
    "textgreater": ">",
    "textendash": "–",
    "textemdash": "—",
    "textasciicircum": "^",
    "log": "log",
    "exp": "exp",
    "ln": "ln",
    "quad": "  ",
    "qquad": "    ",
    "enspace": " ",
}


def grids(lines: list[str]) -> Iterator[Grid]:
    """Yield one grid of all the LaTeX table rows in the lines, or nothing if there are none."""
    if not any("&" in line for line in lines) or not any("\\\\" in line for line in lines):
        return
    text = "\n".join(re.sub(r"(?<!\\)%.*", "", line) for line in lines)
    grid, at = Grid([], []), 0
    for row in re.split(r"\\\\(?:\[-?[\d.]{1,8} ?[a-z]{2}\]|\*(?=\s))?|\\tabularnewline", text):
        at += row.count("\n")
        row = re.sub(r"(?s)^.*(?=\\begin\{(?:tabular|longtable))", "", row[-20_000:])
        parts = re.split(r"(?<!\\)&", _LAYOUT.sub("", row))
        grid.rows.append([cell for part in parts for cell in _spanned(part.strip())])
        grid.lines.append(at)
    grid.rows = superscripts.resolved(grid.rows)
    yield grid


def _spanned(cell: str) -> list[str]:
    """Return a cell's plain text, followed by a blank for each further column that it spans."""
    span = re.match(rf"\\multicolumn\{{(\d{{1,2}})\}}{_GROUP}", cell)
    text = cells.clean(plain(cell[span.end() :] if span else cell))
    return [text, *[""] * (int(span[1]) - 1 if span else 0)]


def plain(text: str) -> str:
    """Return roughly the text that a piece of LaTeX shows, with its superscripts marked."""
    if len(text) > 500:
        return text
    text = re.sub(r"\\hspace\*?\{[^{}]*\}", "  ", text)
    text = re.sub(
        rf"\\(?:[vh]?phantom|rule{_GROUP}|tnote|footnote|cellcolor|color|multirow\{{-?\d+\}}){_GROUP}",
        "",
        text,
    )
    text = _RAISED.sub(lambda found: superscripts.raised(found[1] or found[2] or ""), text)
    text = re.sub(r"\^\{?((?:\*|\\ast|\\dagger)+)\}?|\^\{\\cdot\}", lambda m: m[1] or "", text)
    text = re.sub(r"\\verb(.)(.*?)\1", r"\2", text).replace("\\^{}", "^").replace("\\^", "^")
    text = re.sub(r"\\([A-Za-z]+)", lambda m: _SYMBOLS.get(m[1], ""), text)
    text = re.sub(r"(?<!\\)[${}]|\\[()!]", "", re.sub(r"\\[,;: ]|~", " ", text))
    text = re.sub(r"(?<=\d)---(?=[\d.])", "–-", text)  # a dash, and then a minus
    text = re.sub(r"---|(?<=[\d ])--(?=[-\d. ])|^--", "–", text)
    return re.sub(r"\\([%&_#${}])", r"\1", text)
