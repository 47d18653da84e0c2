"""A Source as an equation for a paper. docs/files.md describes the text."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import astuple

import numpy as np

from stantl.errors import InputError
from stantl.families import FAMILIES
from stantl.formula.design import INTERCEPT, is_intercept
from stantl.sources.baseline import Baseline, why_no_risks
from stantl.sources.record import SourceRecord

UNKNOWN_FAMILY = "regression"
GROUP_SD = "This is for a typical group and groups vary with sd"
NO_INTERCEPT = "The model has no intercept."
CAUSES = (
    "Competing causes. Of those with no event so far, a share 1 - exp(-h) has one before the next\n"
    "time, where h is the sum of the causes' rises in -log S(t). Each cause gets its part of h."
)
EXACT = "Each term is an expression of the columns."


def written(source: SourceRecord, times: list[float] | None) -> str:
    """Return the text of `Source.equation`, with any baseline survival given at ``times``."""
    if source.causes:
        return _of_causes(source, times)
    if not source.details.labelled:
        raise InputError("An equation needs the source's terms to have names.")
    if source.details.blank:
        raise InputError(f"An equation needs every term, but has {source.details.blank[0]!r}.")
    family, count = FAMILIES.get(source.family or ""), len(source.coef)
    baseline = source.details.baseline
    if times is not None and (
        problem := why_no_risks(baseline) or (baseline and baseline.lacks(times))
    ):
        raise InputError(problem)
    lines = [
        f"Model: {family.title if family else UNKNOWN_FAMILY} with {count} term{'s' * (count > 1)}"
    ]
    lines += _terms(source)
    if baseline and baseline.times:
        lines += [(family or FAMILIES["cox"]).prediction, *_survival(baseline, times)]
    elif family and not family.has_baseline:
        lines.append(family.prediction)
    return "\n".join([*lines, *_facts(source)])


def _of_causes(source: SourceRecord, times: list[float] | None) -> str:
    """Return each cause's equation in turn. Their risks need the baselines before ``times`` too."""
    lines = [CAUSES, *[f"Cause of interest: {_json(source.cause)}"] * bool(source.cause)]
    for label, one in source.causes.items():
        asked, baseline = times, one.details.baseline
        if times and baseline and baseline.times:
            steps = _round_times(max(times)) if baseline.curve else baseline.times
            asked = [*times, *(t for t in steps if t < max(times) and not baseline.lacks([t]))]
        lines += ["", f"Cause: {_json(label)}", written(one, asked)]
    return "\n".join(lines)


def _round_times(last: float) -> list[float]:
    """Return up to ten round times, in equal steps up to about ``last``."""
    unit = 10 ** np.floor(np.log10(last or 1) - 1)
    step = unit * next(k for k in (1, 2, 5, 10) if last / (unit * k) < 11)
    return [float(f"{t:.12g}") for t in step * np.arange(1, last / step + 1e-9)]


def _terms(source: SourceRecord) -> Iterator[str]:
    for at, (name, value) in enumerate(source.coef.items()):
        sign = "-" if value < 0 else "+" if at else " "
        term = "" if name == INTERCEPT else f" × {_text(str(name))}"
        se = "" if source.se is None else f"  (SE {source.se.iloc[at]:.4g})"
        yield f"{'    ' if at else 'lp ='} {sign} {abs(value):.9g}{term}{se}"


def _survival(baseline: Baseline, times: list[float] | None) -> Iterator[str]:
    """Yield the equation's lines for a Cox model: its risk formula, S0, strata and centre."""
    centre = baseline.centre
    if times is None:
        times = _round_times(baseline.times[-1]) if baseline.curve else list(baseline.times)
    for level, part in (baseline.of_strata or {"": baseline}).items():
        where = f" in {_json(level)}" if baseline.strata else ""
        for time in sorted({time for time in times if not part.lacks([time])} or part.times[-1:]):
            yield f"S0({time:.12g}){where} = {np.exp(-part.hazard_at(time)):.9g}"
    if baseline.strata:
        yield f"Strata: {_json(baseline.strata)}"
    shown = float(f"{centre:.9g}") if isinstance(centre, float) else centre
    yield f"Centre: {_json(shown)}"


def _facts(source: SourceRecord) -> Iterator[str]:
    """Yield the equation's last lines: what else is needed to predict from the source or update it.

    These are its levels, constants, offsets, event, number of rows and so on.
    """
    details, names = source.details, list(map(str, source.coef.index))
    if details.is_whole and not source.has_baseline and not any(map(is_intercept, names)):
        yield NO_INTERCEPT
    if details.exact:
        yield EXACT
    if source.response:
        yield f"Response: {_text(source.response)}"
    constants = {k: v for k, v in details.constants.items() if not k.startswith("Surv(")}
    keyed: dict[str, Mapping[str, object]] = {
        "Levels": details.levels,
        "Constants": constants,
        "Variable and level": details.parts,
        "Reference level": details.stated_references,
        "Contrasts": details.contrasts,
        "Printed label": details.printed,
    }
    for title, entries in keyed.items():
        yield from (f"{title} of {_text(key)}: {_json(value)}" for key, value in entries.items())
    yield from (f"Reference row: {_json(pair)}" for pair in details.references)
    event = details.event and astuple(details.event)
    single: dict[str, object] = {"Offsets": details.offsets, "Event": event, "Rows": source.n}
    single["Prediction scale"] = details.prediction_scale
    yield from (f"{title}: {_json(value)}" for title, value in single.items() if value)
    if source.sigma:
        yield f"Residual sd: {source.sigma:.6g}"
    if details.group_sd:
        yield f"{GROUP_SD}: {details.group_sd:.6g}"


def _json(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if text.isprintable() and "−" not in text else json.dumps(value)


def _text(name: str) -> str:
    """Return a name as it is, or as a JSON string if the equation's reader could misparse it."""
    plain = name.isprintable() and name == name.strip() and not re.search(r'^"|^$|: |\(SE |−', name)
    return name if plain else _json(name)
