"""A model that is known only by its predictions, in one column of the data.

It is a source with one term, the prediction on the link scale, whose coefficient is 1.
"""

import math

import pandas as pd

from stantl import checks
from stantl.errors import InputError, warn
from stantl.families import get_family
from stantl.formula import frames, syntax
from stantl.formula.design import INTERCEPT
from stantl.formula.evaluate import CompleteCases
from stantl.sources.baseline import Baseline
from stantl.sources.details import SCALES
from stantl.sources.record import SourceRecord, checked_record

_LINKS = {
    "log odds ratios": "logit_of",
    "log rate ratios": "log_of",
    "log hazard ratios": "cloglog_of",
    "log subdistribution hazard ratios": "cloglog_of",
}
ONLY_RANKS = "The source is a score, so it can rank rows but not predict them."
_NO_TIME = "Its column is a linear predictor. For risks, give them with scale='response' and time=."


def from_predictions(column: object, family: str, time: float | None, scale: str) -> SourceRecord:
    """Return the record of `Source.from_predictions`."""
    if not (isinstance(column, str) and column):
        raise InputError(
            "column must be the name of the data's column of predictions, not a "
            f"{type(column).__name__}. Add them to the data first, as in data.assign(risk=...)."
        )
    checks.one_of(scale, SCALES, "scale")
    likelihood, term = get_family(family), syntax.quote(column)
    if (time is None) == (likelihood.has_baseline and scale == "response"):
        raise InputError(
            "Predictions of survival are risks by some time. Give that as time=, in the units of "
            "your own times."
            if time is None
            else "time= is only for risks of a survival outcome, with scale='response'."
        )
    if scale == "response" and not likelihood.has_sigma:
        term = f"{_LINKS[likelihood.effects]}({term})"
    intercept = {} if likelihood.has_baseline or scale == "score" else {INTERCEPT: 0.0}
    source = checked_record({**intercept, term: 1.0}, se=0.0, family=family)
    source.details.exact, source.details.prediction_scale = True, scale
    if time is not None:  # the term is then the log of the cumulative hazard at that time
        source.details.baseline = Baseline((checks.positive(time, "time"),), (math.exp(-1),), 0.0)
    elif likelihood.has_baseline and scale == "link":
        source.details.baseline = Baseline((), (), withheld=_NO_TIME)
    return source


def check_column(source: SourceRecord, data: pd.DataFrame, outcome: list[str]) -> None:
    """Refuse data whose predictions are absent or unusable, or among the ``outcome``'s columns."""
    if not source.details.prediction_scale:
        return
    terms = [str(name) for name in source.coef.index if name != INTERCEPT]
    for name in syntax.columns_of(terms):
        if name not in data.columns:
            problem = frames.missing_column(name, list(data.columns))
            raise InputError(f"The source's predictions are needed for every row. {problem}")
        if name in outcome:
            raise InputError(f"The source's predictions, {name!r}, are the response itself.")
    cases = CompleteCases(data, terms, {}, {})
    for term in terms if cases.count else ():
        values = cases.numbers(term)
        has_risks = get_family(source.family or "gaussian").outcome.kind != "number"
        are_shares = cases.count >= 20 and values.min() >= 0 and values.max() <= 1
        if source.details.prediction_scale == "link" and has_risks and are_shares:
            warn(
                f"With scale='link', {term} is taken for a linear predictor, but all its values "
                "are between 0 and 1. If they are risks, leave scale= out."
            )


def other_time(baseline: Baseline | None, times: list[float]) -> str | None:
    """Return a message if some of ``times`` are not that of the predicted risks; else None."""
    if not (baseline and baseline.times and baseline.lacks(times)):
        return None
    other = next(time for time in times if baseline.lacks([time]))
    return (
        f"The source's predictions are risks by time {baseline.times[0]:g}, so they say nothing of "
        f"time {other:g}. Ask for their own time, or give a column of risks for each time."
    )
