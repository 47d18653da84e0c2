"""The grammar of a transformed quantity in a label, such as "Ln Age, Squared" or "(BMI/10)⁻²".

    label   = label modifier | sum
    sum     = sum (+ | -) product | product       one side is a number
    product = product (* | /) factor | factor
    factor  = - factor | power | function operand
    power   = operand ^ number | e ^ operand | operand
    operand = number | name | ( label ) | function ( label ) | (min | max) ( label , label )

A name is any run of words that means a column, with at most its unit. Each rule takes a whole
span of the label or nothing, so no word or symbol is passed over. Where a reader could bracket a
label in two ways, as in "log x + 1" or "log x squared", it has no reading.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import cache

from stantl.formula import syntax
from stantl.reading.labels import spellings

_N = r"(?:\d+(?:\.\d+)?|\.\d+)(?:e-?\d+)?"
_LOG = r"(?:ln|log(?:arithm)?)"
_BASE = r"[ _]?(?:\(?(?:to )?base[ -]?)"
# Each function's spellings, and the expression that it makes.
_FUNCTIONS = {
    rf"{_LOG}(?:[ _]?10|{_BASE}10\)?)": "log10({})",
    rf"{_LOG}(?:[ _]?2|{_BASE}2\)?)": "log2({})",
    rf"(?:natural )?{_LOG}(?:[ _]?e|{_BASE}e\)?)?": "log({})",
    r"sqrt|√|square[- ]root": "sqrt({})",
    r"∛|cube[- ]root": "({}) ** (1 / 3)",
    r"reciprocal|inverse": "1 / ({})",
    r"exp": "exp({})",
    r"abs|absolute value": "abs({})",
}
_POWERS = {r"squared?|sq|quadratic": "({}) ** 2", r"cubed?|cubic": "({}) ** 3"}
_RISE = r"(?: (?:increase|increment|rise))?"
# What may follow a whole quantity, after a comma or in brackets.
_MODIFIERS = {
    **{rf"(?:{name})(?:[- ](?:transformed|scale))?": form for name, form in _FUNCTIONS.items()},
    **{rf"per (?:{name})(?: unit)?{_RISE}": _FUNCTIONS[name] for name in list(_FUNCTIONS)[:3]},
    **_POWERS,
    rf"(?:per|for each) (?:doubling|(?:2|two)[- ]?fold{_RISE})": "log2({})",
    rf"(?:per|for each) (?:10|ten)[- ]?fold{_RISE}": "log10({})",
}
_HINGE = re.compile(
    r"(?i)(?P<x>.+?)(?:, *| *\(| +(?=per |for each ))(?P<step>[^(),]+?) "
    rf"(?:(?P<over>over|above|beyond)|under|below) (?P<knot>{_N})(?P<unit>[^(),]*)\)?"
)
_CENTRED = re.compile(rf"(?i)cente?red (?:at|on) (-?{_N})(.*)")
_SUPERSCRIPT = re.compile("[⁻⁰¹²³⁴-⁹]+(?:[·.˙][⁰¹²³⁴-⁹]+)?")
_OPERATOR = re.compile(
    rf"(?i)(?<![a-z])(?:{'|'.join([*_FUNCTIONS, *_POWERS])}|min|max|doubling|fold|cente?red)"
    r"|[-−+*/^]| (?:over|above|beyond|under|below) |squared|cubed"
)
_MOST_OPERATORS = 40


def plain(label: str) -> str:
    """Return the label with one spelling of each bracket, power and operator."""
    label = _SUPERSCRIPT.sub(lambda found: "^" + re.sub("[·˙]", ".", found[0]), label)
    label = unicodedata.normalize("NFKC", label).replace("**", "^").replace("^−", "^-")
    label = re.sub(r"(?<=\d)·(?=\d)", ".", label)
    return " ".join(label.translate(str.maketrans("[]{}×·⋅∗÷–", "()()****/−")).split())


def is_formula(label: str) -> bool:
    """Whether a label has a hinge, sum, power or sign that could pass for a mere qualifier.

    A hinge is a slope on one side of a knot, as in "Age (per year over 60)".
    """
    hinge = _HINGE.fullmatch(text := plain(label))
    is_sum = re.search(rf"[^\d(, ] ?\+ ?{_N}\)*$|\d \+ {_N}\)+$|(?<!m)\)\^|^−[^\W\d]", text)
    is_step = re.search(rf" \+{_N}$", text)  # as in "Age +10"
    return bool((is_sum and not is_step) or (hinge and spellings.step_of(hinge["step"])))


def is_transformed(label: str) -> bool:
    """Whether a label mentions a function, a power or other arithmetic, whatever else it says."""
    words = "|".join([*_FUNCTIONS, *_POWERS, "doubling"])
    found = rf"(?i)(?<![a-z])(?:{words})(?![a-z])|[√∛]|(?<![ (/]m)(?<!10)\^|^1 ?/"
    return bool(re.search(found, plain(label))) or is_formula(label)


def expression(label: str, measure: Callable[[str], str | None]) -> str | None:
    """Translate a label such as "Ln Age, Squared" into an expression of the formula language.

    The result is None if the label has no transform, is only a number, or does not fit the grammar.
    ``measure`` returns the expression for a variable's name, or None if no column has that name.
    """
    text = plain(label)
    if not 0 < len(_OPERATOR.findall(text)) <= _MOST_OPERATORS:
        return None
    found = _Parser(measure).label(text, False)
    return found if found and not _is_number(found) else None


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[-+*/() .\de]+", text) is not None and "e" not in re.sub(_N, "", text)


def _outside(text: str, symbols: str) -> list[int]:
    """Return the positions in ``text`` at which any of ``symbols`` stands outside all brackets.

    The outermost brackets themselves count as outside.
    """
    depth, found = 0, []
    for at, symbol in enumerate(text):
        depth -= symbol == ")"
        found += [at] * (symbol in symbols and not depth)
        depth += symbol == "("
    return found


def _inside(text: str) -> str | None:
    """Return what stands in the brackets that enclose all of ``text``, or None if none do."""
    return text[1:-1].strip() if _outside(text, "()") == [0, len(text) - 1] else None


class _Parser:
    """The module's grammar. Each rule returns the expression for all of its text, or None.

    The rules' argument ``nested`` says that the text stood inside brackets.
    """

    def __init__(self, measure: Callable[[str], str | None]) -> None:
        self.measure = cache(measure)
        self.label = cache(self._label)
        self.sum, self.product = cache(self._sum), cache(self._product)

    def _label(self, text: str, nested: bool) -> str | None:
        """Return the expression for a hinge, a sum, or a quantity with a modifier; else None."""
        if (hinge := _HINGE.fullmatch(text)) and (step := spellings.step_of(hinge["step"])):
            x = self._name(hinge["x"]) if step > 0 and self._is_unit(hinge["unit"]) else None
            beyond = f"{x} - {hinge['knot']}" if hinge["over"] else f"{hinge['knot']} - {x}"
            return x and f"maximum({beyond}, 0)" + f" / {step!r}" * (step != 1)
        return self.sum(text, nested) or next(filter(None, self._modified(text)), None)

    def _modified(self, text: str) -> Iterator[str | None]:
        """Yield the expression for each way to read ``text`` as a quantity and then a modifier.

        A modifier is a phrase such as "squared" or "centred at 60", or a unit. A way that fails
        yields None.
        """
        for at in _outside(text, ",( _-")[::-1]:
            head, rest = text[:at].rstrip(", "), text[at:].lstrip(", _-")
            words, is_apart = _inside(rest) or rest, text[at] == "," or bool(_inside(rest))
            forms = [f for p, f in _MODIFIERS.items() if re.fullmatch(f"(?i){p}", words)]
            if (centred := _CENTRED.fullmatch(words)) and self._is_unit(centred[2]):
                forms = [f"({{}}) - ({centred[1]})"]
            if head and forms:
                x = self.label(head, False) if is_apart else self._operand(head)
                yield x and forms[0].format(x)
            elif head and words and (is_apart or head.endswith(")")) and self._is_unit(words):
                x = None if self._name(head) else self.label(head, False)
                columns = syntax.columns_of([x]) if x else []
                units = (spellings.split_unit(column)[1] for column in columns)
                yield x if all(spellings.allows_unit(words, unit) for unit in units) else None

    @staticmethod
    def _is_unit(words: str) -> bool:
        is_sum = re.match(r" *(\+|[*x] ?\d+(?![\d^]))", words)
        return not is_sum and spellings.step_of(words.strip()) == 1

    def _sum(self, text: str, nested: bool) -> str | None:
        """Return the expression for a product, or a sum with a number on one side; else None."""
        if found := self.product(text, nested):
            return found
        # Outside brackets, a hyphen is a dash or part of a name.
        for at in _outside(text, "+−" + "-" * nested)[::-1]:
            sign, head, rest = text[at].replace("−", "-"), text[:at].strip(), text[at + 1 :].strip()
            if (number := re.fullmatch(rf"({_N}) (\D.*)", rest)) and self._is_unit(number[2]):
                rest = number[1] if sign == "-" else rest
            left, right = head and self.sum(head, nested), self.product(rest, nested)
            if left and right and (_is_number(left) or _is_number(right)):
                return None if self._is_open(head) else f"({left}) {sign} ({right})"
        return None

    def _product(self, text: str, nested: bool) -> str | None:
        """Return the expression for a product, a quotient or one operand of those; else None."""
        if found := self._factor(text):
            return found
        for at in _outside(text, "*/")[::-1]:
            head, rest = text[:at].strip(), text[at + 1 :].strip()
            left, right = head and self.product(head, nested), self._factor(rest)
            # A product of two variables is an interaction, which may have levels.
            if (
                left
                and right
                and (nested or text[at] == "/" or _is_number(left) or _is_number(right))
            ):
                return None if self._is_open(head) else f"({left}) {text[at]} ({right})"
        return None

    def _is_open(self, text: str) -> bool:
        """Whether ``text`` ends in a call such as "log x", which could take in what follows."""
        ends = (text[at + 1 :].strip() for at in [-1, *_outside(text, "+-−*/")])
        ends = (end for end in ends if not end.startswith(("-", "−")))
        return any(not self._power(end) and self._factor(end) for end in ends)

    def _factor(self, text: str) -> str | None:
        """Return the expression for a negation, a power, or a call such as "log x"; else None."""
        if text[:1] in ("-", "−"):
            x = self._factor(text[1:].strip())
            return x and f"-({x})"
        if found := self._power(text):
            return found
        for pattern, form in (_FUNCTIONS | {"square": "({}) ** 2", "cube": "({}) ** 3"}).items():
            joint = r"(?:[- ]transformed)?(?: of(?: the)?)?[ _-]?"
            if called := re.fullmatch(rf"(?i)(?:{pattern}){joint}(?![\d.])(.+)", text):
                is_glued = text[: called.start(1)][-1:].isalpha() and called[1][0].islower()
                if is_glued and not re.fullmatch(r"(?i)ln|log|sqrt", text[: called.start(1)]):
                    continue
                bare = not _outside(called[1], "^") and called[1][0] not in "-−"
                if x := self._operand(called[1]) or (self._factor(called[1]) if bare else None):
                    # In "ln PSA per 10", the step could be the logarithm's or the column's.
                    has_step = x.startswith("(") and x == self._name(called[1])
                    return None if has_step else form.format(x)
        return None

    def _power(self, text: str) -> str | None:
        """Return the expression for an operand, its power, or e to the power of it; else None."""
        if found := self._operand(text):
            return found
        for at in _outside(text, "^")[::-1]:
            head, rest = text[:at].strip(), text[at + 1 :].strip().replace("−", "-")
            exponent = rest if re.fullmatch(f"-?{_N}", rest) else self._operand(rest)
            if head == "e" and exponent:
                return f"exp({exponent})"
            # In "Age (years)^2" the power is the quantity's, and in "BMI kg/m^2" the unit's.
            if exponent and _is_number(exponent) and (base := self._operand(head)):
                return f"({base}) ** ({exponent})"
        return None

    def _operand(self, text: str) -> str | None:
        """Return the expression for a number, a name, a bracketed label or a call; else None."""
        if re.fullmatch(_N, text):
            return repr(float(text))
        if (inner := _inside(text)) is not None:
            return self.label(inner, True) if inner else None
        if found := self._name(text):
            return found
        for at in _outside(text, "(")[-1:]:
            name, inner = text[:at].strip(), _inside(text[at:]) or ""
            if re.fullmatch(r"(?i)p?(min|max)", name) and len(commas := _outside(inner, ",")) == 1:
                sides = inner[: commas[0]], inner[commas[0] + 1 :]
                a, b = (self.label(side.strip(), True) for side in sides)
                return a and b and f"{name.lower().removeprefix('p')}imum({a}, {b})"
            forms = [f for p, f in _FUNCTIONS.items() if re.fullmatch(f"(?i){p}", name)]
            if forms and inner and (x := self.label(inner, True)):
                return forms[0].format(x)
        return None

    def _name(self, text: str) -> str | None:
        """Return the expression for the column that ``text`` names, or None if it is no name."""
        is_whole = text.count("(") == text.count(")") and not _inside(text)
        has_operator = re.search(r"\+|^[-−*/^]|[-−*/^(]$|\^(?<!m\^)(?<!10\^)", text)
        return self.measure(text) if text and is_whole and not has_operator else None
