"""Step three: a model's rows become terms, levels, baselines, or are left out."""

import re
from collections import Counter
from dataclasses import dataclass, field

from stantl.errors import InputError, clipped
from stantl.formula.design import is_intercept
from stantl.sources.tables import cells
from stantl.sources.tables.columns import Model

_COUNT = re.compile(r"(?i)n|(no\.? |number |num\.? ?)?(of )?obs(ervations|\.)?|sample size")
_FOOTER = re.compile(
    r"(?i)(adj\w*\.? |pseudo[ -]|within |mcfadden\S* |nagelkerke\S* )?r[ -]?(2|²|\^2|sq\w*\.?).*"
    r"|[abq]ic|(akaike|bayesian) inf.*|rmse|totals?|f([ -]stat\w*)?|log\.?[ -]?lik\w*\.?|deviance"
    r"|residual st.*|(notes?|source|signif\w*\.?( codes)?):.*|[*#†‡].*|-+|chi2|ll|auc"
    r"|c[- ](index|stat\w*)|concordance|(num\. |no\. of |number of )?(events|groups|clusters).*"
)
_ANCILLARY = re.compile(
    r"(?i)/\w+|log\((theta|scale)\)|(sd|cor)__.*|(sd|cor|var)\(.*\)|lp__|\w+ (var|cov)|mean_ppd"
    r"|log-posterior|lprior|sigma_[ue]|ln_?alpha"
)
# These are a family's own parameter only where nothing tests them, or the source says so.
_PARAMETERS = {"alpha", "sigma", "scale", "dispersion", "theta", "shape", "phi", "nu"}
_LEVEL_LIKE = re.compile(r"(?i)[<>≤≥=\s]*\d.*|yes|no|true|false|[ivx]+\+?|present|absent|q\d")
_STATA_BASE = re.compile(r"(^|#)(\d+b?|c)?[bo]\.")
_STATED_REFERENCE = re.compile(
    r"(?i)(.+?),? *[(\[] *(?:ref\w*\.?(?: (?:group|category|level))?|vs\.?|versus)[ :=]+(.+)[)\]]"
)
_MARKED_REFERENCE = re.compile(r"(?i)(.+?) *[(\[](?:ref\.?|reference|base|baseline|referent)[)\]]")


@dataclass
class Terms:
    """The rows that are terms, and what the others said."""

    rows: list[int] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    # For a term under a heading, or with a level beside it: that variable, and its own label.
    parts: dict[str, tuple[str, str]] = field(default_factory=dict)
    references: list[tuple[str, str]] = field(default_factory=list)  # the variable may be ""
    left_out: list[str] = field(default_factory=list)
    count: str = ""


def read_terms(model: Model, where: str, has_parameter: bool) -> Terms:
    """Sort the rows. ``has_parameter`` says that the family has one beside the coefficients."""
    kinds = _Kinds(model, has_parameter).all()
    terms, heading = Terms(), _Heading()
    repeats = Counter(label.name for label in model.labels)
    main = model.column("estimate", "ratio")
    assert main is not None
    for at, (label, kind) in enumerate(zip(model.labels, kinds, strict=True)):
        name = _without_marks(label.name, kind)
        if kind == "count":
            terms.count = main.cells[at]
        if kind in ("count", "footer", "absent"):
            terms.left_out += [name] * (kind == "footer" and bool(name))
            continue
        if label.level:
            heading = _Heading(name, -1) if name else heading
            variable, own_label, is_level = heading.name, label.level, True
        elif kind == "heading":
            heading = _Heading(name, label.indent)
            if stated := _STATED_REFERENCE.fullmatch(name):
                heading = _Heading(stated[1], label.indent, [stated[2]])
                terms.references.append((stated[1], stated[2]))
            continue
        elif not name:
            raise InputError(
                f"{where}, row {label.line + 1} has the estimate {clipped(main.cells[at])} but no "
                "term name."
            )
        else:
            ahead = "reference" in kinds[at : _next_heading(kinds, at)]
            is_level = heading.takes(name, label.indent, kind, ahead, repeats[label.name] > 1)
            variable, own_label = heading.name, name
        if kind == "heading":
            continue
        if kind == "reference":
            marked = _MARKED_REFERENCE.fullmatch(own_label)
            terms.references.append((variable * is_level, marked[1] if marked else own_label))
            continue
        term = variable + own_label if is_level else own_label
        if variable and not is_intercept(term):
            terms.parts[term] = (variable, own_label)
        terms.rows.append(at)
        terms.names.append(term)
    # Stata puts the equation before each name in some models: "y:_cons".
    equation = next((n[: -len("_cons")] for n in terms.names if n.endswith(":_cons")), "")
    terms.names = [name.removeprefix(equation) for name in terms.names]
    return terms


def _next_heading(kinds: list[str], at: int) -> int:
    return next((k for k in range(at, min(at + 30, len(kinds))) if kinds[k] == "heading"), at + 30)


def _without_marks(name: str, kind: str) -> str:
    name = re.sub(r"(?<=\S) ?[*†‡§¶ᵃᵇᶜᵈᵉ]+$", "", name) if len(name) < 500 else name
    return name.removesuffix(":") if kind == "heading" else name


@dataclass
class _Heading:
    """A row without an estimate, which may be a factor's name or a section's."""

    name: str = ""
    indent: int = 0
    levels: list[str] = field(default_factory=list)
    indented: bool = False
    has_term: bool = False

    def takes(
        self, name: str, indent: int, kind: str, reference_ahead: bool, repeated: bool
    ) -> bool:
        """Whether a row is one of its levels. The fit, which has the data, checks this guess."""
        if self.indent < 0 or (self.indented and indent <= self.indent) or is_intercept(name):
            self.name = ""
        if not self.name or re.fullmatch(rf"{re.escape(self.name)} ?\(\d+\)", name):
            return False
        self.indented |= indent > self.indent
        plainly = repeated or bool(_LEVEL_LIKE.fullmatch(name)) or kind == "reference"
        if self.indented:
            # Variables, too, are indented under a section's name, and some have their units.
            taken = plainly or reference_ahead or bool(self.levels) or not _is_section(self.name)
        elif not self.levels:
            taken = plainly or reference_ahead
        elif kind == "reference" and self.has_term and not reference_ahead:
            taken = False
        else:
            alike = any(_style(name) == _style(level) for level in self.levels)
            taken = plainly or not self.has_term or (alike and not re.search(r"[(,_]", name))
        if taken:
            self.levels.append(name)
            self.has_term |= kind != "reference"
        elif self.levels:
            self.levels = ["\0"]  # the factor has ended
        return taken


def _is_section(name: str) -> bool:
    pattern = r"(?i)(variables|factors|characteristics|covariates|predictors|effects|demographics)$"
    return bool(re.search(pattern, name))


def _style(name: str) -> tuple[bool, ...]:
    return name[0].isupper(), name[0].islower(), len(name) < 3, name.isupper() and len(name) > 2


class _Kinds:
    """What each row is: term, reference, heading, count, footer, or absent from this model."""

    def __init__(self, model: Model, has_parameter: bool) -> None:
        self.model, self.has_parameter = model, has_parameter
        columns = [c for c in model.columns if c.role in ("estimate", "ratio")]
        self.ratios = model.column("estimate") is None
        rows = range(len(model.labels))
        self.main = [next((c.cells[k] for c in columns if c.cells[k]), "") for k in rows]
        self.uncertain = [self._has(k, "se", "interval", "variance") for k in rows]
        self.with_se = any(
            has and not _FOOTER.fullmatch(label.name[:200])
            for has, label in zip(self.uncertain, model.labels, strict=True)
        )
        self.tested = [self._has(k, "z", "wald", "statistic", "p", in_estimate=False) for k in rows]
        self.with_tests = any(self.tested)

    def _has(self, at: int, *roles: str, in_estimate: bool = True) -> bool:
        parts = cells.shape(self.main[at]) if in_estimate else None
        return bool(parts and (parts.single or parts.pair)) or any(
            cells.shape(c.cells[at]) for c in self.model.columns if c.role in roles
        )

    def all(self) -> list[str]:
        """The kind of each row."""
        kinds: list[str] = []
        ended = False
        for at in range(len(self.main)):
            kinds.append(self._kind(at, ended))
            ended |= kinds[-1] == "count" and self.with_se and at > 0
        structured = "reference" in kinds or any(a.level or a.indent for a in self.model.labels)
        for at, kind in enumerate(kinds):
            if kind == "blank":
                kinds[at] = self._blank(at, kinds, structured)
        return kinds

    def _kind(self, at: int, ended: bool) -> str:
        label, cell = self.model.labels[at], self.main[at]
        name, parts = label.name[:200], cells.shape(cell)
        if re.fullmatch(r"\.{2,}|…|⋮", name):
            return "term"  # a print that was cut short; its cells are refused
        lower = name.lower()
        if _ANCILLARY.fullmatch(name) or (
            lower in _PARAMETERS
            and (self.has_parameter or (self.with_tests and not self.tested[at]))
        ):
            return "footer"
        if self._is_reference(at):
            return "reference"
        # Without standard errors, only the longer words are sure not to be terms.
        statistic = not self.uncertain[at] if self.with_se else len(name) > 5 or not cell
        if statistic and _COUNT.fullmatch(name) and parts:
            return "count"
        if lower in ("total", "totals", "sum") and self._is_total(at):
            return "footer"
        fact = self.with_se and parts and name.endswith(":")
        if statistic and (ended or fact or _FOOTER.fullmatch(name)):
            return "footer"
        if cells.is_missing(cell) and not self.uncertain[at]:
            return "blank"
        prose = name.count(" ") > 1 and not re.search(r"\d", cell)
        stated = self.with_se and cell.lower() in ("yes", "no", "x", "✓")
        return (
            "footer"
            if (statistic and (prose or stated)) or (prose and not self.with_se)
            else "term"
        )

    def _is_reference(self, at: int) -> bool:
        label, cell = self.model.labels[at], self.main[at]
        if _STATA_BASE.search(label.name):
            return False  # the name says so itself
        if any(cells.is_reference(c.cells[at]) for c in self.model.columns):
            return True
        if (
            _MARKED_REFERENCE.fullmatch((label.level or label.name)[:200])
            and not self.uncertain[at]
        ):
            return True
        parts = cells.shape(cell)
        if not (parts and parts.head and self.with_se) or is_intercept(label.name):
            return False
        null = parts.head.value == self.ratios
        return null and not self.uncertain[at] and bool(self.ratios or label.level or label.indent)

    def _is_total(self, at: int) -> bool:
        heads = [p.head for p in map(cells.shape, self.main[: at + 1]) if p and p.head]
        if not cells.shape(self.main[at]) or (self.with_se and not self.uncertain[at]):
            return True
        low, high = sum(h.low for h in heads[:-1]), sum(h.high for h in heads[:-1])
        slack = 1e-5 * sum(abs(h.value) for h in heads)
        return len(heads) > 1 and low - slack <= heads[-1].high and heads[-1].low <= high + slack

    def _blank(self, at: int, kinds: list[str], structured: bool) -> str:
        """A row without numbers is a heading, a baseline, a term that was dropped, or a remark."""
        labels, cell = self.model.labels, self.main[at]
        label, below = labels[at], labels[at + 1] if at + 1 < len(labels) else None
        above = next(
            (k for k in range(at - 1, max(at - 30, -1), -1) if kinds[k] == "heading"), None
        )
        dashed = bool(cell) and not re.search(r"\w", cell) and cell != "."
        leads = below is not None and kinds[at + 1] not in ("footer", "count")
        nested = above is not None and label.indent > labels[above].indent
        if label.level or nested or (above == at - 1 and leads and (dashed or not cell)):
            # The baseline is the level without numbers, unless the whole factor has none.
            family = [k for k in range(max(at - 1, 0), min(at + 2, len(kinds))) if k != at]
            alone = self.model.among_others and not any(cells.shape(self.main[k]) for k in family)
            if not cell and not (label.level or nested) and kinds[at + 1] != "term":
                return "heading"
            if cell and not dashed and cell != ".":
                return "absent" if self.model.among_others else "term"
            return "absent" if alone else "reference"
        if below and leads and not cell:
            opens = below.indent > label.indent or kinds[at + 1] in ("blank", "reference")
            numbered = below.name.startswith((label.name + "(", label.name + " ("))
            if opens or numbered or _LEVEL_LIKE.fullmatch(below.name[:200]) or self.tested[at]:
                return "heading"
        if self.model.among_others:
            return "absent" if cell or not structured else "heading"
        if not label.name or (
            not cell and (label.name.count(" ") > 1 or (not leads and structured))
        ):
            return "footer"
        if dashed and self.ratios:
            return "reference"
        return "heading" if not cell and (structured or self.ratios) else "term"
