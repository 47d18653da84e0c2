"""A model that is printed as an equation, such as ``logit(p) = −3.2 + 0.04 × Age``."""

import re
from collections.abc import Iterator

from stantl.errors import InputError, clipped
from stantl.reading.tables import cells
from stantl.reading.tables.grid import Document

_LONGEST = 20_000
_NUMBER = r"(?:\d+(?:[.,·]\d+)?|\.\d+)(?:[eE][-+]?\d+| ?[×x*] ?10\^-?\d+)?"
_TIMES = r"(?: *[×*⋅·∗] *| +[xX] +)"
_FIRST = re.compile(rf"({_NUMBER})(?:{_TIMES}| *(?=[^\W\d]|[(\[]))(?:if +)?(.+)")
_LAST = re.compile(rf"(.+?){_TIMES}(?:\((-{_NUMBER})\)|(-?{_NUMBER}))")
# What may stand around the linear predictor, and whether it then has the other sign.
_WRAPPERS = {
    r"1 ?/ ?\(1 ?\+ ?(?:exp|e ?\^) ?\((.+)\) ?\)": True,
    r"(?:exp|e ?\^) ?\((.+)\) ?/ ?\(1 ?\+ ?(?:exp|e ?\^) ?\(\1\) ?\)": False,
    r"(?:expit|plogis|invlogit) ?\((.+)\)": False,
}
_SURVIVAL = re.compile(r"(?:1 ?- ?)?(0?[.,]\d+) ?\^ ?exp ?\((.+)\)")
_REMARK = re.compile(r"(?i)baseline|s_?[0₀]|cent(e?r|er)(ed|ing)|\b(mean|average)\b")
_COEFFICIENT = re.compile(r"[-+] *(?:\d*[.,]\d|\d+[eE][-+]?\d)")
# A line that is no statement or sentence of its own: the rest of a label, and any further terms.
_GOES_ON = re.compile(r"(?!where\b|with\b)(?:\(|[a-z]\S*( \S+){0,3}$|.*[-+] *\d*[.,]?\d+ *[×*])")
Summand = tuple[str, float, str]  # a label, a factor, and the printed number that it multiplies


def is_equation(text: str) -> bool:
    """Whether a line of text looks like an equation, and not like a file's name."""
    right = text[:_LONGEST].partition("=")[2]
    return bool(re.search(r"\d", right) and re.search(r"[+×*]| [-−–] ", right))


def documents(lines: list[str], name: str) -> list[Document]:
    """Return each equation that sums coefficients times terms as a table of those.

    Each document is named by the equation's left side. Raise InputError, with the input's ``name``,
    if a part of such a sum is not a number times a term.
    """
    found = []
    for left, right in _statements(lines):
        inner, said = _unwrapped(left, right)
        summands = list(_sum(inner, 1.0, 0))
        terms = [label for label, _, number in summands if label and (number or "×" in label)]
        if not terms or len(summands) < 2:
            continue
        if unread := [label for label, _, number in summands if not number]:
            raise InputError(
                f"{name} seems to be an equation, but {clipped(unread[0])} is not a number times a "
                "term. Write each part as in '+ 0.04 × age'."
            )
        rows = [[label or "Intercept", _product(k, number)] for label, k, number in summands]
        table = Document.of([["term", "coefficient"], *rows], left[:79])
        # What is said of the model follows it, as a table's notes do.
        defined = re.findall(r"(?i)(?:^|[,;])\s*(where\b.*)", "\n".join(lines), re.MULTILINE)
        defined = [text for text in defined if any(_names(text, label) for label in terms)]
        table.lines += [said, *defined[:1], *(t for t in lines if _REMARK.search(t[:400]))][:8]
        found.append(table)
    return found


def _names(text: str, label: str) -> bool:
    """Whether a text has a word of a label."""
    return bool(
        set(re.findall(r"\w+", text.lower())) & set(re.findall(r"[^\W\d]\w*", label.lower()))
    )


def _statements(lines: list[str]) -> Iterator[tuple[str, str]]:
    """Yield the (left, right) sides of each equation. One may go on over several lines."""
    if sum(map(len, lines)) > _LONGEST:
        return
    text = "\n".join(filter(None, (cells.clean(line).strip() for line in lines)))
    text = text.translate(str.maketrans("−–—‐[]{}", "----()()"))
    text = re.sub(r"(?<=[-+=×*(])\n|\n(?=[-+=×*)])", " ", text)
    joined: list[str] = []
    for line in text.split("\n"):
        is_open = joined and is_equation(joined[-1]) and not joined[-1].endswith((".", ";", ","))
        goes_on = is_open and _GOES_ON.match(line) and not any(_outside(line, "="))
        joined.append(f"{joined.pop()} {line}" if goes_on else line)
    for line in joined:
        line = re.split(r"(?i)[,;] *(?=where\b)", line)[0].rstrip(".;, ")
        signs = [at for at in _outside(line, "=") if line[at - 1 : at] not in "<>!="]
        # An equals sign after the first coefficient belongs to a term, as in "0.4 × sex = M".
        starts = [at for at in signs if not re.search(r"\d[.,]\d", line[signs[0] : at])]
        if starts:
            yield line[: starts[0]].strip(), line[starts[-1] + 1 :].strip()


def _outside(text: str, symbols: str) -> Iterator[int]:
    """Yield the positions in ``text`` at which one of ``symbols`` stands outside all brackets."""
    depth = 0
    for at, symbol in enumerate(text):
        depth += (symbol == "(") - (symbol == ")")
        if symbol in symbols and not depth:
            yield at


def _unwrapped(left: str, right: str) -> tuple[str, str]:
    """Take the linear predictor out of any logistic or survival function on the right side.

    Return it, and a note such as "logit =" that says what stood around it, as a table would.
    """
    for pattern, negated in _WRAPPERS.items():
        if found := re.fullmatch(pattern, right):
            return f"-({found[1]})" if negated else found[1], "logit ="
    if found := _SURVIVAL.fullmatch(right):
        return found[2], f"Baseline survival {re.sub(r'^S ?[(]', 'S0(', left)} = {found[1]}"
    return right, f"{left} ="


def _bare(text: str) -> str:
    """Return the text without any brackets that enclose all of it."""
    while text.startswith("(") and next(_outside(text, ")"), 0) == len(text) - 1:
        text = text[1:-1].strip()
    return text


def _parts(text: str) -> list[str]:
    """Split a sum into its signed summands. A hyphen in a name or a range is no minus."""
    signs = [
        at
        for at in _outside(text, "+-")
        if at and not re.search(r"(\d[eE]|[\^×*+-] *)\Z", text[max(at - 4, 0) : at])
    ]
    spaced = [at for at in signs if text[at - 1] in " )" or _COEFFICIENT.match(text, at)]
    tight = [at for at in signs if re.match(r"\+ *[\w.(]|- *(\d+ *[×*(]|\()", text[at:])]
    cuts = spaced if any(text[at - 1] == " " for at in signs) else sorted({*spaced, *tight})
    return [text[a:b].strip() for a, b in zip([0, *cuts], [*cuts, len(text)], strict=True)]


def _sum(text: str, factor: float, depth: int) -> Iterator[Summand]:
    """Yield (label, factor, printed number) for each summand of ``factor`` × ``text``.

    The coefficient is the factor times the number. A constant has the label "", and a summand that
    cannot be read has the number "". ``depth`` counts the brackets already opened.
    """
    for part in _parts(text):
        body = part.lstrip("+- ")
        signed = factor * (-1) ** part[: len(part) - len(body)].count("-")
        first, last = _FIRST.fullmatch(body), _LAST.fullmatch(body)
        if re.fullmatch(_NUMBER, body):
            yield "", signed, body
        elif _bare(body) != body and depth < 9:
            yield from _sum(_bare(body), signed, depth + 1)
        elif first or last:
            number, term = first.groups() if first else (last[2] or last[3], last[1])  # type: ignore[index]
            yield from _term(term.strip(), signed, number, depth)
        else:
            yield body, signed, ""


def _term(term: str, factor: float, number: str, depth: int) -> Iterator[Summand]:
    """Yield the (label, factor, printed number) summands of ``factor`` × ``number`` × ``term``.

    There is one, unless ``term`` is a whole sum in brackets. The number is "" if the term holds
    another coefficient or is not linear.
    """
    inner = list(_sum(_bare(term), 1.0, depth + 1)) if _bare(term) != term and depth < 9 else []
    if len(inner) > 1 and all(n for _, _, n in inner) and any(label for label, _, _ in inner):
        scale = factor * float(_product(1.0, number))
        yield from ((label, scale * own, n) for label, own, n in inner)
    else:
        # Another coefficient inside a term means that the sum was cut wrongly, or is not linear.
        nested = re.search(r"\d[.,]\d+ *[×*]|(?<![^\W\d])exp ?\(|^\^", term)
        plain = re.sub(r"^if +", "", _bare(term))
        yield term if len(_parts(plain)) > 1 else plain, factor, "" if nested else number


def _product(factor: float, number: str) -> str:
    """Return ``factor`` × ``number`` as text, with the printed digits if the factor is a sign."""
    if abs(factor) == 1 and not number.startswith("-") and "10^" not in number:
        return "-" * (factor < 0) + number.replace(",", ".").replace("·", ".")
    parts = cells.shape(number)
    return repr(factor * parts.head.value if parts and parts.head else float("nan"))
