"""Signs that a table's numbers, though rightly read, are not one model of its labels."""

import re
from collections import defaultdict
from collections.abc import Iterator

from stantl.errors import clipped
from stantl.formula.design import is_intercept
from stantl.reading.tables.captions import Caption
from stantl.reading.tables.columns import Model
from stantl.reading.tables.rows import Terms

_APART = "so its estimates are not the terms of one model"
_OUTCOME_TITLE = (
    r"(trial |primary |secondary |study )?(outcome|dependent var|end ?point)(?!.*([:/]| and ))"
)
_OUTCOME_CAPTION = r"\b(secondary|binary|continuous|compar\w+)( \w+)? outcomes\b|^outcome events"
_ONE_BY_ONE = (
    r"one at a time|(entered|modell?ed|added|fitted|tested) (separately|individually)"
    r"|separate (\w+ ){0,3}models? for each|(ratio|or|hr) for each (?!\d|\w+ (increase|unit)|unit"
    r"|add)"
)
_CENTRED = (
    r"(?<![\w-])(?<!not )(mean-)?cente?red\b|\b(deviation|difference)s? from (\w+ ){0,2}mean"
    r"|\bsubtract|\bminus (\d|(\w+ ){0,2}mean)"
)
_PAIRS = ({"yes", "no"}, {"present", "absent"}, {"male", "female"}, {"men", "women"})


def caveats(model: Model, caption: Caption, terms: Terms, ratios: bool) -> Iterator[str]:
    """Yield a warning for each sign that the estimates do not form one model of their labels.

    Examples are univariable fits, and standardised or centred predictors. Each warning is the end
    of a sentence that starts with the table's name.
    """
    around = f"{caption.title} {caption.notes}"
    levels = {name: variable for name, (variable, label) in terms.parts.items() if name != label}
    variables = {levels.get(name, name) for name in terms.names}
    if len(variables) > 1 and (cause := _separate_fits(model, caption, terms)):
        yield f"{cause}, {_APART}."
    scaled = r"(?<![a-z-])standardi[sz]ed (regression )?(coef|beta|β)"
    if _has(scaled, around) and not (ratios or model.unused or _has("(un|non-?)standardi", around)):
        yield "says that its coefficients are standardised, so they suit only scaled columns."
    centred = _has(_CENTRED, " ".join(caption.near))
    if centred and any(is_intercept(name) or _has(r"[×*:]| x ", name) for name in terms.names):
        yield (
            "says that some predictors were centred, which was not applied: its risks hold only "
            "for columns that are centred alike, and centre= does not centre a product. Write "
            "such a term as in age - 60, in the source's sheet or with rename=."
        )
    if defined := next((line for line in caption.near if re.match(r"(?i)where\b", line)), None):
        yield f"goes on {clipped(defined, 200)}, which was not applied. Check the source's sheet."
    titles = f"{model.over_labels} {model.columns[0].title}"
    if found := _has(r"\blog\w*[- ]transformed|\bper (\d\d+|[2-9]|(1[- ]|one )?sd)\b", titles):
        yield f"says {found[0]!r} in its header, which its labels do not. Say so with rename=."


def _has(pattern: str, text: str) -> re.Match[str] | None:
    return re.search(pattern, text, re.IGNORECASE)


def _separate_fits(model: Model, caption: Caption, terms: Terms) -> str:
    """Return a phrase that says why each row seems to come from a separate fit, or ""."""
    predictors = _has("predict|factor|determinant", f"{model.over_labels} {caption.title}")
    if (
        (
            re.match(f"(?i){_OUTCOME_TITLE}", model.over_labels)
            and not _has("predict|factor|expl|indep", model.over_labels)
        )
        or (_has(_OUTCOME_CAPTION, caption.title) and not predictors)
        or all(_has("survival|mortality", name) for name in terms.names)
    ):
        return "has an outcome in each row"
    levels = defaultdict(set)
    for variable, label in terms.parts.values():
        levels[variable].add(label.casefold())
    if any(own in _PAIRS for own in levels.values()) and not terms.references:
        return "has an estimate for every level of a variable, as a table of subgroups does"
    adjusted = _has(r"multi|(?<!un)adjust", f"{caption.title} {caption.notes} {model.name}")
    if _has(r"\b(uni-?varia|unadjusted|crude)", caption.title) and not adjusted:
        return "says that it is univariable"
    return "says that it fitted its rows one by one" * bool(
        _has(_ONE_BY_ONE, f"{caption.title} {caption.notes}")
    )
