"""What each row of a model is: a term, a reference level, a heading, or none of the model."""

import re

from stantl.formula.design import is_intercept
from stantl.reading.tables import cells
from stantl.reading.tables.columns import Model

_COUNT = re.compile(r"(?i)n|(no\.? |number |num\.? ?)?(of )?obs(ervations|\.)?|sample size")
_FOOTER = re.compile(
    r"(?i)(adj\w*\.? |pseudo[ -]|within |mcfadden\S* |nagelkerke\S* )?r[ -]?(2|²|\^2|sq\w*\.?).*"
    r"|[abq]ic|(akaike|bayesian) inf.*|rmse|totals?|f([ -]stat\w*)?|log\.?[ -]?lik\w*\.?|deviance"
    r"|residual st.*|(notes?|source|signif\w*\.?( codes)?):.*|[*#†‡].*|-+|chi2|ll|auc"
    r"|c[- ](index|stat\w*)|concordance|(num\. |no\. of |number of )?(events|groups|clusters).*"
)
# Words of a statistic of the whole fit, wherever they stand in a label.
_STATISTIC = re.compile(
    r"(?i)(?<!\w)(r ?(\^?2|²|-?squared?)|[ab]ic|au(ro)?c|c[- ](index|stat\w*)|likelihood|deviance"
    r"|hosmer|goodness|chi[- ]?(\^?2|squared?)|χ ?(\^?2|²)|icc|brier|(model|overall) (fit|p|f)"
    r"|(variance|variation) explained|explained varia\w+|of the (final |full )?model|nagelkerke"
    r"|durbin|(p[- ]?(value)?|test) ?(for )?(linear )?(trend|interaction|heterogeneity)|(number"
    r"|no\.?) of (cases|deaths"
    r"|patients|subjects|participants))(?!\w)"
)
# These have intervals of their own, so only their words tell them from terms.
_WITH_INTERVAL = re.compile(
    r"(?i)((apparent|optimism\S*|corrected|harrell\S*|uno\S*|model) )*(c[- ](index|stat\w*)"
    r"|concordance|au(ro)?c|area under (the )?(roc|receiver|curve)[\w ]*|brier score|icc|mor"
    r"|median odds ratio|calibration slope|r ?(\^?2|²))( ?\(.*\))?|.*\b(level|random|residual"
    r"|between|within)\b.*\b(variance|sd)\b.*|variance( (of|between|within) .*)?|[στ](\^?2|²|00).*"
)
# No row under such a heading is a term.
_LAST_SECTION = re.compile(
    r"(?i)(random[- ](effects?|part|intercepts?)|variance components?|model (fit|statistics|summary"
    r"|performance|diagnostics)|(goodness[- ]of[- ])?fit( statistics)?|variables not in)\b.*"
)
BASELINE_SURVIVAL = re.compile(
    r"(?i)(?<!\w)(base-?line (\d\S* )?(cumulative |event-free )?(sub-?distribution )?"
    r"(survival|hazard|survivor|(?<=cumulative )incidence|cif\b)"
    r"|(average|mean) (\d\S* )?survival (at|prob)|s_?[0₀o](?= ?[(=]|$| at )|[hλ]_?[0₀] ?\()"
)
# The value of the linear predictor at which a baseline survival holds.
CENTRE = re.compile(
    r"(?i)(?<!\w)(?:(?:mean|average)(?: of)?(?: the)? (?:linear predictor|lp\b|prognostic index"
    r"|pi\b|x ?(?:β|b\b|beta)|sum\b|\(?coefficients? ?[×x*] ?values?\)?)"
    r"|cent(?:e?r|er)ing (?:constant|value)|cent(?:re"
    r"|er)(?= ?= ?-?\d*[.,]\d)"
    r"|(?:linear predictor|lp|prognostic index|pi)(?: was| is)? cent(?:e?r|er)ed (?:at|on|by))"
)
_TIME = re.compile(r"(?i)(at )?[\d.]+[- ](year|month|week|day)s?")
ANCILLARY = re.compile(
    r"(?i)/\w+|log\((theta|scale)\)|(sd|cor)__.*|(sd|cor|var)\(.*\)|lp__|\w+ (var|cov)|mean_ppd"
    r"|log-posterior|lprior|sigma_[ue]|ln_?alpha"
)
# These are a family's own parameter only where nothing tests them, or the source says so.
_PARAMETERS = {"alpha", "sigma", "scale", "dispersion", "theta", "shape", "phi", "nu"}
LEVEL_LIKE = re.compile(r"(?i)[<>≤≥⩽⩾=\s]*\d.*|yes|no|true|false|[ivx]+\+?|present|absent|q\d")
_STATA_BASE = re.compile(r"(^|#)(\d+b?|c)?[bo]\.")
STATED_REFERENCE = re.compile(
    r"(?i)(.+?),? *[(\[] *(?:ref\w*\.?(?: (?:group|category|level))?|vs\.?|versus)[ :=]+(.+)[)\]]"
)
MARKED_REFERENCE = re.compile(r"(?i)(.+?) *[(\[](?:ref\.?|reference|base|baseline|referent)[)\]]")


class RowKinds:
    """Sorts rows into term, reference, heading, count, survival, footer and absent."""

    def __init__(self, model: Model, has_parameter: bool) -> None:
        self.model, self.has_parameter = model, has_parameter
        columns = [c for c in model.columns if c.role in ("estimate", "ratio")]
        self.ratios = model.column("estimate") is None
        self.untitled = not any(column.header.mentions for column in columns)
        rows = range(len(model.labels))
        self.main = [next((c.cells[k] for c in columns if c.cells[k]), "") for k in rows]
        self.uncertain = [self._has(k, "se", "interval", "variance") for k in rows]
        self.with_se = any(
            has and not _FOOTER.fullmatch(label.name[:200])
            for has, label in zip(self.uncertain, model.labels, strict=True)
        )
        self.tested = [self._has(k, "z", "wald", "statistic", "p", in_estimate=False) for k in rows]
        self.with_tests = any(self.tested)
        self.marks_references = False

    def _has(self, at: int, *roles: str, in_estimate: bool = True) -> bool:
        """Whether row ``at`` has a number in a column with one of these roles.

        With ``in_estimate``, a bracketed number or an interval in the estimate's cell counts too.
        """
        parts = cells.shape(self.main[at]) if in_estimate else None
        return bool(parts and (parts.single or parts.pair)) or any(
            cells.shape(c.cells[at]) for c in self.model.columns if c.role in roles
        )

    def all(self) -> list[str]:
        """Return the kind of each of the model's rows, such as "term", "reference" or "heading"."""
        kinds: list[str] = []
        ended = closed = False
        for at, label in enumerate(self.model.labels):
            kind = self._kind(at, ended)
            if kind in ("blank", "footer") and not label.shows and "term" in kinds[-50:]:
                closed |= bool(_LAST_SECTION.fullmatch(label.name[:200]))
            closed &= not label.name.lower().startswith("fixed")
            kinds.append("footer" if closed and kind != "count" else kind)
            ended |= kinds[-1] == "count" and self.with_se and at > 0
        self.marks_references = "reference" in kinds
        structured = self.marks_references or any(a.level or a.indent for a in self.model.labels)
        for at, kind in enumerate(kinds):
            if kind == "blank":
                kinds[at] = self._blank(at, kinds, structured)
        return kinds

    def _kind(self, at: int, ended: bool) -> str:
        """Return the kind of row ``at``, or "blank" if it lacks an estimate and `_blank` must tell.

        ``ended`` says that the row of the sample size has passed, so statistics of the fit follow.
        """
        label, cell = self.model.labels[at], self.main[at]
        name, parts = label.name[:200], cells.shape(cell)
        if re.fullmatch(r"\.{2,}|…|⋮", name):
            return "term"  # a print that was cut short; its cells are refused
        lower = name.lower()
        if ANCILLARY.fullmatch(name) or (
            lower in _PARAMETERS
            and (self.has_parameter or (self.with_tests and not self.tested[at]))
        ):
            return "footer"
        if re.fullmatch(r"(?i)p[- ]?value", (label.level or name)[:20]):
            return "footer"
        if self._is_baseline(at):
            return "survival"
        if (
            not label.level
            and not self.tested[at]
            and _WITH_INTERVAL.fullmatch(name)
            and self.with_se
        ):
            return "footer"
        if cells.is_absent(cell):
            return "absent"
        if self._is_reference(at):
            return "reference"
        # Without standard errors, only the longer words are sure not to be terms.
        statistic = not cell or (not self.uncertain[at] if self.with_se else len(name) > 5)
        if statistic and _COUNT.fullmatch(name) and parts:
            return "count"
        if lower in ("total", "totals", "sum") and self._is_total(at):
            return "footer"
        fact = self.with_se and parts and name.endswith(":")
        worded = _STATISTIC.search(name) and (self.with_se or not self.tested[at])
        if statistic and (ended or fact or worded or _FOOTER.fullmatch(name)):
            return "footer"
        if not parts and "=" in cell and re.match(r"(?i)(adj\S* )?[^\W\d]\S{0,3} ?=", cell):
            return "footer"
        # A heading's own test may be printed in any column.
        if cells.is_missing(cell) and (not self.uncertain[at] or self._opens(at)):
            return "blank"
        in_words = cell and not re.search(r"\d", cell)
        remark = statistic if self.with_se else name.count(" ") > 1
        return "footer" if in_words and remark else "term"

    def _is_baseline(self, at: int) -> bool:
        """Whether a row gives a baseline survival, or the centre that goes with it."""
        name, filled = self.model.labels[at].name[:200], re.search(r"\d", self.main[at])
        if BASELINE_SURVIVAL.search(name):
            return bool(filled or re.search(r"= ?0?[.,]\d", name))
        if filled and _TIME.fullmatch(name):  # one of several, under a heading
            above = (label.name[:200] for label in self.model.labels[max(at - 30, 0) : at][::-1])
            heading = next((text for text in above if not _TIME.fullmatch(text)), "")
            return bool(BASELINE_SURVIVAL.search(heading) and "surviv" in heading.lower())
        # "Mean PI" and "Centre" are also predictors, which have an interval or a test.
        bare = filled and self.with_se and not (self.uncertain[at] or self.tested[at])
        spelled_out = filled and re.search(r"(?i)linear predictor|prognostic index|coeff|sum", name)
        centre = CENTRE.match(name) or (
            name.lower() in ("centre", "center") and not self.model.labels[at].level
        )
        return bool(centre and (bare or spelled_out))

    def _opens(self, at: int) -> bool:
        """Whether the next row is indented under this one."""
        label, *below = self.model.labels[at : at + 2]
        return bool(below and label.name and not label.level and below[0].indent > label.indent)

    def _is_reference(self, at: int) -> bool:
        """Whether row ``at`` is a reference level: marked so, or a bare 0 (1 for ratios)."""
        label, cell = self.model.labels[at], self.main[at]
        if _STATA_BASE.search(label.name):
            return False  # the name says so itself
        if any(cells.is_reference(c.cells[at]) for c in self.model.columns):
            return True
        if MARKED_REFERENCE.fullmatch((label.level or label.name)[:200]) and not self.uncertain[at]:
            return True
        parts = cells.shape(cell)
        if not (parts and parts.head and self.with_se) or is_intercept(label.name):
            return False
        if parts.head.value == 1 and self.untitled and not self.uncertain[at]:
            return True
        null = parts.head.value == self.ratios
        if null and (label.level or label.indent) and not self.tested[at]:
            # SAS gives a reference level an error of zero.
            others = (c.cells[at] for c in self.model.columns if c.role in ("se", "interval"))
            numbers = set(map(float, re.findall(r"\d*\.?\d+", " ".join([cell, *others])[:200])))
            if numbers <= {0.0, float(self.ratios)}:
                return True
        return null and not self.uncertain[at] and bool(self.ratios or label.level or label.indent)

    def _is_total(self, at: int) -> bool:
        """Whether row ``at``, labelled as a total, really is one and not a term of that name.

        It is if it lacks a number or the others' standard error, or if it sums the rows above.
        """
        heads = [p.head for p in map(cells.shape, self.main[: at + 1]) if p and p.head]
        if not cells.shape(self.main[at]) or (self.with_se and not self.uncertain[at]):
            return True
        low, high = sum(h.low for h in heads[:-1]), sum(h.high for h in heads[:-1])
        slack = 1e-5 * sum(abs(h.value) for h in heads)
        return len(heads) > 1 and low - slack <= heads[-1].high and heads[-1].low <= high + slack

    def _blank(self, at: int, kinds: list[str], structured: bool) -> str:
        """Return the kind of a row without an estimate, judged by the rows around it.

        It may be a heading, a reference level, absent from this model, a footer, or a term that was
        dropped. ``structured`` says that the table shows levels, indents or reference levels.
        """
        label, cell, model = self.model.labels[at], self.main[at], self.model
        dashed = bool(cell) and not re.search(r"\w", cell) and cell != "."
        leads = kinds[at + 1 : at + 2] not in ([], ["footer"], ["count"])
        states = not (label.shows or label.level) and STATED_REFERENCE.fullmatch(label.name[:300])
        if leads and (dashed or not cell) and (self._opens(at) or states):
            return "heading"
        if label.shows and model.among_others:  # another model says what it is
            return "reference" if label.shows == "reference" else "absent"
        if not (label.name or label.level):
            return "footer"
        if kind := self._blank_level(at, kinds, dashed, leads):
            return kind
        if leads and (not cell or self.tested[at]) and self._has_levels(at, kinds):
            return "heading"
        # It was counted or tested, so it is a variable, which this model does not have.
        if (label.counted and not cell) or (self.tested[at] and dashed):
            return "absent"
        if model.among_others:
            return "absent" if cell or not structured else "heading"
        if not cell and leads and (self.tested[at] or kinds[at + 1] == "blank"):
            return "heading"
        if not cell and (label.name.count(" ") > 1 or (not leads and structured)):
            return "footer"
        if dashed and self.ratios:
            return "reference"
        return "heading" if not cell and (structured or self.ratios) else "term"

    def _has_levels(self, at: int, kinds: list[str]) -> bool:
        """Whether the next row is plainly the first level of this one."""
        label, below = self.model.labels[at : at + 2]
        numbered = below.name.startswith((label.name + "(", label.name + " ("))
        plain = LEVEL_LIKE.fullmatch(below.name[:200]) and not LEVEL_LIKE.fullmatch(
            label.name[:200]
        )
        return bool(numbered or plain or kinds[at + 1] == "reference")

    def _blank_level(self, at: int, kinds: list[str], dashed: bool, leads: bool) -> str | None:
        """Return the kind of a row without an estimate, if it stands where a factor's level does.

        Return None if it does not. ``dashed`` says that its cell holds a dash, and ``leads`` that
        the next row is in the table's body.
        """
        labels, cell = self.model.labels, self.main[at]
        label, earlier = labels[at], range(at - 1, max(at - 30, -1), -1)
        above = next((k for k in earlier if kinds[k] == "heading"), None)
        nested = above is not None and label.indent > labels[above].indent
        placed = label.level or (nested and (cell or not self.marks_references))
        if not (placed or (above == at - 1 and leads and (dashed or not cell))):
            return None
        if cell and not dashed and cell != ".":
            return "absent" if self.model.among_others else "term"
        if not (cell or placed or label.counted) and kinds[at + 1] != "term":
            return "heading"
        # The reference is the level without numbers, unless its neighbours have none either.
        beside = [k for k in (at - 1, at + 1) if 0 <= k < len(kinds)]
        alone = not any(cells.shape(self.main[k]) for k in beside)
        return "absent" if alone and (self.model.among_others or label.counted) else "reference"
