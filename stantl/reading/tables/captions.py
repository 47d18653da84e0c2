"""What the text around a table says of its model."""

import re
from dataclasses import dataclass, field

# Each is how some software announces the model; prose seldom has these forms.
_FAMILIES = {
    "other": r"link ?= ?\"?(probit|cloglog|cauchit|inverse)|probit regression|model: *,?(probit"
    r"|mnlogit)"
    r"|link function:? *,?(probit|cloglog|inverse|cauchit)|(multinomin?al|ordered"
    r"|ordinal) logi\w+ regression"
    r"|zero-inflated \w+|family ?= ?gamma|survreg\(|polr\(|\w+aftfitter|binomial\(\"?(probit"
    r"|cloglog|log\b)"
    r"|binomial\(link ?= ?\"?(log\b|identity)|model family: *,?gamma|cumulative logit"
    r"|accelerated[- ]failure[- ]time|lifereg procedure|\btime ratios?\b|acceleration factors?",
    "fine_gray": r"\bcrr\(|^two-sided p-values:|^\W*stcrreg |^competing-risks regression  ",
    "cox": r"coxph\(|coxphfitter|^\W*stcox |cox regression (--|with)|phreg",
    "negative_binomial": r"glm\.nb\(|negative ?binomial ?(\(|regression|family)|^\W*nbreg "
    r"|(model|family|distribution):? *,?(negative ?binomial|negbinomial)",
    "poisson": r"family ?[=:] *,?\"?(quasi)?poisson|^\W*poisson |poisson regression  "
    r"|model: *,?poisson"
    r"|distribution +poisson",
    "bernoulli": r"family ?[=:] *,?\"?((quasi)?binomial|bernoulli)|^\W*logi(t|stic) (?!reg)"
    r"|model: *,?logit|^(logit\b|log[- ]odds|(log|ln) ?\((odds|\w+ ?/ ?\(?1 ?- ?\w+))[^=\n]*= *$"
    r"|logistic regression  |logistic procedure|for (quasi)?binomial family"
    r"|variables in the equation"
    r"(?=[\s\S]*constant)",
    "gaussian": r"\blm\(formula|^\. *reg(ress)? |model: *,?[owg]ls|family ?[=:] *,?\"?gaussian"
    r"|the reg procedure|residual standard error:|for gaussian family",
}
_COUNT = (
    r"(?:number of obs(?:ervations)?(?: used)?|no\. observations|^ *n(?==))"
    r" *[:=]?[ ,]*(\d[\d,]*\d|\d)"
)
_BRACKETS = {
    "se": r"(?:standard errors?|std\.? ?err\w*\.?|\bs\.?e\.?s?)",
    "z": r"\b[tz](?:[- ]?(?:stat\w*|values?|ratios?|scores?))",
    "p": r"\bp(?:[- ]?values?)",
}
_IN_BRACKETS = (
    r"\W*(?:[\w,.-]+ ){0,8}?(?:in|between|within) (?:the )?(?:square |round )?(?:paren|bracket)"
)
# An offset in R's call, in Stata's command or its table's last row, or in SAS's header.
_OFFSET = (
    r"\boffset ?\(\s*([^\s,]+)|\boffset ?= ?([^\s,]+)|^\W*\. .*, .*\b(?:exp|off)\w*\((\w+)\)"
    r"|^ *(\S+) *\|? +1 +\((?:exposure|offset)\)|offset variable +(\S+)"
)
_WHOLE_CALL = r"\b(?:glm(?:\.nb)?|lm|coxph)\(formula|^\. *(?:poisson|nbreg|glm|logit|logistic) "
_TRANSFORM = re.compile(
    r"(?<![\w.(])(?:log\w*|sqrt|exp|abs|pm(?:in|ax)|I)\((?:[^()]|\([^()]*\))*\)"
)
_NEW_MODEL = re.compile(
    r"^\s*(Call:|\. \w|<lifelines|.*Regression Results\s*$|.*The \w+ Procedure\s*$)"
)


@dataclass
class Caption:
    """What the text around a table states. None means that it does not say."""

    family: str | None = None
    unsupported: str | None = None  # the words that name a model which no family here is
    n: int | None = None
    dof: int | None = None
    sigma: float | None = None
    ratios: bool | None = None
    se_of_ratio: bool | None = None
    bracket: str | None = None
    conf_level: float | None = None
    event: tuple[str, str] | None = None
    effect_coded: bool | None = None
    cut_short: bool = False
    offsets: list[str] | None = None
    of_model: bool = False  # the text speaks of a regression
    title: str = ""  # the lines just before the table
    notes: str = ""  # the lines just after the table
    near: list[str] = field(default_factory=list)  # title, the table's last lines, and notes
    transforms: dict[str, str] = field(default_factory=dict)  # that only the call shows, by column

    def as_called(self, name: str) -> str:
        """Return a term's name with the call's transforms, since rms prints log(bili) as bili."""
        return " * ".join(self.transforms.get(part, part) for part in name.split(" * "))


def read_caption(before: list[str], inside: list[str], after: list[str]) -> Caption:
    """Return what the text around a table states of its model, such as the family and n.

    ``before`` has the lines since the last table, ``inside`` the table's lines, and ``after`` those
    that follow it, which are read up to the start of the next model.
    """
    starts = [at for at, line in enumerate(before) if _NEW_MODEL.match(line[:200])]
    sas = [at for at in starts if "Procedure" in before[at]]
    start = (
        sas[0]
        if sas
        else max(starts[-1] - 8 * ("Results" in before[starts[-1]]), 0)
        if starts
        else 0
    )
    end = next((at for at, line in enumerate(after) if _NEW_MODEL.match(line[:200])), len(after))
    near = "\n".join(line[:400] for line in [*before[-4:], *inside[-12:], *after[:end][:8]])
    text = "\n".join(
        line[:400] for line in [*before[start:][-150:], *inside[-30:], *after[:end][:25]]
    )

    def find(pattern: str, within: str = text) -> re.Match[str] | None:
        return re.search(pattern, within, re.IGNORECASE | re.MULTILINE)

    def number(pattern: str) -> float | None:
        found = find(pattern + r" *(\d*\.?\d+(?:e[-+]?\d+)?)")
        return float(found[1]) if found and 0 < float(found[1]) < 1e15 else None

    caption = Caption()
    for family, pattern in _FAMILIES.items():
        if found := find(pattern):
            caption.family, caption.unsupported = (
                (None, found[0]) if family == "other" else (family, None)
            )
            break
    if count := find(_COUNT):
        caption.n = int(count[1].replace(",", "")[:15]) or None
    dof = number(r"residual (?:deviance|standard error): +\S+ +on")
    caption.dof = int(dof) if dof else None
    if caption.family == "gaussian" and not find(r"weighted residuals|weights ?=|\[[ap]w"):
        caption.sigma = number(r"(?:residual standard error:|root mse *=?)")
    noted = [(kind, find(words + _IN_BRACKETS, near)) for kind, words in _BRACKETS.items()]
    in_round = [kind for kind, found in noted if found and "paren" in found[0].lower()]
    caption.bracket = next(iter(in_round or [kind for kind, found in noted if found]), None)
    if find(r"exponentiated coef", near):
        caption.ratios = caption.se_of_ratio = True  # as esttab prints them
    elif find(r"(?<!log )(?<!log-)(odds|hazard|rate) ratios?", near):
        caption.ratios = True
    if conf_level := find(r"\b(80|89|9[059]) ?% (?:ci\b|conf|cred)", near):
        caption.conf_level = int(conf_level[1]) / 100
    if event := find(r"probability modeled is (\w+) ?= ?'?([^'\n]+?)'?\.? *$"):
        caption.event = event[1], event[2]
    if design := find(r"class level information\s+.*design[\s\S]*?(?:model conv|\Z)"):
        caption.effect_coded = bool(re.search(r"\s-1\b", design[0]))
    if offset := find(_OFFSET):
        caption.offsets = [next(filter(None, offset.groups()))]
    elif find(_WHOLE_CALL):
        caption.offsets = []
    if call := find(
        r"\b(?:cph|lrm|ols|orm|(?-i:Glm))\(formula =[^~]*~([\s\S]{0,2000}?)(?:data ?=|\n\n|\Z)"
    ):
        for called in _TRANSFORM.finditer(" ".join(call[1].split())):
            columns = set(re.findall(r"(?<![\w.])[^\W\d][\w.]*+(?! ?[(=])", called[0]))
            caption.transforms |= dict.fromkeys(columns if len(columns) == 1 else (), called[0])
    caption.of_model = bool(find(r"regression|coefficient|(odds|hazard|rate|risk) ratio|β"))
    caption.title, caption.notes = (
        " ".join(line[:600] for line in part) for part in (before[-4:], after[:end][:8])
    )
    caption.near = [*before[-4:], *inside[-4:], *after[:end][:8]]
    caption.cut_short = bool(find(r"reached .*max\.print|^\W*(with )?\d+ more rows?", near))
    return caption
