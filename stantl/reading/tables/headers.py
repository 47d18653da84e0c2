"""Reading a column's header. The cells, and the checks in `identities`, can overrule it."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_RATIO = (
    r"(?:odds|haz(?:ard)?s?|(?:incidence )?rate|risk|prevalence|time) ?ratios?"
    r"|relative (?:risk|hazard)s?"
)
_SHORT = r"[acmsu]?(?:OR|HR)s?|[ac]?(?:IRR|RR|PR)s?"
# In the order tried. A strong mention counts among any other words, a weak one only among those
# that name a model. The text is in lower case, with a space for each run of punctuation.
_STRONG = {
    "other": rf"exp minus \w+|(?:minus )?log ?(?:2|10) (?:p|{_RATIO}|{_SHORT})|std ?err ratio"
    r"|se mean|mcse(?: \w+)?"
    r"|(?:naive|time series) se|q ?val(?:ue)?|fdr|cmp to|marginal effects?|dy dx|ame"
    r"|r ?(?:2|square\w*)",
    "standardized": r"standardi[sz]ed(?: coef\w*| beta| estimates?)?"
    r"|(?:std|stand) (?:beta|β|coef\w*|estimate|all|lv)",
    "p": r"(?:pr?|prob) ?(?:gt|lt) ?(?:chi ?sq\w*|chi ?2|chi|[tzfw])|p ?val(?:ue)?s?"
    r"|prob ?(?:chi ?sq|[tz])",
    "z": r"[tz] ?(?:val(?:ue)?s?|stat\w*|ratios?|scores?)|wald [tz]",
    "wald": r"(?:wald ?)?(?:chi ?sq\w*|chi ?2|χ ?2)|wald stat\w*",
    "se": r"(?:st(?:an)?d(?:ard)?|st|est) ?err(?:or)?s?|stde|s e|b?se|sem",
    "estimate": rf"(?:log(?: ?e)?|ln)(?: of)?(?: the)? ?(?:{_RATIO}|{_SHORT}|odds|haz\w*|a?or|a?hr"
    r"|i?rr|mean)|logit",
    "ratio": rf"{_RATIO}|exp (?:coef\w*|b|beta|β|est\w*)|e (?:b|β)|{_SHORT}|irr",
    "coefficient": r"coef+s?|coefficients?|betas?|β",
    "neutral": r"(?:parameter |point )?est(?:imates?)?",
    "interval": r"conf(?:idence)?(?: (?:int\w*|limits?|bounds?))?|cred\w*(?: int\w*)?|c i|cr i|cis?"
    r"|cl|hdi|hpd|eti|interval",
}
_WEAK = {
    "low": r"low(?:er)?|lo|l|ll|lb|lwr|lc[ilb]|lower ?c[il]|cil|ci ?lo\w*|min(?= ?\d\d)",
    "high": r"high(?:er)?|upper|hi|up|u|ul|ub|upr|uc[ilb]|upper ?c[il]|ciu|ci ?(?:up|hi)\w*"
    r"|max(?= ?\d\d)",
    "p": r"p|sig(?:nif\w*)?|prob|pr",
    "z": r"[tz]",
    "wald": r"wald",
    "statistic": r"(?:test )?stat(?:istic)?",
    "se": r"err(?:or)?",
    "variance": r"variance",
    "sd": r"(?:mad )?sd|st(?:an)?d(?:ard)? ?dev\w*",
    "ratio": r"a?or|a?hr|rr|odds|ratio",
    "coefficient": r"b",
    "neutral": r"value|effect(?: size)?|params?|slope",
    "mean": r"mean|median",
    "n": r"n|nobs",
    "other": r"d ?f|r ?hat|n eff|\w+ ess|ess \w+|vif|tolerance|obs|events?|unit|n \w+|event n",
}
_MODEL = (
    r"(?:un|non ?)?adj(?:usted)?|crude|(?:uni|multi|bi)(?:vari\w+)?|models?|mod|final|full|reduced"
    r"|fully|step|\d+|[ivx]+"
)
_FILLER = (
    r"for|of|the|and|with|wald|bound|limits?|level|percent|pct|unstandardi[sz]ed|regression|asymp"
    r"|s|lrt?|post(?:erior)?|analysis|profile|likelihood|[a-d]|q|x|hat"
)
_ROBUST = r"robust|cluster\w*|sandwich|hc ?\d|empirical|linearized|bootstrap"
_LABELS = {
    "term": r"terms?|termnames?|param(eter)?s?|parm|(model)?terms?",
    "variable": r"(independent|explanatory|predictor)?var(iable)?s?|(variable|var|row"
    r"|feature)?names?"
    r"|predictors?|covariates?|features?|regressors?|characteristics?|(risk|prognostic)?factors?"
    r"|fields?|effects?|exposures?|labels?|index|determinants?|correlates?",
    "level": r"levels?|categor(y|ies)|classval\d?|level\d|class|comparison|contrast|values?|group",
    "model": r"models?(name|id)?|outcomes?|ylevel|response|dependent|equation|step|component"
    r"|cohort",
}
_MODEL_NAME = (
    r"model ?(\d+|[ivx]+|[a-f])[a-f]?\b|(un|non-?|fully[- ]|age[- ])?adjusted\b|crude\b"
    r"|(uni|multi|bi)-?varia\w+"
)
# How a heading that stands over a whole model begins or ends.
_OPENS_MODEL = re.compile(
    rf"(?i)(\w{{1,2}}[.:)] *)?({_MODEL_NAME})|.*\bmodel(l?ing)?( ?\d)?:?( ?\(.*\))?$"
    r"|.*\b(predictors?|predictor variables|factors) (of|for|associated with) |predicting "
    r"|(?-i:For |FOR )"
    r"|(outcome|dependent variable|dv)( \d)? ?[:=]|panel \w\b|\(?[a-f]\):?$|\d[a-f][.:)] "
    r"|(training|derivation|development|(in|ex)ternal validation|validation|test(ing)?|discovery"
    r"|replication) (data ?)?(set|cohort|sample|group)"
)
_SUMMARY = re.compile(
    r"(?i)\b(means?|medians?|iqr|range|prevalence|proportion|incidence|percent\w*|attributable"
    r"|sensitivity|specificity|[pn]pv|au(ro)?c|c[- ](index|statistic)|n ?=|no\.)|(?<![\d ]) ?%|^%"
)
_FAMILIES = {
    "bernoulli": r"odds|\b[acmu]?ors?\b",
    "cox": r"haz|\b[acmu]?hrs?\b",
    "poisson": r"\ba?irrs?\b|rate ?ratio",
}


@dataclass(frozen=True)
class Header:
    """The quantities that a header mentions, and the rest of its words."""

    mentions: frozenset[str] = frozenset()
    rest: str = ""  # the other words, which may name a model
    conf_level: float | None = None  # of an interval
    robust: bool = False
    family: str | None = None  # the family that the kind of ratio implies

    @property
    def estimates(self) -> bool:
        """Whether the header names an estimate, on any scale."""
        return bool(self.mentions & {"coefficient", "neutral", "ratio"})


@lru_cache(maxsize=4096)
def read(text: str) -> Header:
    """Parse a column's title into a `Header`: the quantities that it names, and its other words.

    "Adjusted OR (95% CI)" mentions a ratio and an interval, and leaves "adjusted". A blank or very
    long title gives an empty `Header`.
    """
    if not text.strip() or len(text) > 250:
        return Header()
    words, mentions, conf_level = _percentages(_words(text))
    family = next((k for k, v in _FAMILIES.items() if re.search(v, words.lower())), None)
    words, robust = re.subn(rf"\b(?:{_ROBUST})\b", " ", words)
    words = _take(_STRONG, words, mentions)
    weak: set[str] = set()
    rest = _take(_WEAK, words.lower(), weak)
    if re.sub(rf"\b(?:{_MODEL}|{_FILLER})\b| ", "", rest):
        rest = words
    else:
        mentions |= weak - ({"wald"} if "interval" in mentions else set())
    if "estimate" in mentions:
        mentions = mentions - {"estimate"} | {"coefficient"}
    if conf_level and not mentions & {"low", "high"}:
        mentions.add("interval")
    rest = " ".join(re.sub(rf"(?<!model )\b(?:{_FILLER})\b", " ", rest.lower()).split())
    return Header(frozenset(mentions), rest, conf_level, bool(robust), family if mentions else None)


def _words(text: str) -> str:
    """Return a title as words between single spaces, without punctuation.

    They are in lower case, but for abbreviations such as OR, which must be told from "or".
    """
    text = unicodedata.normalize("NFKC", text).replace("(-", "(minus ").replace("ß", "β")
    text = re.sub(r"\b([OH])\.R\b\.?", r"\1R", text)
    text = re.sub(r"\b([ACMS])([OH]R|RR|PR)\b", lambda found: found[1].lower() + found[2], text)
    text = re.sub(r"\b([acm]?[OH]R|a?I?RR)(?=(un)?adj|crude|[a-d]\b)", r"\1 ", text)
    text = text.replace(">", " gt ").replace("<", " lt ").replace("%", " % ")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    text = re.sub(r"(?<=[^\W\d]{2})(?=\d)|(?<=\d)(?=[^\W\d]{2})|(?<=\b[QXLUqlu])(?=\d)", " ", text)
    text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    found = re.findall(r"(?<![\w.])\d*\.\d+|[^\W_]+|%", text)
    kept = _SHORT if "gt" not in found else "$"
    return " ".join(word if re.fullmatch(kept, word) else word.lower() for word in found)


def _percentages(words: str) -> tuple[str, set[str], float | None]:
    """Take an interval's confidence level, or a column's quantile, out of a title's words.

    Return the remaining words; the mentions that the number implies, such as "low" for 2.5%; and
    the confidence level as a fraction, or None if there is none.
    """
    found = re.search(r"(?<![\w.])(\d*\.\d+|\d\d?(?= %)|(?:80|89|9[0459])\b)(?: %)?", words)
    if not found:
        return words, set(), None
    rest = f"{words[: found.start()]} {words[found.end() :]}"
    share = float(found[1]) / (1 if float(found[1]) < 1 and "%" not in found[0] else 100)
    if not 0 < share < 1:
        return words, set(), None
    bare = not re.sub(r"\b(?:hdi|eti|q|x|ci|percentile)\b| ", "", rest)
    tail = round(min(share, 1 - share), 4)
    if (bare or tail == 0.025) and tail in (0.005, 0.025, 0.03, 0.055):
        return rest, {"low" if share < 0.5 else "high"}, 1 - 2 * tail
    if bare and "ci" not in rest and "hdi" not in rest and share < 0.99:
        # "95%" alone is an upper quantile only beside "5%", which the columns settle.
        ends = {0.05: {"low"}, 0.1: {"low"}, 0.95: {"interval", "quantile"}}
        known = ends.get(share, {"interval", "quantile"} if share == 0.9 else {"other"})
        return rest, known, None if "other" in known else 1 - 2 * share if share < 0.5 else share
    return (rest, set(), share) if share >= 0.5 else (words, set(), None)


def _take(patterns: dict[str, str], words: str, mentions: set[str]) -> str:
    """Return ``words`` without the matches of ``patterns``, adding their roles to ``mentions``."""
    for role, pattern in patterns.items():
        words, count = re.subn(rf"\b(?:{pattern})\b", " ", " ".join(words.split()))
        mentions.update([role] * bool(count))
    return words


def label_kind(text: str) -> str | None:
    """Return what a title says that its column of labels holds, or None if it does not say.

    The kinds are "term", "variable", "level" and "model".
    """
    word = re.sub(r"[\W_]", "", text[:120].lower())
    return next((kind for kind, pattern in _LABELS.items() if re.fullmatch(pattern, word)), None)


def names_model(text: str) -> bool:
    """Whether a header is a model's name, such as "Adjusted", "Model 2" or "(3)"."""
    words = _words(text[:120])
    if words.isdigit():
        return bool(re.fullmatch(r"\(\d\d?\)", text.strip()))
    # "Full", "final" and "step" are ordinary words too, in a longer title.
    words = re.sub(r"\b(full|final|step|reduced)\b", "", words) if words.count(" ") > 2 else words
    return any(re.fullmatch(_MODEL, w) and len(w) > 2 and not w.isdigit() for w in words.split())


def is_model_name(text: str) -> bool:
    """Whether a row's whole label is a model's name, and so no term's."""
    pattern = rf"(?i)({_MODEL_NAME})( (model|analysis|a?[oh]r|rr|for .*))?\W*(\(.*\))?"
    return bool(re.fullmatch(pattern, text.strip()[:120]))


def opens_model(text: str) -> bool:
    """Whether a heading among the rows says that a model begins there."""
    other = re.search(r"(?i)\b(fit|statistics?|performance|variables (not )?in)\b", text[:300])
    return bool(_OPENS_MODEL.match(text[:300])) and not other


def is_summary(text: str) -> bool:
    """Whether a column's title names a descriptive statistic, such as "Median (IQR)"."""
    return bool(_SUMMARY.search(text[:250])) and not re.search(r"(?i)diff|change|effect", text)
