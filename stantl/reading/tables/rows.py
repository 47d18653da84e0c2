"""Turning a model's rows into terms and reference levels, and noting the rows left out."""

import re
from collections import Counter
from dataclasses import dataclass, field

from stantl.formula.design import is_intercept
from stantl.reading.tables.columns import Model
from stantl.reading.tables.row_kinds import LEVEL_LIKE, MARKED_REFERENCE, STATED_REFERENCE, RowKinds

_SECTION = re.compile(
    r"(?i)(variables|factors|characteristics?|covariates|predictors|effects|demographics|measures"
    r"|parameters|features|findings)$"
)
_SUMMARY = re.compile(r"(?i)[-–\d.,±() ]*(mean|median)[-–\d.,±() ]*(sd|iqr|range)?[-–\d.,±() ]*")
# With both of these among its levels, a factor has few others.
_WHOLE_FACTORS = [
    set(pair.split("/"))
    for pair in [
        "yes/no",
        "male/female",
        "men/women",
        "present/absent",
        "positive/negative",
        "low/high",
        "never/current",
    ]
]
_VARIABLE = re.compile(
    r"(?i)^(age|sex|gender|bmi)\b(?! ?[<>≤≥\d])|\bper\b.*\)|\((yes|[a-zµμ]+/[a-z]+)\)|(\S+ ){4}"
)


@dataclass
class Terms:
    """A model's rows that are terms, by position and name, and what its other rows state."""

    rows: list[int] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    # For a term under a heading, or with a level beside it: that variable, and its own label.
    parts: dict[str, tuple[str, str]] = field(default_factory=dict)
    # Each variable, which may be "", with its reference level.
    references: list[tuple[str, str]] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    count: str = ""  # the sample size, as a row prints it
    # The label and cell of each row that gives a baseline survival or its centre.
    survival: list[tuple[str, str]] = field(default_factory=list)
    absent: list[int] = field(default_factory=list)  # rows of variables that are not in the model
    unnamed: list[int] = field(default_factory=list)  # rows that would be terms, but have no label


def read_terms(model: Model, has_parameter: bool) -> Terms:
    """Return a model's terms and reference levels, with what its other rows state.

    A level's term is named by its variable and its label, joined. ``has_parameter`` says that the
    family has a parameter beside the coefficients, so that a row such as "alpha" is no term.
    """
    sorter = RowKinds(model, has_parameter)
    kinds = sorter.all()
    terms, heading = Terms(), _Heading()
    repeats = Counter(label.name for label in model.labels)
    main = model.column("estimate", "ratio")
    assert main is not None
    for at, (label, kind) in enumerate(zip(model.labels, kinds, strict=True)):
        name = _without_marks(label.name, kind)
        if kind == "count":
            terms.count = main.cells[at]
        if kind == "survival":
            terms.survival.append((f"{name} {label.level}", sorter.main[at]))
        if label.level and name:
            heading = _Heading(name, -1)
        if kind in ("count", "footer", "survival", "absent"):
            tested = kind == "absent" and not model.among_others
            if kind == "absent":
                terms.absent.append(at)
                if name and not label.level:  # it may be a level, or end a factor
                    heading.takes(name, label.indent, kind, False, False)
            terms.left_out += [name] * ((tested or kind == "footer") and bool(name))
            continue
        if label.level:
            variable, own_label, is_level = heading.name, _without_marks(label.level, kind), True
        elif kind == "heading":
            under = range(at + 1, min(_next_heading(kinds, at + 1), len(kinds)))
            rows = [model.labels[k] for k in under if model.labels[k].indent > label.indent]
            section = _is_section(name, [row.name for row in rows])
            heading = _Heading(name, label.indent, is_section=section)
            if stated := STATED_REFERENCE.fullmatch(name):
                heading = _Heading(stated[1], label.indent, [stated[2]])
                terms.references.append((stated[1], stated[2]))
            continue
        elif not name:
            terms.unnamed.append(at)
            continue
        else:
            ahead = "reference" in kinds[at : _next_heading(kinds, at)]
            is_level = heading.takes(name, label.indent, kind, ahead, repeats[label.name] > 1)
            heading.all_repeat &= repeats[label.name] > 1
            variable, own_label = heading.name, name
            if variable and _SUMMARY.fullmatch(name[:80]):  # it describes its heading
                variable, own_label, is_level = "", variable, False
        if kind == "heading":
            continue
        if kind == "reference":
            marked = MARKED_REFERENCE.fullmatch(own_label)
            terms.references.append((variable * is_level, marked[1] if marked else own_label))
            continue
        term = variable + own_label if is_level else own_label
        if variable and not is_intercept(term):
            terms.parts[term] = (variable, own_label)
        terms.rows.append(at)
        terms.names.append(term)
    # A factor that only another model has still shows its reference level.
    if model.among_others:
        used = {"", *(variable for variable, _ in terms.parts.values())}
        terms.references = [pair for pair in terms.references if pair[0] in used]
    # Stata puts the equation before each name in some models: "y:_cons".
    equation = next((n[: -len("_cons")] for n in terms.names if n.endswith(":_cons")), "")
    terms.names = [name.removeprefix(equation) for name in terms.names]
    return terms


def _next_heading(kinds: list[str], at: int) -> int:
    """Return the position of the first heading from row ``at`` on, or at most ``at + 30``."""
    return next((k for k in range(at, min(at + 30, len(kinds))) if kinds[k] == "heading"), at + 30)


def _without_marks(name: str, kind: str) -> str:
    name = re.sub(r"(?<=[^\s⁻]) ?[*†‡§¶ᵃᵇᶜᵈᵉ¹]+$", "", name) if len(name) < 500 else name
    return name.removesuffix(":") if kind == "heading" else name


@dataclass
class _Heading:
    """A row without an estimate, which may be a factor's name or a section's."""

    name: str = ""
    indent: int = 0
    levels: list[str] = field(default_factory=list)
    is_section: bool = False  # of variables, as far as words tell
    indented: bool = False
    has_term: bool = False
    has_reference: bool = False
    ended: bool = False
    all_repeat: bool = True  # its levels so far are another factor's too

    def takes(
        self, name: str, indent: int, kind: str, reference_ahead: bool, repeated: bool
    ) -> bool:
        """Return whether the row ``name`` is a level of this heading, and record it if so.

        ``reference_ahead`` says that a reference level comes before the next heading, and
        ``repeated`` that the label occurs twice or more. The fit, which has the data, checks this
        guess.
        """
        if self.indent < 0 or (self.indented and indent <= self.indent) or is_intercept(name):
            self.name = ""
        if not self.name or re.fullmatch(rf"{re.escape(self.name)} ?\(\d+\)", name):
            return False
        self.indented |= indent > self.indent and not self.has_term
        plainly = repeated or bool(LEVEL_LIKE.fullmatch(name)) or kind == "reference"
        if self.indented:
            # Variables, too, are indented under a section's name, and some have their units.
            taken = plainly or reference_ahead or bool(self.levels) or not self.is_section
        elif not self.levels:
            taken = plainly or reference_ahead
        elif kind == "reference" and self.has_term and not reference_ahead:
            taken = False
        else:
            alike = any(_style(name) == _style(level) for level in self.levels)
            longest = max(len(level.split()) for level in self.levels)
            alike &= len(name.split()) < 3 * longest and not re.search(r"[(,_]", name)
            numbered = all(LEVEL_LIKE.fullmatch(level) for level in self.levels)
            seen = {level.lower() for level in self.levels}
            complete = numbered or any(ends <= seen for ends in _WHOLE_FACTORS)
            complete |= self.all_repeat and len(seen) > 2
            taken = plainly or not self.has_term or (alike and not complete)
            taken |= reference_ahead and not (self.has_reference or self.ended)
            taken |= bool(
                re.fullmatch(
                    r"(?i)missing|unknown|others?|none|very \w+|medium|middle|moderate"
                    r"|intermediate|former",
                    name,
                )
            )
        if taken:
            self.levels.append(name)
            self.has_term |= kind != "reference"
            self.has_reference |= kind == "reference"
        elif self.levels:
            self.levels, self.ended = ["\0"], True
        return taken


def _is_section(name: str, rows: list[str]) -> bool:
    """Whether a heading names a section of variables, and not a factor.

    This is judged by the heading's ``name``, and by the labels ``rows`` indented under it.
    """
    variables = sum(bool(_VARIABLE.search(row[:200])) for row in rows)
    return bool(_SECTION.search(name[-30:])) or 2 * variables >= max(len(rows), 2)


def _style(name: str) -> tuple[bool, ...]:
    """Return features of a label's case and length, which one factor's levels tend to share."""
    return name[0].isupper(), name[0].islower(), len(name) < 3, name.isupper() and len(name) > 2
