"""The response of the complete rows, and whether the dropped rows differ in outcome."""

import ast
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from stantl.checks import Array
from stantl.errors import InputError
from stantl.families.base import Family, Y
from stantl.formula import causes, responses, syntax, weights
from stantl.formula.design import Design
from stantl.formula.evaluate import CompleteCases
from stantl.formula.terms import Formula, report_dropped
from stantl.outcomes import Outcome

_LEAST_Z = 2.6  # so that gaps which are unrelated to the outcome get the remark once in 100


def complete_response(
    family: Family[Y],
    model: Formula | Design,
    cases: CompleteCases,
    imputable: Collection[str] = (),
) -> Y:
    """Return the weighted response of the complete rows, and warn if any rows were dropped.

    The warning suggests ``impute=`` if one of the ``imputable`` columns has a gap.
    """
    if not cases.count:
        report_dropped(0, len(cases.data), cases.gaps)
    name = model.response
    y = family.response(name, cases.values(name))
    if cases.count < len(cases.data):
        remark = _remark(family, name, cases, y) if y.row_names else ""
        if set(imputable) & set(cases.gaps):
            remark = f"{remark} To keep the rows that lack only predictors, pass impute=10.".strip()
        report_dropped(cases.count, len(cases.data), cases.gaps, remark)
    return replace(y, weights=weights.of_rows(cases.data, model.weights, cases.complete))


def _tally(y: Outcome) -> Array:
    """The number of observations with an event, and the number without one."""
    events = y.tallies()["events"]
    return np.array([events, y.counts.sum() - events])


def _tally_of_all(family: Family, name: str, cases: CompleteCases) -> Array:
    """Return `_tally` of every row whose outcome is known, even if it lacks a time or predictor."""
    if isinstance(call := syntax.parse(name), ast.Call) and syntax.called(call) == "Surv":
        key = ast.unparse(responses.arguments(call)[-1])
        status = CompleteCases(cases.data, [key], cases.functions, {}).values(key)
        if "codes" in (state := cases.constants[name]):
            codes = np.where(causes.coded(status, key, state["codes"]) == 1, 1.0, 0.0)
        else:
            codes = responses.event_codes(status, key) - state["one_two"]
        return np.array([np.sum(codes == 1), np.sum(codes == 0)])
    known = CompleteCases(cases.data, [name], cases.functions, cases.constants)
    return _tally(family.response(name, known.values(name)))


def _remark(family: Family, name: str, cases: CompleteCases, y: Outcome) -> str:
    """Return a sentence of warning if the dropped rows differ in outcome from ``y``, or else "".

    ``y`` is the response of the rows that were kept.
    """
    if name.startswith("Surv(") and name not in cases.constants:  # it has no column of events
        return ""
    kept = _tally(y)
    try:
        total = _tally_of_all(family, name, cases)
    except InputError:  # the dropped rows have codes of their own
        total = kept
    effect = "so the rows that are left are not typical, and risks from them are biased."
    for at, outcome in enumerate(y.row_names):
        if total[at] and not kept[at]:
            return f"They include all {total[at]:.0f} {outcome}, {effect}"
        if not kept[at]:
            return f"No {outcome} are left. If a missing outcome marks those, fill it in."
    shares, pooled = 1 - kept / total, 1 - kept.sum() / total.sum()
    if np.ptp(shares) <= _LEAST_Z * np.sqrt(pooled * (1 - pooled) * np.sum(1 / total)):
        return ""
    most, least = (f"{shares[k]:.0%} of the {y.row_names[k]}" for k in np.argsort(-shares))
    return f"They include {most} but {least}, {effect}"
